"""Pearson's correlation and gglasso's graphical lasso, with and without latent factors, over grids of penalties."""

import contextlib
import io
from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
from gglasso.solver.single_admm_solver import ADMM_SGL
from scipy import sparse

from scbdgm.model.inference._direct import correlation_of, standardised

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


def with_latent_factors(correlation: np.ndarray, n_cells: int) -> list[np.ndarray]:
    noise, root_of_genes = 1 / np.sqrt(n_cells), np.sqrt(len(correlation))
    return [
        graphical_lasso(correlation, penalty * noise, penalty * noise * ratio * root_of_genes)
        for penalty, ratio in product(LATENT_PENALTIES, FACTOR_RATIOS)
    ]


def in_both_orders(settings: list[np.ndarray], genes: pd.Index) -> list[pd.DataFrame]:
    return [pd.DataFrame(scores, genes, genes) for scores in (*settings, *map(np.abs, settings))]


def peers_rankings(adata: ad.AnnData) -> dict[str, list[pd.DataFrame]]:
    """Return each peer's genes x genes scores for every setting, by signed value and by size."""
    counts = adata.to_df().to_numpy()
    totals = np.asarray(adata.obs.get("total_counts", counts.sum(axis=1)))
    correlation = pearson(counts, totals.clip(1))
    noise = 1 / np.sqrt(adata.n_obs)
    peers = {
        "Pearson": [correlation],
        "graphical lasso": [graphical_lasso(correlation, penalty * noise) for penalty in PLAIN_PENALTIES],
        "graphical lasso with latent factors": with_latent_factors(correlation, adata.n_obs),
    }
    return {name: in_both_orders(settings, adata.var_names) for name, settings in peers.items()}


def ranking_on_our_scale(adata: ad.AnnData) -> dict[str, list[pd.DataFrame]]:
    """Give the best peer the scale on which we read the state, to tell that scale's part from the test's."""
    totals = adata.obs["total_counts"].to_numpy()
    size = totals / np.median(totals)
    depth = sparse.csr_matrix(np.log(size)[:, None] ** [1, 2, 3])
    correlation = correlation_of(standardised(adata.X, size, depth))
    settings = with_latent_factors(correlation, adata.n_obs)
    return {"the same, on our scale": in_both_orders(settings, adata.var_names)}


def at_pairs(scores: pd.DataFrame, pairs: pd.DataFrame) -> np.ndarray:
    """Look up a table's pairs in genes x genes scores."""
    first, second = (scores.index.get_indexer(pairs[end]) for end in ("gene_a", "gene_b"))
    return scores.to_numpy()[first, second]
