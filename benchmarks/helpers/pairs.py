"""Values for all pairs of genes, as vectors over the upper triangle."""

from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import squareform

from .common import data_folder


def upper(matrix: np.ndarray) -> np.ndarray:
    return squareform(matrix, checks=False)


def partial_correlation(precision: np.ndarray) -> np.ndarray:
    return -precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))


def pearson(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return genes x genes correlations of log-normalised counts."""
    with np.errstate(invalid="ignore"):
        correlation = np.nan_to_num(np.corrcoef(np.log1p(counts * (1e4 / sizes[:, None])).T))
    np.fill_diagonal(correlation, 1)
    return correlation


def over_pairs(adata: ad.AnnData, table: pd.DataFrame, values: object) -> np.ndarray:
    ends = [adata.var_names.get_indexer(table[end]) for end in ("gene_a", "gene_b")]
    half = sparse.coo_matrix((np.asarray(values, float), ends), shape=(adata.n_vars,) * 2).toarray()
    return upper(half + half.T)


def top(scores: np.ndarray, size: int) -> np.ndarray:
    best = np.argsort(-scores, kind="stable")[:size]
    return best[scores[best] > 0]


@cache
def string_pairs() -> pd.DataFrame:
    return pd.read_csv(data_folder() / "reference" / "string_v11.5_high.tsv.gz", sep="\t")


def in_string(genes: pd.Index) -> np.ndarray:
    first, second = (genes.get_indexer(string_pairs()[end]) for end in ("gene_a", "gene_b"))
    known, both = np.zeros((len(genes),) * 2, bool), (first >= 0) & (second >= 0)
    known[first[both], second[both]] = True
    return upper(known | known.T)
