"""A methods section, from the settings that the result stores."""

from typing import Any

import numpy as np
import pandas as pd

from ... import get
from ..._settings import Settings
from ..._store import Study, is_format_1
from ...pl._findings import Findings
from ...pl._style import listed

_SOURCE = (
    "Meng, Zhang and Li, Estimation of High Dimensional Bounded Discrete Graphical Models via Regularized "
    "Generalized Score Matching"
)
_LOSSES = {"score_matching": "generalized score matching", "pseudolikelihood": "pseudo-likelihood"}


def methods(study: Study, findings: list[Findings], fdr: float) -> dict[str, Any]:
    """Return the ``paragraphs``, and all ``settings`` as text."""
    settings, networks = study.settings, study.read(get.summary)
    paragraphs = [" ".join([*_preprocessing(settings, networks), *_model(settings, networks), _edge_test(study, fdr)])]
    if findings:
        paragraphs.append(" ".join(_comparisons(findings, fdr)))
    texts = {name: ", ".join(map(str, np.ravel(value))) for name, value in sorted(settings.plain_values().items())}
    return {"paragraphs": paragraphs, "settings": texts}


def _preprocessing(settings: Settings, networks: pd.DataFrame) -> list[str]:
    apart = [f"each subset of {settings.within}"] if settings.within else []
    apart += [f"each group of {settings.groupby}"] if settings.groupby else []
    sentences = [
        f"Gene networks were fitted with scbdgm {settings.version} to the counts of {networks['n_cells'].sum():,} "
        f"cells, with {_span(networks['n_genes'])} genes in a network"
        + (f" and one network for {' and '.join(apart)}." if apart else "."),
        _quality_control(*settings.qc),
        f"The {settings.n_genes} most informative genes were chosen with select_genes." if settings.n_genes else "",
        f"A gene had to be detected in {settings.min_cells} of a network's cells.",
    ]
    if settings.normalize:
        depth = "estimated sequencing depth" if settings.estimated_depth else "library size"
        target = _span(networks["target_sum"].round())
        sentences.append(f"Counts were scaled by each cell's {depth} to a total of {target}.")
    bins = "binned on a log2 scale" if settings.log_levels else "binned on a linear scale"
    automatic = "an automatic bound" if settings.normalize else "the largest value"
    top = {"auto": automatic, "max": "the largest value", "per gene": "a bound for each gene"}
    scale = ", for each group apart" if settings.as_in_paper and settings.groupby else ""
    sentences.append(
        f"Counts were {bins} into levels from 0 to {top.get(settings.max_count, settings.max_count)}{scale}."
    )
    return [sentence for sentence in sentences if sentence]


def _quality_control(lower: float, upper: float) -> str:
    limits = [f"below {lower:g}"] * bool(lower > 0) + [f"above {upper:g}"] * bool(upper < np.inf)
    return f"Cells with a library size {' or '.join(limits)} times their group's median were removed." if limits else ""


def _model(settings: Settings, networks: pd.DataFrame) -> list[str]:
    family = "Poisson" if settings.family == "poisson" else "negative binomial"
    chosen = {"auto": "estimated for each gene", "per gene": "given for each gene"}
    dispersion = settings.dispersion
    family += " family" if dispersion is None else f" family, dispersion {chosen.get(dispersion, dispersion)}"
    adjusted = ["sequencing depth"] * bool(settings.adjust_depth) + list(settings.covariates)
    adjusted += [f"an intercept for each {settings.sample_key}"] if settings.sample_key else []
    return [
        f"A bounded discrete graphical model ({family}) was estimated by {_LOSSES[settings.loss]} with a lasso "
        f"penalty ({_SOURCE}){f', adjusting for {listed(adjusted)}' if adjusted else ''}.",
        f"The penalty was {_penalty(settings, networks)}.",
    ]


def _edge_test(study: Study, fdr: float) -> str:
    is_weighted = not is_format_1(study.select()[0].networks[0])
    procedure = "Benjamini-Hochberg" + ", with each pair weighted by its genes' shared neighbours" * is_weighted
    return (
        "Each gene was refitted on its selected neighbours, and each pair of genes was tested for conditional "
        f"dependence. Edges are reported at a false discovery rate of {100 * fdr:g}% over all pairs of a network "
        f"({procedure})."
    )


def _penalty(settings: Settings, networks: pd.DataFrame) -> str:
    factor = "" if settings.lam_factor == 1 else f", times {settings.lam_factor:g}"
    rule = "the lowest held-out loss" if settings.cv_rule == "min" else "the one-standard-error rule"
    described = {
        "auto": f"scaled to the standard error of each pair's score{factor}",
        "rate": f"sqrt(log(max(p, n)) / n) for p genes and n cells{factor}",
        "cv": f"chosen by cross-validation with {rule} ({_span(networks['lam'], '.3g')})",
    }
    return described.get(str(settings.lam), f"fixed at {settings.lam}")


def _comparisons(findings: list[Findings], fdr: float) -> list[str]:
    calls: dict[int, list[Findings]] = {}
    for one in reversed(findings):
        calls.setdefault(one.comparison.call, []).append(one)
    sentences = [_design(call) for call in calls.values()]
    sentences.append("For the test of pairs, both groups were refitted on the union of their edges.")
    if with_genes := [one for one in findings if one.tests_genes]:
        found = "found by Louvain's method in the ridge partial correlations, pooled over the groups"
        origins = sorted(
            {
                "the given gene sets" if one.comparison.modules and one.comparison.modules.are_given else found
                for one in with_genes
            }
        )
        sentences += [
            "A gene's coupling is the correlation between its level and its prediction from the other genes, with "
            "each gene's counts thinned to the same mean in both groups.",
            f"Modules were {' or '.join(origins)}. A module's activity is the mean level of its genes, and its "
            "coherence is their Cronbach's alpha at matched expression.",
            "The test of the whole network combines those of coherence, coupling and pairs by Simes's method.",
        ]
    sentences.append(
        f"Changes are reported at a false discovery rate of {100 * fdr:g}% (Benjamini-Hochberg), for each kind of "
        "test over all groups and subsets that were compared together."
    )
    return sentences


def _design(call: list[Findings]) -> str:
    """Describe the comparisons of one call of ``tl.compare``."""
    first = call[0].comparison
    groups = sorted({one.comparison.group for one in call})
    text = f"The group{'s' * (len(groups) > 1)} {listed(groups)} {'were' if len(groups) > 1 else 'was'} compared with "
    text += f"{first.reference}, with {first.unit}s as the unit"
    if first.unit == "donor":
        sizes = [_span(pd.Series([one.summary[f"n_donors_{side}"] for one in call])) for side in ("group", "reference")]
        pairing = " or ".join(sorted({"paired" if one.comparison.paired else "unpaired" for one in call}))
        text += f" of a random-effects t test ({sizes[0]} against {sizes[1]} donors, {pairing})"
    # The scope is the only record of the donors' covariates.
    _, adjusted, covariates = first.scope.partition(" Adjusted for ")
    text += f", adjusting for {covariates}" if adjusted else "."
    if (kept := min(np.min(one.comparison.samples.get("share_of_counts_kept", 1.0)) for one in call)) < 1:
        text += f" Counts were thinned to match sequencing depth, to no less than {int(100 * kept)}% in any sample."
    return text


def _span(values: pd.Series, form: str = ",.0f") -> str:
    """Write "300", or "280 to 300"."""
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))
