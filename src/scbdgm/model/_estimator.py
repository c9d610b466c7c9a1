"""The estimator for any table of bounded counts."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy, deepcopy
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator, clone

from .._checks import check_choice, is_word
from .._docs import documented
from .._messages import arg, func, some
from .._parallel._runner import Runner
from .._types import Client, Seed
from ._family import Family, Model, choose_dispersion, count_levels
from ._fit_warnings import warn_of_fit, warn_of_levels
from ._limits import check_genes, check_level, check_memory, checked_bounds
from ._losses import Loss
from ._network import Fitter, Network
from .inference._direct import edges_given_state
from .solver._covariates import prepare_covariates
from .solver._settings import SolverSettings, check_lams
from .solver._tuning import N_FOLDS, draw_folds

Table: TypeAlias = ArrayLike | pd.DataFrame | sparse.spmatrix | sparse.sparray

_DATA = {
    "X": "Whole counts, observations by variables: an array, a sparse matrix or a DataFrame.",
    "covariates": """
        Numeric columns that enter every node's fit without a penalty, a row for each row of ``X``. Encode a
        category as indicator columns; hundreds of them cost little.
    """,
}
_ROWS_AT_ONCE = 4096


class BRIDGE(BaseEstimator):
    """Bounded discrete graphical model, fitted by l1-penalised generalized score matching.

    The table is fitted as it is. For single-cell counts use :func:`scbdgm.tl.bridge`, which also
    does the preprocessing.

    Parameters
    ----------
    family
        Bounded ``"poisson"`` or negative binomial, ``"nb"``.
    dispersion
        The negative binomial's r: a number, one per column, or ``"auto"`` to choose it from each
        column's histogram.
    max_count
        The bound R: a number, one per column, or ``"auto"`` for the largest value in the table.
    loss
        ``"score_matching"`` or ``"pseudolikelihood"``.
    lam
        A number gives the paper's objective. ``"cv"`` chooses that number by cross-validation, and
        ``"rate"`` sets it to ``lam_factor * sqrt(log(max(p, n)) / n)``. ``"auto"`` penalises each pair by
        ``lam_factor * sqrt(2 log(p))`` standard errors of its score; it also fits by pseudo-likelihood any
        column for which score matching has no finite optimum.
    lam_factor
        Scales the penalty of ``"auto"`` and ``"rate"``; higher values select fewer edges.
    cv
        The number of folds, or a fold label for each row.
    cv_rule
        ``"min"``, or ``"1se"`` for the largest penalty within one standard error of the minimum.
    cv_lams
        The penalties to try, in place of the automatic grid.
    inference
        Also test the edges, which sets ``edges_``.
    tol
        Stop once no KKT violation exceeds twice this share of its penalty.
    max_iter
        The most Newton steps on one working set.
    n_jobs
        Threads; None or -1 uses every core that the process may.
    client
        A ``dask.distributed.Client`` to run on. Clones and copies share it; a pickle leaves it out.
    rng
        Seed or generator for the folds.

    Attributes
    ----------
    coef_ : scipy.sparse.csr_matrix
        Row j is node j's fit.
    theta_ : scipy.sparse.csr_matrix
        The network, ``(coef_ + coef_.T) / 2``.
    alpha_, beta_ : numpy.ndarray
        The intercepts for raw and for centred predictors, both at the covariates' means.
    covariate_coef_ : numpy.ndarray
        Nodes by covariates; zero for a covariate that earlier ones make redundant.
    lam_ : float
        The penalty used; for ``"auto"``, in standard errors.
    dispersion_, max_count_ : numpy.ndarray
        Each column's r (infinite for Poisson) and R.
    converged_, kkt_ : numpy.ndarray
        By node: whether it converged, and its largest KKT violation as a share of the penalty.
    loss_ : numpy.ndarray
        The loss by which each node was fitted.
    cv_results_ : pandas.DataFrame or None
        ``lam``, the held-out ``loss`` and its ``se``.
    edges_ : pandas.DataFrame or None
        The table of :func:`scbdgm.get.edges`. The rows' state is read from all columns.

    Examples
    --------
    >>> counts = bd.sim.scenario_a(20).sample(1000)
    >>> model = bd.BRIDGE("nb", dispersion=1, max_count=5, lam="cv").fit(counts)
    >>> model.theta_.shape
    (20, 20)
    """

    def __init__(
        self,
        family: Family = "nb",
        dispersion: ArrayLike | Literal["auto"] = "auto",
        max_count: ArrayLike | Literal["auto"] = "auto",
        loss: Loss = "score_matching",
        lam: float | Literal["auto", "cv", "rate"] = "auto",
        *,
        lam_factor: float = 1.0,
        cv: int | ArrayLike = N_FOLDS,
        cv_rule: Literal["min", "1se"] = "min",
        cv_lams: Sequence[float] | None = None,
        inference: bool = False,
        tol: float = SolverSettings.tol,
        max_iter: int = SolverSettings.max_iter,
        n_jobs: int | None = None,
        client: Client | None = None,
        rng: Seed = 0,
    ) -> None:
        self.family = family
        self.dispersion = dispersion
        self.max_count = max_count
        self.loss = loss
        self.lam = lam
        self.lam_factor = lam_factor
        self.cv = cv
        self.cv_rule = cv_rule
        self.cv_lams = cv_lams
        self.inference = inference
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.client = client
        self.rng = rng

    @documented(_DATA)
    def fit(self, X: Table, y: None = None, *, covariates: Table | None = None) -> Self:
        """Fit the network.

        Parameters
        ----------
        {X}
        y
            Must be None; there for scikit-learn's pipelines.
        {covariates}

        Returns
        -------
        This estimator, fitted. After an error it is as it was.

        Examples
        --------
        >>> counts = bd.sim.scenario_a(20).sample(1000)
        >>> batch = np.arange(1000) % 2
        >>> model = bd.BRIDGE(inference=True).fit(counts, covariates=batch)
        >>> significant = model.edges_.query("padj <= 0.05")
        >>> model.covariate_coef_.shape
        (20, 1)
        """
        if y is not None:
            raise TypeError("BRIDGE has no response `y`. Pass covariates by name: `fit(X, covariates=...)`.")
        settings = self._settings()
        levels = as_levels(X)
        names = _column_names(X, levels)
        fitter, model = self._prepare(levels, names, covariates)
        folds = self._folds(fitter.problem.regressors.n_cells) if settings.lam == "cv" else None
        network = fitter.fit(settings, folds, inference=self.inference)
        if network.tests is not None:
            edges = edges_given_state(
                network.tests.edges, levels, prepare_covariates(covariates, levels.shape[0])[0], names
            )
            network = replace(network, tests=replace(network.tests, edges=edges))
        return self._adopt(network, model, names)

    @documented(_DATA)
    def path(self, X: Table, lams: ArrayLike | None = None, *, covariates: Table | None = None) -> list[Self]:
        """Fit the paper's objective at many penalties, each starting from the fit before.

        Parameters
        ----------
        {X}
        lams
            The penalties, in any order. By default, the grid on which cross-validation starts.
        {covariates}

        Returns
        -------
        A fitted estimator for each penalty, in the order given. This one stays as it was.

        Examples
        --------
        >>> counts = bd.sim.scenario_a(20).sample(1000)
        >>> strict, loose = bd.BRIDGE(dispersion=1).path(counts, [1.0, 0.01])
        >>> strict.theta_.nnz, loose.theta_.nnz > 0
        (0, True)
        """
        settings, grid = self._settings(), None if lams is None else check_lams("lams", lams)
        template = copy(self).set_params(lam_factor=1.0, cv_rule="min", cv_lams=None, inference=False)
        levels = as_levels(X)
        names = _column_names(X, levels)
        fitter, model = template._prepare(levels, names, covariates)
        fits = fitter.path(settings, grid)
        return [copy(template).set_params(lam=fit.lam)._adopt(fit, model, names) for fit in fits]

    def __getstate__(self) -> dict[str, object]:
        # A client is a live connection, which can be shared but not stored.
        return super().__getstate__() | {"client": None}

    def __copy__(self) -> Self:
        return self._sharing_client(self.__dict__)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self._sharing_client(deepcopy(vars(self) | {"client": None}, memo))

    def __sklearn_clone__(self) -> Self:
        parameters = self.get_params(deep=False) | {"client": None}
        return self._sharing_client({name: clone(value, safe=False) for name, value in parameters.items()})

    def _sharing_client(self, state: dict[str, object]) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(state, client=self.client)
        return twin

    def _settings(self) -> SolverSettings:
        check_choice("family", self.family, get_args(Family))
        return SolverSettings(self.loss, self.lam, self.lam_factor, self.cv_rule, self.cv_lams, self.tol, self.max_iter)

    def _prepare(self, levels: sparse.csr_matrix, names: NDArray, covariates: Table | None) -> tuple[Fitter, Model]:
        runner = Runner(self.n_jobs, self.client)
        n_cells, n_genes = levels.shape
        largest = levels.max(axis=0).toarray().ravel()
        given = max(largest.max(), 1) if is_word(self.max_count, "auto") else self.max_count
        bounds = checked_bounds(given, n_genes)
        if (over := largest > bounds).any():
            raise ValueError(
                f"X exceeds {arg('max_count')} in columns {some(names[over])}. Raise it to {largest.max()}, or clip "
                "first with `numpy.minimum(X, max_count)`."
            )
        check_memory(n_cells, n_genes, levels.nnz, n_threads=runner.n_threads)
        histogram = count_levels(levels, bounds.max())
        warn_of_levels(histogram, bounds, names)
        model = Model(self.family, choose_dispersion(self.family, self.dispersion, [histogram], bounds), bounds)
        return Fitter(levels, covariates, model, runner), model

    def _folds(self, n_cells: int) -> NDArray:
        if isinstance(self.cv, Integral) and 2 <= int(self.cv) <= n_cells:
            return draw_folds(n_cells, int(self.cv), np.random.default_rng(self.rng))
        labels = np.asarray(self.cv)
        if labels.shape != (n_cells,) or len(np.unique(labels)) < 2:
            raise ValueError(
                f"{arg('cv')} must be a number of folds from 2 to {n_cells}, or one of at least two labels per row."
            )
        return np.unique(labels, return_inverse=True)[1]

    def _adopt(self, network: Network, model: Model, names: NDArray) -> Self:
        """Set all fitted attributes. What can raise, warnings too, comes before the first."""
        warn_of_fit(network, names)
        edges = None if network.tests is None else network.tests.edges
        if edges is not None:
            edges = edges.assign(gene_a=names[edges["gene_a"]], gene_b=names[edges["gene_b"]])
        self.coef_, self.theta_, self.lam_ = network.coef, network.theta, network.lam
        self.alpha_, self.beta_, self.covariate_coef_ = network.alpha, network.beta, network.covariate_coef
        self.converged_, self.kkt_, self.cv_results_ = network.converged, network.kkt, network.cv
        self.loss_, self.edges_ = network.loss, edges
        self.dispersion_, self.max_count_, self.n_features_in_ = model.dispersion, model.max_count, len(names)
        if names.dtype == object:  # the columns of a DataFrame, and not positions
            self.feature_names_in_ = names
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self


def _column_names(table: Table, levels: sparse.csr_matrix) -> NDArray:
    return np.asarray(table.columns, object) if isinstance(table, pd.DataFrame) else np.arange(levels.shape[1])


def as_levels(table: Any) -> sparse.csr_matrix:
    """Return a copy of a dense, sparse or DataFrame table of whole counts as canonical CSR."""
    if isinstance(table, pd.DataFrame):
        if text := [name for name, dtype in table.dtypes.items() if not pd.api.types.is_numeric_dtype(dtype)]:
            raise ValueError(f"X has columns that are not numbers: {text}. Drop them or make them the index.")
        table = table.to_numpy(np.float64, na_value=np.nan)
    table = table if sparse.issparse(table) else np.asarray(table)
    if table.ndim != 2 or min(table.shape) < 2 or table.dtype.kind not in "biuf":
        raise ValueError(
            f"X must be a numeric table of at least 2 rows and 2 columns, not {table.dtype} of shape "
            f"{table.shape}. For an AnnData, use {func('tl.bridge')}."
        )
    check_genes(table.shape[1])
    table = table.tocsr() if sparse.issparse(table) else table
    firsts = range(0, table.shape[0], _ROWS_AT_ONCE)
    return sparse.vstack([_checked(table[first : first + _ROWS_AT_ONCE]) for first in firsts], format="csr")


def _checked(rows: Any) -> sparse.csr_matrix:
    part = sparse.csr_matrix(rows.astype(np.float64))
    part.sum_duplicates()
    part.eliminate_zeros()
    if not np.isfinite(part.data).all():
        raise ValueError("X holds NaN or infinite values. Leave those rows or columns out.")
    if (part.data < 0).any():
        raise ValueError("X holds negative values, but the model is for counts. Give the unscaled counts.")
    if (part.data % 1).any():
        raise ValueError("X holds fractions, but the model is for whole counts. Give raw counts, or bin them first.")
    check_level(part.data.max(initial=0), "bin the counts first")
    return part.astype(np.uint16)
