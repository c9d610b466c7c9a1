"""Notices an AnnData that has genes as its rows and cells as its columns."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice

import pandas as pd
from anndata import AnnData

from .._messages import some, warn

# Longer sequences name microbes.
BARCODE = re.compile(r"(?<![A-Z])[ACGTN]{12,60}(?![A-Za-z])")
GENE_ID = re.compile(r"ENS[A-Z]*G\d{6,}|FBgn\d{7}|WBGene\d{8}|AT[1-5CM]G\d{5}")
_COMMON_GENE = re.compile(r"RP[LS]\d+A?|MT-(CO|ND)\d|ACTB|GAPDH|MALAT1|B2M|FTL|FTH1|VIM|CD\d+[A-G]", re.IGNORECASE)
_NAMES_TO_INSPECT = 200
_MOST_GENES = 100_000
_REMEDY = "Cells must be the rows: transpose it, as `adata = adata.T` does."


def refuse_if_transposed(adata: AnnData) -> None:
    """Refuse an object whose cells are named like genes and whose genes are named like cells."""
    if mostly(BARCODE, adata.var_names) and _cells_look_like_genes(adata):
        raise ValueError(
            f"The AnnData is transposed: its cells have the names of genes ({some(adata.obs_names[:2])}), and its "
            f"genes are barcodes ({some(adata.var_names[:2])}). {_REMEDY}"
        )


def warn_if_transposed(adata: AnnData) -> None:
    """Warn of either sign alone, which lineage barcodes and samples named after a knockout also give."""
    if mostly(BARCODE, adata.var_names) and not mostly(BARCODE, adata.obs_names):
        warn(f"The AnnData looks transposed: its genes are barcodes ({some(adata.var_names[:2])}). {_REMEDY}")
    elif _cells_look_like_genes(adata):
        warn(f"The AnnData looks transposed: its cells are named like genes ({some(adata.obs_names[:2])}). {_REMEDY}")


def _cells_look_like_genes(adata: AnnData) -> bool:
    if adata.n_obs > _MOST_GENES or mostly(BARCODE, adata.obs_names):
        return False
    if mostly(GENE_ID, adata.obs_names):
        return not mostly(GENE_ID, adata.var_names)
    return only_first_has_genes(adata.obs_names, adata.var_names)


def mostly(pattern: re.Pattern[str], names: Sequence[object] | pd.Index) -> bool:
    """Tell whether more than half of the names hold the pattern, judging many by a sample."""
    inspected = names[:: max(1, len(names) // _NAMES_TO_INSPECT)]
    return sum(bool(pattern.search(str(name))) for name in inspected) > len(inspected) / 2


def only_first_has_genes(first: Iterable[object], second: Iterable[object]) -> bool:
    """Tell whether the first names include three well-known genes, and the second none."""

    def has(n_genes: int, names: Iterable[object]) -> bool:
        return len(list(islice(filter(_COMMON_GENE.fullmatch, map(str, names)), n_genes))) == n_genes

    return not has(1, second) and has(3, first)
