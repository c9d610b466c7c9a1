"""Twins of real cells: the same depths, expression and programs, and no other tie between genes than those planted."""

from dataclasses import dataclass

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.decomposition import NMF

N_TIES = 30
LEAST_DETECTED = 0.2  # the share of cells, for a gene that gets a tie
NOISE_SHAPE = 3.0


@dataclass(frozen=True)
class Twin:
    """Simulated cells, and what was planted in them."""

    adata: ad.AnnData
    ties: np.ndarray  # pairs x 2 names of genes


def expected_counts(counts: np.ndarray, n_programs: int, rng: np.random.Generator) -> np.ndarray:
    """Fit non-negative programs under the Poisson likelihood."""
    # Unscaled, the few most abundant genes would each take a program.
    scale = counts.mean(axis=0) ** 0.75
    model = NMF(
        n_programs,
        init="random",
        solver="mu",
        beta_loss="kullback-leibler",
        max_iter=150,
        tol=0,
        random_state=rng.integers(2**31),
    )
    return model.fit_transform(counts / scale) @ model.components_ * scale


def twin_of(real: ad.AnnData, genes: list[str], n_programs: int, rng: np.random.Generator) -> Twin:
    """Draw counts around the programs, with gamma noise. The two genes of a tie share half of theirs."""
    counts = real[:, genes].X.toarray().astype(np.float32)
    is_eligible = np.mean(counts > 0, axis=0) > LEAST_DETECTED
    ties = rng.choice(np.flatnonzero(is_eligible), (N_TIES, 2), replace=False)

    own, shared = rng.gamma(NOISE_SHAPE / 2, 1 / NOISE_SHAPE, (2, *counts.shape))
    shared[:, ties[:, 1]] = shared[:, ties[:, 0]]
    drawn = rng.poisson(expected_counts(counts, n_programs, rng) * (own + shared))

    of_other_genes = real.obs["total_counts"].to_numpy() - counts.sum(axis=1)
    totals = drawn.sum(axis=1) + rng.poisson(of_other_genes.clip(0))
    obs = pd.DataFrame({"total_counts": totals}, real.obs_names)
    adata = ad.AnnData(sparse.csr_matrix(drawn, dtype=np.float32), obs, pd.DataFrame(index=genes))
    return Twin(adata, np.array(genes)[ties])
