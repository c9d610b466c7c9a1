"""What a reader must know before trusting a result, from what is stored of it."""

from collections.abc import Callable

import pandas as pd

from ... import get
from ..._messages import some
from ..._store import Study, Subset
from ...pl._choose import scale_note, title_of
from ...pl._findings import Findings
from ...pl._style import counted
from ._summary import short_names

_FEW_DONORS = 5
# The share of cells at the top level from which the fit warns.
_PILE_UP = 0.5
_BY_CELL = (
    "Cells are the unit of the test in {}. It speaks of these cells, and says nothing of a population of donors: "
    "any two donors differ. That takes a test by donor."
)


def cautions(study: Study, findings: list[Findings]) -> list[str]:
    """Return the warnings, those on the scope of the tests first."""
    notes = _of_scope(study, findings) + _of_subsets(study, findings)
    notes += _of_cells(study, findings) + _of_genes(study, findings)
    return notes + [note for note in {scale_note(subset, subset.groups).strip() for subset in study.select()} if note]


def _of_scope(study: Study, findings: list[Findings]) -> list[str]:
    def where(applies: Callable[[Findings], bool]) -> str:
        return some(name for one, name in zip(findings, short_names(findings), strict=True) if applies(one))

    notes, sides = [], ["n_donors_group", "n_donors_reference"]
    if by_cell := where(lambda one: not one.is_by_donor):
        notes.append(_BY_CELL.format(by_cell))
    if small := where(lambda one: one.is_by_donor and one.summary[sides].min() < _FEW_DONORS):
        notes.append(f"A group has fewer than {_FEW_DONORS} donors, which gives little power, in {small}.")
    if old := where(lambda one: not one.tests_genes):
        notes.append(f"An earlier release tested only pairs, and no genes or modules, in {old}.")
    if any(len(subset.groups) > 1 for subset in study.select()):
        untested = "" if findings else "The groups were not compared. "
        notes.append(f"{untested}An edge in one group only is no evidence of a difference: more cells give more edges.")
    return notes


def _of_subsets(study: Study, findings: list[Findings]) -> list[str]:
    reasons = [(f"{label} was not fitted", reason) for label, reason in study.unfitted.items()]
    if findings:
        rows = study.read(get.overview)
        for row in rows[rows["skipped"] != ""].to_dict("records"):
            if row.get("within") not in study.unfitted:
                place = f" in {row['within']}" if "within" in row else ""
                reasons.append((f"{row['group']} and {row['reference']} were not compared{place}", row["skipped"]))
    return [f"{what}. {reason}" for what, reason in reasons]


def _of_cells(study: Study, findings: list[Findings]) -> list[str]:
    cells = pd.concat([subset.cells.astype({"left_out": object}) for subset in study.select()])
    by_reason = cells[cells["left_out"] != ""].groupby("left_out")["n_cells"].sum().sort_values(ascending=False)
    notes = []
    if by_reason.sum():
        reasons = "; ".join(f"{reason} ({n_cells:,})" for reason, n_cells in by_reason.items())
        notes.append(f"The fit left out {by_reason.sum():,} of {cells['n_cells'].sum():,} cells: {reasons}.")
    unused = zip(short_names(findings), map(_n_cells_not_compared, findings), strict=True)
    if places := [f"{name} ({counted(n_cells, 'cell')})" for name, n_cells in unused if n_cells]:
        notes.append(
            f"Donors with too few cells, or without a partner in a paired test, were left out of {some(places)}."
        )
    return notes


def _n_cells_not_compared(findings: Findings) -> int:
    fitted = findings.subset.read(get.summary).set_index("group")["n_cells"]
    n_fitted = fitted[findings.comparison.group] + fitted[findings.comparison.reference]
    return int(n_fitted - findings.summary[["n_cells_group", "n_cells_reference"]].sum())


def _of_genes(study: Study, findings: list[Findings]) -> list[str]:
    genes = pd.concat([_genes_by_network(subset) for subset in study.select()], ignore_index=True)
    fitted = genes[genes["left_out"] == ""]
    faults = {f"left out ({reason})": rows for reason, rows in genes[genes["left_out"] != ""].groupby("left_out")}
    faults["whose fit did not converge, so that their edges need care"] = fitted[~fitted["converged"].astype(bool)]
    is_piled_up = (fitted["share_at_max"] > _PILE_UP) & (fitted["max_count"] > 1)
    faults["with most cells at the top level, whose edges are unreliable"] = fitted[is_piled_up]
    notes = []
    for fault, rows in faults.items():
        if len(rows):
            places = some((place for place in rows["place"].unique() if place), 4)
            notes.append(
                f"Genes {fault}: {some(rows['gene'].unique())}.{f' Networks concerned: {places}.' if places else ''}"
            )
    untestable = {gene: None for one in findings for gene in one.genes.query("untestable != ''").index}
    if untestable:
        notes.append(f"{counted(len(untestable), 'gene')} could not be tested in every comparison: {some(untestable)}.")
    return notes


def _genes_by_network(subset: Subset) -> pd.DataFrame:
    return pd.concat([subset.read(get.genes, group).assign(place=title_of(subset, group)) for group in subset.groups])
