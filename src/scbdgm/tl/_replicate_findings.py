"""Tests a discovery's findings in a second cohort, by the same tests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._messages import arg, some
from .._samples._linear_model import model_of_groups, model_of_term
from .._samples._power import projected_se
from .._samples._statistics import STATISTICS, Statistic
from .._samples._verdicts import judge
from .._store import StoredComparison, Study, Subset
from ..get._findings import described_findings, ranked_findings
from ..get._tests import NAMES, long_table
from ._across_samples import Call
from ._associate import associate_term
from ._cohort_matching import Matching
from ._compare import compare_two

Chosen = list[tuple[Subset, StoredComparison]]
_NAMED = ["within", "term", "group", "reference", "test", "feature", "technical"]
_EFFECT, _TEST = ["delta", "ci_low", "ci_high"], ["z", "se", "df"]


def replicate_findings(
    call: Call, chosen: Chosen, matching: Matching, covariates: Sequence[str], fdr: float
) -> pd.DataFrame:
    """Return a row for each finding of the ``chosen`` comparisons, with its verdict."""
    findings = ranked_findings([described_findings(*one, fdr) for one in chosen])
    cohort = _Cohort(call, chosen, matching, covariates)
    rows = [cohort.test(finding, *chosen[finding["comparison"]]) for finding in findings.to_dict("records")]
    own = pd.DataFrame(rows, columns=[*_EFFECT, *_TEST, "note"]).astype(dict.fromkeys(_EFFECT + _TEST, float))
    sign = np.sign(findings["delta"])
    near_end = findings["ci_low"].where(sign > 0, -findings["ci_high"])
    least_effect = near_end.fillna(findings["delta"].abs() - 2 * findings["se"])  # an earlier release has no interval
    verdicts = judge(own["z"] * sign, own["se"], own["df"], least_effect, fdr)
    # Each cohort shows a gene's change by its own clearest tie, so the other sign contradicts nothing.
    verdicts["verdict"][(findings["test"] == "gene").to_numpy() & (verdicts["verdict"] == "opposite")] = "undecided"
    table = findings[_NAMED].join([findings[[*_EFFECT, "padj"]].add_suffix("_discovery"), own[_EFFECT]])
    return table.assign(**verdicts, note=own["note"].where(own["note"].notna(), ""))


def covariates_of(chosen: Chosen) -> list[str]:
    """Return the plain columns for which the discovery's test adjusted, but for those within its term."""
    names = dict.fromkeys(str(name) for _, one in chosen for name in one.adjusted_for)
    within_term = str(chosen[0][1].term).split(":") if chosen else []
    return [name for name in names if name not in within_term and not set(name) & set(":(")]


@dataclass(frozen=True)
class _Cohort:
    """Makes the discovery's call in the second cohort, once for each unit that is asked for."""

    call: Call
    chosen: Chosen
    matching: Matching
    covariates: Sequence[str]
    _studies: dict[str, Study | ValueError] = field(default_factory=dict)
    _tables: dict[tuple, dict[frozenset, dict[str, Any]]] = field(default_factory=dict)

    def test(self, finding: dict[str, Any], subset: Subset, comparison: StoredComparison) -> dict[str, object]:
        """Return a finding's effect and test here, and a ``note`` on whatever it lacks."""
        if self.matching.subsets.get(subset, "") not in self.call.study.subsets:
            return {"note": "This cohort has no such cells, or too few."}
        try:
            return self._test_by(comparison.unit, finding, subset, comparison)
        except ValueError as error:
            reason = _reason(error)
        try:
            delta = self._test_by("cell", finding, subset, comparison)["delta"]
        except ValueError as error:
            return {"note": _reason(error)}
        return {"delta": delta, "note": f"{reason} The effect is that of the pooled cells."}

    def _test_by(
        self, unit: str, finding: dict[str, Any], subset: Subset, asked: StoredComparison
    ) -> dict[str, object]:
        own_subset, own = self._comparison(unit, subset, asked)
        statistic = STATISTICS[finding["test"]]
        labels = np.append(own_subset.labels, "")[self.matching.rows_in(subset, own_subset)]
        names = {end: finding[end] for end in NAMES[statistic.of]}
        ends = [labels[subset.find_gene(name)] if end.startswith("gene") else name for end, name in names.items()]
        if (row := self._tests(own_subset, own, statistic).get(frozenset(ends))) is None:
            raise ValueError("Its genes have no test in this cohort.")
        scale = _scale(asked, own)
        widest = 2 if statistic.is_correlation else np.inf
        delta, *ends = np.clip([scale * row[name] for name in _EFFECT], -widest, widest)
        effect = {"delta": delta, "ci_low": min(ends), "ci_high": max(ends)}
        return effect | {"z": np.sign(scale) * row["z"], "se": abs(scale) * row["se"], "df": row["df"]}

    def _tests(self, subset: Subset, own: StoredComparison, statistic: Statistic) -> dict[frozenset, dict[str, Any]]:
        key = subset.within, own.group, own.unit, statistic.name
        if key not in self._tables:
            table = long_table(subset, own, [statistic]).dropna(subset="z")
            rows = table.assign(se=projected_se(table)).to_dict("records")
            self._tables[key] = {frozenset(row[end] for end in NAMES[statistic.of]): row for row in rows}
        return self._tables[key]

    def _comparison(self, unit: str, subset: Subset, asked: StoredComparison) -> tuple[Subset, StoredComparison]:
        if unit not in self._studies:
            try:
                self._studies[unit] = self._run(unit)
            except ValueError as error:
                self._studies[unit] = error
        if isinstance(study := self._studies[unit], ValueError):
            raise study
        own, group = study.subsets[self.matching.subsets[subset]], self.matching.label(asked.group)
        for one in own.comparisons:
            if one.term or one.group == group:
                return own, one
        reasons = [one.reason for one in own.uncompared if one.term or one.group == group]
        raise ValueError(reasons[0] if reasons else f"This cohort has no group {group!r}. Map it with {arg('labels')}.")

    def _run(self, unit: str) -> Study:
        first, obs = self.chosen[0][1], self.call.cells.obs_as_fitted
        if unit == "donor" and self.call.sample_key is None:
            raise ValueError(f"This cohort has no donors. Name them with {arg('sample_key')}.")
        call = self.call if unit == "donor" else replace(self.call, sample_key=None)
        if first.term:
            model = model_of_term(obs, call.cells.used, first.term, self._formula(), call.sample_key, {})
            return call.run(model, associate_term, self._gene_sets())
        if (groupby := call.study.settings.groupby) is None:
            raise ValueError(f"This cohort has no groups. Name them with {arg('groupby')}.")
        present = {group for subset in call.study.select() for group in subset.groups}
        reference = self.matching.label(first.reference)
        groups = sorted({self.matching.label(one.group) for _, one in self.chosen} & present - {reference})
        if reference not in present or not groups:
            raise ValueError(f"This cohort's groups are {some(sorted(present))}. Map them with {arg('labels')}.")
        model = model_of_groups(obs, groupby, groups, reference, self.covariates if unit == "donor" else [])
        return call.run(model, compare_two, self._gene_sets())

    def _formula(self) -> str | None:
        """Return the discovery's design or, if this cohort has other covariates, the term with those."""
        first = self.chosen[0][1]
        if list(self.covariates) == covariates_of(self.chosen):
            return first.formula
        return " + ".join([str(first.term).replace(":", "*"), *(f"`{name}`" for name in self.covariates)])

    def _gene_sets(self) -> pd.DataFrame | None:
        """Return the discovery's modules under this cohort's names for their genes."""
        tables = []
        for modules in dict.fromkeys(one.modules for _, one in self.chosen if one.modules is not None):
            positions = self.matching.positions_of(modules.genes["name"])[modules.members["gene"]]
            members = modules.members.astype({"source": object}).assign(target=self.call.cells.var.index[positions])
            tables.append(members[positions >= 0].drop(columns="gene"))
        return pd.concat(tables) if any(map(len, tables)) else None


def _reason(error: ValueError) -> str:
    """Return why there is no test, without a remedy for calls that the user did not make."""
    return getattr(error.__cause__ or error, "reason", str(error))


def _scale(asked: StoredComparison, own: StoredComparison) -> float:
    """Return the factor that turns an effect between this cohort's ends of a term into one between the discovery's."""
    ends, own_ends = (asked.group, asked.reference), (own.group, own.reference)
    ratio = asked.extent / own.extent if asked.extent and own.extent else 1.0
    if asked.term is None or own_ends == ends or (len(asked.span) and len(own.span)):
        return ratio
    if own_ends[::-1] == ends:
        return -ratio
    raise ValueError(f"Here the term runs from {own.reference} to {own.group}. Give its column the discovery's labels.")
