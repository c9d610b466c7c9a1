"""Choosing the penalty: by a formula, or by cross-validation."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._parallel._runner import Runner
from ._descent import Descent
from ._problem import Problem
from ._settings import SolverSettings

N_FOLDS = 5
_GRID_SIZE = 20
# The grid first ends at this many standard errors of a typical gradient. Below that, fits are dense
# and slow, so it goes on only while the held-out loss still falls.
_FIRST_END = 1.0
_EXTENSION = 0.75 ** np.arange(1, 5)
_MAX_EXTENSIONS = 3


def noise_threshold(n_genes: int) -> float:
    """Return the number of standard errors that the largest of ``n_genes`` null scores rarely exceeds."""
    return float(np.sqrt(2 * np.log(n_genes)))


def paper_rate(n_cells: int, n_genes: int) -> float:
    """Return ``sqrt(log(max(p, n)) / n)``, the rate of the paper's Theorem 1."""
    return float(np.sqrt(np.log(max(n_cells, n_genes)) / n_cells))


def draw_folds(n_cells: int, n_folds: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """Deal the cells into folds of equal size."""
    return rng.permutation(n_cells) % n_folds


def automatic_grid(problem: Problem, settings: SolverSettings, runner: Runner) -> NDArray[np.float64]:
    """Return penalties from the smallest that selects no edge down to the gradients' noise."""
    task = partial(_gradient_range, settings=settings)
    by_block = list(runner.map(task, problem, problem.node_blocks(), "Finding the grid"))
    largest_gradients, summed_variances = np.transpose(by_block)
    typical_error = np.sqrt(summed_variances.sum()) / np.count_nonzero(problem.spreads)  # root mean square over pairs
    lowest = _FIRST_END * typical_error
    highest = max(1.01 * largest_gradients.max(), 2 * lowest)
    return np.geomspace(highest, lowest, _GRID_SIZE)


def cross_validate(problem: Problem, folds: NDArray, settings: SolverSettings, runner: Runner) -> pd.DataFrame:
    """Return the held-out loss by decreasing penalty: ``lam``, ``loss`` (mean over nodes) and its ``se``."""

    def with_values(curve: pd.DataFrame | None, lams: NDArray) -> pd.DataFrame:
        task = partial(_held_out_losses, folds=folds, lams=lams, settings=settings)
        by_block = list(runner.map(task, problem, problem.node_blocks(), "Cross-validating"))
        by_fold = np.sum(by_block, axis=0) / np.count_nonzero(problem.spreads)
        se = by_fold.std(axis=0, ddof=1) / np.sqrt(len(by_fold))
        added = pd.DataFrame({"lam": lams, "loss": by_fold.mean(axis=0), "se": se})
        return pd.concat([curve, added]).sort_values("lam", ascending=False, ignore_index=True)

    if settings.cv_lams is not None:
        return with_values(None, np.unique(np.asarray(settings.cv_lams, np.float64))[::-1])
    curve = with_values(None, automatic_grid(problem, settings, runner))
    for _ in range(_MAX_EXTENSIONS):
        if curve["loss"].argmin() == len(curve) - 1:
            curve = with_values(curve, curve["lam"].iloc[-1] * _EXTENSION)
    best = curve["loss"].argmin()
    if 0 < best < len(curve) - 1:
        # One step of the grid can double the number of edges, so look closer on both sides of the minimum.
        above, at, below = curve["lam"].iloc[best - 1 : best + 2]
        between = [np.geomspace(high, low, 4)[1:-1] for high, low in ((above, at), (at, below))]
        curve = with_values(curve, np.concatenate(between))
    return curve


def choose_lam(curve: pd.DataFrame, rule: str) -> float:
    """Return the penalty at the minimum, or the largest within one standard error of it."""
    best = curve.iloc[curve["loss"].argmin()]
    allowance = best["se"] if rule == "1se" else 0
    return float(curve["lam"][curve["loss"] <= best["loss"] + allowance].max())


def _gradient_range(problem: Problem, genes: NDArray, cancelled: NDArray, *, settings: SolverSettings) -> NDArray:
    descent = Descent(problem, genes, settings, cancelled)
    largest = np.abs(descent.block.gradient[~descent.barred]).max(initial=0)
    return np.array([largest, np.sum(descent.score_errors() ** 2)])


def _held_out_losses(
    problem: Problem, genes: NDArray, cancelled: NDArray, *, folds: NDArray, lams: NDArray, settings: SolverSettings
) -> NDArray:
    # Folds are cell weights on the shared regressors, so nothing is copied or laid out again.
    losses = np.zeros((folds.max() + 1, len(lams)))
    for fold, row in enumerate(losses):
        train, test = ((cells / cells.mean()).astype(np.float32) for cells in (folds != fold, folds == fold))
        descent = Descent(problem, genes, settings, cancelled, train)
        # A stratum that is held out whole is predicted like the first.
        seen = np.bincount(problem.strata, train, len(problem.layout.stratum_columns)) > 0
        unseen = problem.layout.stratum_columns[1:][~seen[1:]]
        for index, lam in enumerate(lams):
            if cancelled[0]:
                return losses
            descent.advance(lam)
            descent.block.coef[:, unseen] = 0
            row[index] = descent.losses(test).sum()
    return losses
