"""Argument checks and small builders that the simulators share."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
Matrix: TypeAlias = ArrayLike | sparse.spmatrix | sparse.sparray


def check_integer(name: str, value: Any, *, minimum: int) -> None:
    """Refuse anything but an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"`{name}` must be an integer of at least {minimum}, not {value!r}.")


def check_number(name: str, value: Any, *, low: float = -np.inf, high: float = np.inf) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    if not isinstance(value, Real) or not np.isfinite(float(value)) or not low <= float(value) <= high:
        raise ValueError(f"`{name}` must be a finite number from {low:g} to {high:g}, not {value!r}.")


def symmetric_matrix(n_genes: int, first: Any, second: Any, weights: Any) -> np.ndarray:
    """Weight matrix with the edges `first[k]` -- `second[k]`."""
    theta = np.zeros((n_genes, n_genes))
    theta[first, second] = theta[second, first] = weights
    return theta


def random_pairs(n_genes: int, n_edges: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Distinct gene pairs, all equally likely."""
    first, second = np.triu_indices(n_genes, k=1)
    if n_edges > first.size:
        raise ValueError(f"{n_genes} genes have only {first.size} pairs; lower `n_edges` from {n_edges}.")
    chosen = rng.choice(first.size, n_edges, replace=False)
    return first[chosen], second[chosen]


def named_rows(prefix: str, size: int) -> pd.DataFrame:
    """Make an `obs` or `var` table without columns."""
    return pd.DataFrame(index=pd.Index([f"{prefix}{i}" for i in range(size)], dtype=object))


def to_dense(matrix: Any) -> np.ndarray:
    """Make a float copy that the caller owns."""
    return np.array(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=np.float64)
