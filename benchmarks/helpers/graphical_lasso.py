"""Pearson's correlation and gglasso's graphical lasso, with and without latent factors, over grids of penalties."""

import contextlib
import io
from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
from gglasso.solver.single_admm_solver import ADMM_SGL

from .pairs import partial_correlation, pearson

# In units of the noise of a correlation, 1 / sqrt(cells). The last leaves nearly plain partial correlations.
PLAIN_PENALTIES = (8, 4, 2, 1, 0.25, 0.02)
LATENT_PENALTIES = (4, 2, 1, 0.5)
# The penalty on the factors, over sqrt(genes) times that on the pairs. On pilot twins 0.25 was best.
FACTOR_RATIOS = (0.18, 0.25, 0.35, 1)


def graphical_lasso(correlation: np.ndarray, of_pairs: float, of_factors: float | None = None) -> np.ndarray:
    """Return the partial correlations of the sparse part."""
    start = np.eye(len(correlation))
    with contextlib.redirect_stdout(io.StringIO()):
        solution, _ = ADMM_SGL(correlation, of_pairs, start, rtol=1e-3, latent=of_factors is not None, mu1=of_factors)
    return partial_correlation(solution["Theta"])


def peers_rankings(adata: ad.AnnData) -> dict[str, list[pd.DataFrame]]:
    """Return each peer's genes x genes scores for every setting, by signed value and by size."""
    counts, genes = adata.to_df().to_numpy(), adata.var_names
    totals = np.asarray(adata.obs.get("total_counts", counts.sum(axis=1)))
    correlation = pearson(counts, totals.clip(1))
    noise, root_of_genes = 1 / np.sqrt(adata.n_obs), np.sqrt(adata.n_vars)
    peers = {
        "Pearson": [correlation],
        "graphical lasso": [graphical_lasso(correlation, penalty * noise) for penalty in PLAIN_PENALTIES],
        "graphical lasso with latent factors": [
            graphical_lasso(correlation, penalty * noise, penalty * noise * ratio * root_of_genes)
            for penalty, ratio in product(LATENT_PENALTIES, FACTOR_RATIOS)
        ],
    }
    return {
        name: [pd.DataFrame(scores, genes, genes) for scores in (*signed, *map(np.abs, signed))]
        for name, signed in peers.items()
    }


def at_pairs(scores: pd.DataFrame, pairs: pd.DataFrame) -> np.ndarray:
    """Look up a table's pairs in genes x genes scores."""
    first, second = (scores.index.get_indexer(pairs[end]) for end in ("gene_a", "gene_b"))
    return scores.to_numpy()[first, second]
