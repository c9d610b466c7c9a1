"""Fits to a sample of a very large table. They stay in the cache, and save passes over all cells."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ._descent import Descent
from ._problem import Problem
from ._settings import SolverSettings
from ._working_set import NOISE_MARGIN

_TOL, _MAX_ITER = 0.03, 30
# In fewer cells of the sample, a gene's fit would be a poor start.
_ENOUGH_DETECTED = 200
# A gene that is silent in the sample's part of a donor would start on a plateau of the loss, and stay there.
_LONGEST_MOVE = 3.0
# In the sample's standard errors. Under a lower penalty it would select its own noise.
_LEAST_PENALTY = 2.5


class Pilot:
    """The fits, to a problem's ``sample``, of those nodes of a block that the sample shows well."""

    def __init__(
        self, sample: Problem, genes: NDArray, is_shown: NDArray, settings: SolverSettings, cancelled: NDArray
    ) -> None:
        self._is_shown = is_shown
        self._descent = Descent(sample, genes[is_shown], replace(settings, tol=_TOL, max_iter=_MAX_ITER), cancelled)
        change = self._descent.block.coef.copy()
        change[:, sample.regressors.n_genes] -= sample.rough_intercepts(genes[is_shown])
        self.head_start = self._for_all_nodes(change * self._trust(change))

    @classmethod
    def if_useful(
        cls, problem: Problem, genes: NDArray, settings: SolverSettings, cancelled: NDArray
    ) -> "Pilot | None":
        """Fit the covariates alone, if the problem has a sample that shows any of the genes."""
        if (sample := problem.sample) is None:
            return None
        is_shown = (sample.regressors.n_entries()[genes] >= _ENOUGH_DETECTED) & (sample.spreads[genes] > 0)
        return cls(sample, genes, is_shown, settings, cancelled) if is_shown.any() else None

    def guide(self, descent: Descent, penalties: NDArray) -> None:
        """Move a fit to all cells, so far without edges, as ``penalties`` move the sample's."""
        block, gradient, own = self._descent.block, descent.block.gradient[self._is_shown], penalties[self._is_shown]
        coef_before, gradient_before, noise_before = block.coef.copy(), block.gradient.copy(), block.noise[:, :1].copy()
        # The sample's error in each gradient is known, and a penalty that differs by as much cancels it.
        corrected = np.maximum(own + np.sign(gradient) * (gradient_before - gradient), own / 4)
        is_resolved = np.mean(own > _LEAST_PENALTY * self._descent.score_errors(), axis=1, keepdims=True) > 0.5
        self._descent.advance(np.where(is_resolved, corrected, np.inf), follow_noise=True)

        coef_change, gradient_change = block.coef - coef_before, block.gradient - gradient_before
        # How far a noisy node's penalties rise depends on the way that it takes, so it takes the usual one.
        trust = self._trust(coef_change) * (block.noise[:, :1] <= NOISE_MARGIN * noise_before)
        descent.move(self._for_all_nodes(trust * coef_change), self._for_all_nodes(trust * gradient_change))

    def _trust(self, coef_change: NDArray) -> NDArray[np.float64]:
        """Return the share of each node's change to follow, as a column."""
        longest = np.abs(np.delete(coef_change, self._descent.problem.regressors.n_genes, axis=1)).max(axis=1)
        return (self._descent.converged * _LONGEST_MOVE / np.maximum(longest, _LONGEST_MOVE))[:, None]

    def _for_all_nodes(self, rows: NDArray) -> NDArray[np.float64]:
        table = np.zeros((len(self._is_shown), rows.shape[1]))
        table[self._is_shown] = rows
        return table
