"""A user's fit, with its tables indexed by pair so that two fits can be laid side by side."""

from typing import NamedTuple

import anndata as ad
import pandas as pd

import scbdgm as bd


class Fit(NamedTuple):
    """The tables of one fit."""

    pairs: pd.DataFrame
    edges: pd.DataFrame  # the significant ones

    @property
    def direct(self) -> pd.DataFrame:
        """The edges that hold given the state."""
        return self.edges[self.edges["evidence"] == "direct"]


def by_pair(table: pd.DataFrame) -> pd.DataFrame:
    first, second = table["gene_a"].astype(str), table["gene_b"].astype(str)
    is_sorted = first < second
    return table.set_index(first.where(is_sorted, second) + " " + second.where(is_sorted, first))


def fit(adata: ad.AnnData, genes: list[str] | None = None, **options: object) -> Fit:
    """Fit with the defaults, and with the donors if there are several."""
    has_donors = "donor" in adata.obs and adata.obs["donor"].nunique() > 1
    bd.tl.bridge(adata, genes, sample_key="donor" if has_donors else None, n_jobs=1, **options)
    return Fit(by_pair(bd.get.pairs(adata)), by_pair(bd.get.edges(adata, fdr=0.05)))
