"""What a reader must know before trusting a result, from what is stored of it."""

from collections.abc import Callable

import pandas as pd

from ... import get
from ..._messages import some
from ..._results import ComparisonView, StudyView, SubsetView, circularity_caution
from ..._words import counted
from ...pl._choose import scale_note, title_of

_FEW_DONORS = 5
# The share of cells at the top level from which the fit warns.
_PILE_UP = 0.5
_BY_CELL = (
    "Cells are the unit of the test in {}. It speaks of these cells, and says nothing of a population of donors: "
    "any two donors differ. That takes a test by donor."
)


def cautions(study: StudyView, calls: list[list[ComparisonView]]) -> list[str]:
    """Return the warnings, those on the scope of the tests first."""
    comparisons = [one for call in calls for one in call]
    skipped = [row for call in calls for row in study.skipped(call).to_dict("records")]
    notes = [circularity_caution(call[0]) for call in calls]
    notes += [one.caution for one in comparisons]
    notes += _of_scope(study, comparisons) + _of_subsets(study, skipped)
    notes += study.state_caveats()
    notes += _of_cells(study, comparisons) + _of_genes(study, comparisons)
    notes += [scale_note(subset, subset.groups).strip() for subset in study.subsets]
    return list(dict.fromkeys(filter(None, notes)))


def _short_names(comparisons: list[ComparisonView]) -> list[str]:
    """Name comparisons by their subset alone, if nothing else tells them apart."""
    is_one_question = len({(one.term or one.question) for one in comparisons}) == 1
    has_both_units = len({one.unit for one in comparisons}) > 1
    names = []
    for one in comparisons:
        parts = [one.subset.within, None if is_one_question and one.subset.within else (one.term or one.question)]
        names.append(": ".join(filter(None, parts)) + f" by {one.unit}" * has_both_units)
    return names


def _of_scope(study: StudyView, comparisons: list[ComparisonView]) -> list[str]:
    def where(applies: Callable[[ComparisonView], bool]) -> str:
        return some(name for one, name in zip(comparisons, _short_names(comparisons), strict=True) if applies(one))

    notes, sides = [], ["n_donors_group", "n_donors_reference"]
    if by_cell := where(lambda one: one.unit == "cell"):
        notes.append(_BY_CELL.format(by_cell))
    if small := where(lambda one: one.unit == "donor" and one.summary[sides].dropna().min() < _FEW_DONORS):
        notes.append(f"A group has fewer than {_FEW_DONORS} donors, which gives little power, in {small}.")
    if old := where(lambda one: not one.has_test("gene")):
        notes.append(f"An earlier release tested only pairs, and no genes or modules, in {old}.")
    if old := where(lambda one: bool(one.caveat)):
        notes.append(
            f"An earlier release tested the genes of {old}. In its test, a change in expression or in the mix of "
            "cells can pass for rewiring. Run tl.compare again."
        )
    if any(len(subset.groups) > 1 for subset in study.subsets):
        untested = "" if any(one.term is None for one in comparisons) else "The groups were not compared. "
        notes.append(f"{untested}An edge in one group only is no evidence of a difference: more cells give more edges.")
    return notes


def _of_subsets(study: StudyView, skipped: list[dict]) -> list[str]:
    notes = [f"{label} was not fitted. {reason}" for label, reason in study.unfitted.items()]
    for row in skipped:
        if row.get("within") not in study.unfitted:
            what = f"{row['group']} and {row['reference']} were not compared"
            what = what if pd.isna(row.get("term")) else f"{row['term']} was not tested"
            place = f" in {row['within']}" if "within" in row else ""
            notes.append(f"{what}{place}. {row['skipped']}")
    return notes


def _of_cells(study: StudyView, comparisons: list[ComparisonView]) -> list[str]:
    cells = pd.concat([subset.cell_counts for subset in study.subsets])
    by_reason = cells[cells["left_out"] != ""].groupby("left_out")["n_cells"].sum().sort_values(ascending=False)
    notes = []
    if by_reason.sum():
        reasons = "; ".join(f"{reason} ({n_cells:,})" for reason, n_cells in by_reason.items())
        notes.append(f"The fit left out {by_reason.sum():,} of {cells['n_cells'].sum():,} cells: {reasons}.")
    unused = zip(_short_names(comparisons), map(_n_cells_not_compared, comparisons), strict=True)
    if places := [f"{name} ({counted(n_cells, 'cell')})" for name, n_cells in unused if n_cells]:
        notes.append(
            "Donors with too few cells, without a value of the design, or without a partner in a paired test, "
            f"were left out of {some(places)}."
        )
    return notes


def _n_cells_not_compared(one: ComparisonView) -> int:
    groups = one.subset.groups if one.term else [one.group, one.reference]
    return int(sum(map(one.subset.n_cells, groups)) - one.samples["n_cells"].sum())


def _of_genes(study: StudyView, comparisons: list[ComparisonView]) -> list[str]:
    genes = pd.concat(map(_genes_by_network, study.subsets), ignore_index=True)
    is_absent = genes["left_out"] == "not in the data"
    fitted = genes[genes["left_out"] == ""]
    faults = {
        f"left out ({reason})": rows
        for reason, rows in genes[(genes["left_out"] != "") & ~is_absent].groupby("left_out")
    }
    faults["whose fit did not converge, so that their edges need care"] = fitted[~fitted["converged"].astype(bool)]
    is_piled_up = (fitted["share_at_max"] > _PILE_UP) & (fitted["max_count"] > 1)
    faults["with most cells at the top level, whose edges are unreliable"] = fitted[is_piled_up]
    absent = dict.fromkeys(genes["gene"][is_absent])
    notes = [f"Genes that were asked for, but are not in the data: {some(absent)}."] if absent else []
    for fault, rows in faults.items():
        if len(rows):
            places = some(filter(None, rows["place"].unique()), 4)
            notes.append(
                f"Genes {fault}: {some(rows['gene'].unique())}.{f' Networks concerned: {places}.' if places else ''}"
            )
    untestable = {
        gene: None
        for one in comparisons
        for gene in one.genes.index[~one.genes["untestable"].isin(["", "no ties in any group"])]
    }
    if untestable:
        notes.append(f"{counted(len(untestable), 'gene')} could not be tested in every comparison: {some(untestable)}.")
    return notes


def _genes_by_network(subset: SubsetView) -> pd.DataFrame:
    tables = [own.assign(place=title_of(subset, group)) for group, own in subset.read_by_group(get.genes).items()]
    return pd.concat(tables).astype({"left_out": object})
