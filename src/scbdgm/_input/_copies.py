"""Tells cells that a matrix holds more than once from cells that have the same counts by chance.

Chance makes two cells agree in half of their features far more often than in all. So where more cells have a whole
twin than a half one, among those that detect equally many features, the twins are copies.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# Cells with fewer features can be too few to show any half twin, though chance gives them a whole one.
_FEWEST_FEATURES = 10
NO_TWIN, TWIN_BY_CHANCE = -1, -2


def fingerprint_weights(n_features: int) -> NDArray[np.float64]:
    """Return 2 x features. A cell's counts times these are a fingerprint of each half of its features."""
    rng = np.random.default_rng(0)
    halves = np.eye(2)[:, rng.permutation(n_features) % 2]
    # Whole numbers, whose sums are exact in any order.
    return halves * rng.integers(1 << 29, 1 << 30, n_features)


def number_copies(fingerprints: NDArray[np.float64], n_detected: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return a number for each cell that only its copies share, or else ``NO_TWIN`` or ``TWIN_BY_CHANCE``."""
    profiles, distinct = pd.factorize(fingerprints[:, 0] + 1j * fingerprints[:, 1])
    detected = np.zeros(len(distinct), np.int64)
    detected[profiles] = n_detected
    has_twin = np.bincount(profiles) > 1
    has_half_twin = pd.Index(distinct.real).duplicated(keep=False) | pd.Index(distinct.imag).duplicated(keep=False)
    is_beyond_chance = np.bincount(detected, has_twin) > np.bincount(detected, has_half_twin)
    is_copied = has_twin & is_beyond_chance[detected] & (detected >= _FEWEST_FEATURES)
    return np.select([is_copied[profiles], has_twin[profiles]], [profiles, TWIN_BY_CHANCE], NO_TWIN)
