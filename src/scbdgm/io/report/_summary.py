"""What was studied and what was found, in plain words."""

from dataclasses import dataclass

import pandas as pd

from ... import get
from ..._messages import some
from ..._store import Study, Subset
from ...pl._choose import title_of
from ...pl._findings import Findings
from ...pl._gene_colors import modules_of
from ...pl._style import at_fdr, capitalised, counted, listed

_NAMED = 5
_DIRECTIONS = {"activity": ("More active", "Less active"), "coherence": ("More coherent", "Less coherent")}


@dataclass(frozen=True)
class Statement:
    """A heading, what it rests on, and a sentence for each finding."""

    heading: str
    basis: str
    sentences: list[str]


def default_title(study: Study, findings: list[Findings]) -> str:
    """Name the latest comparison, if there is one."""
    if not findings:
        return "Gene networks" if sum(len(subset.groups) for subset in study.select()) > 1 else "Gene network"
    latest = [one.comparison for one in findings if one.comparison.call == findings[0].comparison.call]
    groups = sorted({one.group for one in latest})
    named = listed(groups) if len(groups) <= 3 else f"{len(groups)} groups"
    return f"Gene networks: {named} against {latest[0].reference}"


def describe_data(study: Study) -> str:
    """Say how many cells, genes, groups and subsets were fitted."""
    n_cells = sum(subset.read(get.summary)["n_cells"].sum() for subset in study.select())
    genes = {gene for subset in study.select() for gene in subset.read(get.hubs)["gene"]}
    parts = [counted(n_cells, "cell"), counted(len(genes), "gene")]
    if study.select()[0].grouped:
        groups = {group for subset in study.select() for group in subset.groups}
        parts.append(f"{counted(len(groups), 'group')} of {study.settings.groupby}")
    if study.select()[0].within is not None:
        parts.append(f"{counted(len(study.select()), 'subset')} of {study.settings.within}")
    return f"{listed(parts)}."


def sum_up(findings: list[Findings], fdr: float) -> str:
    """Say in which of several comparisons the whole network differs."""
    tested = [one for one in findings if one.tests_genes]
    if len(tested) < 2:
        return ""
    differing = [name for one, name in zip(tested, short_names(tested), strict=True) if one.summary["padj"] <= fdr]
    found = f"The network as a whole differs in {len(differing) or 'none'} of {len(tested)} comparisons {at_fdr(fdr)}"
    return f"{found}: {some(differing, 12)}." if differing else f"{found}."


def short_names(findings: list[Findings]) -> list[str]:
    """Name comparisons by their subset alone, if nothing else tells them apart."""
    designs = {(one.comparison.group, one.comparison.reference, one.comparison.unit) for one in findings}
    has_both_units = len({unit for *_, unit in designs}) > 1
    return [
        (one.subset.within if len(designs) == 1 else None) or one.title + f" by {one.comparison.unit}" * has_both_units
        for one in findings
    ]


def state_findings(study: Study, findings: list[Findings], fdr: float) -> list[Statement]:
    """Return a statement for each comparison that found something and one for the rest, or one for each network."""
    if not findings:
        return [_of_network(subset, group, fdr) for subset in study.select() for group in subset.groups]
    statements = [_of_comparison(one) for one in findings if has_changes(one)]
    if quiet := [one for one in findings if not has_changes(one)]:
        caveat = "That is no proof that nothing differs: with few donors or cells, only a large change can be found."
        sentences = [f"{one.title} ({_sizes(one)})." for one in quiet]
        statements.append(Statement(f"No change {at_fdr(fdr)}", caveat, sentences))
    return statements


def has_changes(findings: Findings) -> bool:
    """Tell whether any test of a comparison is significant."""
    counts = findings.summary[["n_modules", "n_genes", "n_pairs"]].dropna()
    return bool(counts.sum() > 0 or findings.summary["padj"] <= findings.fdr)


def _of_comparison(findings: Findings) -> Statement:
    sentences = [f"{capitalised(findings.counts)}."]
    if findings.tests_genes:
        padj = findings.summary["padj"]
        verdict = "differs" if padj <= findings.fdr else "does not differ significantly"
        sentences.insert(0, f"The network as a whole {verdict} ({_adjusted_p(padj)}).")
        sentences += _of_modules(findings) + _of_genes(findings)
    if len(pairs := findings.changed_pairs):
        named = [f"{row.gene_a} with {row.gene_b} ({row.change})" for row in pairs.itertuples()]
        sentences.append(f"Pairs that differ in {findings.comparison.group}: {some(named, _NAMED)}.")
    return Statement(findings.title, f"{capitalised(_sizes(findings))}.", sentences)


def _sizes(findings: Findings) -> str:
    one = findings.comparison
    sides = [f"{side}: {findings.sample_size(side)}" for side in (one.group, one.reference)]
    return "; ".join([f"by {one.unit}{', paired' if one.paired else ''}", *sides])


def _of_modules(findings: Findings) -> list[str]:
    changed = findings.modules[findings.modules["padj"] <= findings.fdr]
    sentences = []
    for test, (more, less) in _DIRECTIONS.items():
        own = changed[changed["test"] == test]
        for direction, rows in ((more, own[own["z"] > 0]), (less, own[own["z"] < 0])):
            if len(rows):
                modules = f"module{'s' * (len(rows) > 1)} {some(rows['module'], _NAMED)}"
                sentences.append(f"{direction} in {findings.comparison.group}: the {modules}.")
    return sentences


def _of_genes(findings: Findings) -> list[str]:
    genes, group = findings.genes, findings.comparison.group
    rewired = genes.loc[findings.rewired]
    lists: dict[str, pd.DataFrame] = {
        f"Coupled more tightly to their neighbours in {group}": rewired[rewired["z"] > 0],
        f"Coupled more loosely in {group}": rewired[rewired["z"] < 0],
        f"Switched on in {group}, so without a coupling to compare": genes[genes["expression"] == "switched on"],
        f"Switched off in {group}, so without a coupling to compare": genes[genes["expression"] == "switched off"],
    }
    sentences = [f"{what}: {some(rows.index, _NAMED)}." for what, rows in lists.items() if len(rows)]
    if n_similar := (rewired["expression_change"].abs() < 1).sum():
        sentences.append(
            f"Expression changes less than twofold for {n_similar:,} of {counted(len(rewired), 'rewired gene')}."
        )
    return sentences


def _of_network(subset: Subset, group: str, fdr: float) -> Statement:
    edges, hubs = subset.read(get.edges, group, fdr=fdr), subset.read(get.hubs, group, fdr=fdr)
    n_cells = subset.read(get.summary).set_index("group")["n_cells"][group]
    if edges.empty:
        sentences = [f"No edges {at_fdr(fdr)}. That is no proof of independence: more cells give more edges."]
    else:
        linked = hubs[hubs["degree"] > 0]
        best = [f"{row.gene_a} with {row.gene_b}" for row in edges.head(_NAMED).itertuples()]
        sentences = [
            f"{counted(len(edges), 'edge')} {at_fdr(fdr)} among {len(linked):,} genes, "
            f"{(edges['weight'] < 0).sum() or 'none'} of them negative.",
            f"Best supported: {listed(best)}.",
            f"Best connected: {listed([f'{row.gene} ({row.degree})' for row in linked.head(_NAMED).itertuples()])}.",
        ]
    if (membership := modules_of(subset, [group], group)) is not None and len(membership):
        names = membership["module"].unique()
        sentences.append(f"{counted(len(names), 'module')}: {some(names, _NAMED)}.")
    basis = f"{counted(n_cells, 'cell')} and {counted(len(hubs), 'gene')}."
    return Statement(title_of(subset, group) or "The network", basis, sentences)


def _adjusted_p(padj: float) -> str:
    return f"adjusted p = {padj:.2g}" if padj > 0 else "adjusted p < 1e-300"
