"""Finds one gene across a study, or says why it is in no network."""

from difflib import get_close_matches

from anndata import AnnData

from .._adata import in_memory
from .._messages import arg, func, some
from .._store import Subset


def fitted_label(adata: AnnData, subsets: list[Subset], gene: object) -> str:
    """Return the label of a gene that some network of these subsets has."""
    reasons = []
    for subset in subsets:
        if (row := subset.find_genes([gene])[0]) < 0:
            continue
        if any(network.fitted[row] for network in subset.networks):
            return subset.labels[row]
        reasons += [network.genes["left_out"].iloc[row] for network in subset.networks]
    place = subsets[0].place if len(subsets) == 1 else ""
    if reasons:
        raise ValueError(f"{gene!r} was left out of every network{place}: {some(dict.fromkeys(reasons), 3)}.")
    var, symbols = in_memory(adata.var), subsets[0].settings.gene_symbols
    known = [*map(str, var.index), *map(str, var.get(symbols, []))]
    if str(gene) in known:
        include = [*subsets[0].settings.include, str(gene)]
        raise ValueError(
            f"{gene!r} is in the data, but was not among the genes chosen for the fit{place}. To fit it beside them, "
            f"run {func('tl.bridge')} as before, with {arg('include', include)}."
        )
    folded = {name.casefold(): name for name in known}
    close = [folded[match] for match in get_close_matches(str(gene).casefold(), folded)]
    hint = f"The closest are {some(close)}" if close else f"Genes are named like {some(subsets[0].labels[:3])}"
    raise ValueError(f"{gene!r} is not in the data. {hint}.")
