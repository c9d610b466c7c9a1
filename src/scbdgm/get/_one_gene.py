"""Finds one gene across a study, or says why it is in no network."""

from difflib import get_close_matches

from anndata import AnnData

from .._adata import in_memory
from .._input._sources import hint_at_raw, only_in_raw
from .._messages import arg, func, some
from .._store import Subset
from ..pp._genes import gene_labels


def gene_row(adata: AnnData, subset: Subset, gene: object) -> int:
    """Return a gene's row in a subset, or say where else it is."""
    if subset.find_genes([gene])[0] < 0:
        _refuse_if_elsewhere(adata, [subset], gene)
    row = subset.find_gene(gene)
    _refuse_if_removed(subset, row)
    return row


def fitted_label(adata: AnnData, subsets: list[Subset], gene: object) -> str:
    """Return the label of a gene that some network of these subsets has."""
    reasons = []
    for subset in subsets:
        if (row := subset.find_genes([gene])[0]) < 0:
            continue
        _refuse_if_removed(subset, row)
        if any(network.fitted[row] for network in subset.networks):
            return subset.labels[row]
        reasons += [network.genes["left_out"].iloc[row] for network in subset.networks]
    place = subsets[0].place if len(subsets) == 1 else ""
    if reasons:
        raise ValueError(f"{gene!r} was left out of every network{place}: {some(dict.fromkeys(reasons), 3)}.")
    _refuse_if_elsewhere(adata, subsets, gene)
    folded = {name.casefold(): name for name in _known(adata, subsets[0])}
    close = [folded[match] for match in get_close_matches(str(gene).casefold(), folded)]
    hint = f"The closest are {some(close)}" if close else f"Genes are named like {some(subsets[0].labels[:3])}"
    raise ValueError(f"{gene!r} is not in the data. {hint}.")


def _refuse_if_removed(subset: Subset, row: int) -> None:
    if not subset.present_genes()[row]:
        raise ValueError(
            f"{subset.labels[row]!r} was fitted, but is no longer in `var`. Use the object from before it was removed."
        )


def _refuse_if_elsewhere(adata: AnnData, subsets: list[Subset], gene: object) -> None:
    """Say how to fit a gene that these subsets lack, if ``var`` or ``.raw`` has it."""
    settings, place = subsets[0].settings, subsets[0].place if len(subsets) == 1 else ""
    if str(gene) in _known(adata, subsets[0]):
        raise ValueError(
            f"{gene!r} is in the data, but was not among the genes chosen for the fit{place}. To fit it beside them, "
            f"run {func('tl.bridge')} as before, with {arg('include', [*settings.include, str(gene)])}."
        )
    if hint := hint_at_raw([gene], only_in_raw(adata, settings.gene_symbols)):
        raise ValueError(f"{gene!r} was not fitted.{hint} Name it in {arg('include')} of {func('tl.bridge')}.")


def _known(adata: AnnData, subset: Subset) -> list[str]:
    var, symbols = in_memory(adata.var), subset.settings.gene_symbols
    return [*map(str, var.index), *gene_labels(var, symbols if symbols in var else None)]
