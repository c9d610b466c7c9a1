"""The paper's simulations: the cases of each, and what is done with one sample."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

import scbdgm as bd
from scbdgm.model.solver._tuning import choose_lam

from ._cases import MODELS, UNBOUNDED, Case, rate, score
from ._likelihood import poisson_path

Constants = Mapping[tuple[str, str, str], float]  # C1 by graph, model and method
Rows = Iterator[dict[str, Any]]

LOSSES = ("score_matching", "pseudolikelihood")
SIZES = tuple(range(200, 2001, 200))
FEW_SIZES = (200, 400, 800, 1400, 2000)
DIMENSIONS = (50, 100, 150, 200)
PILOT_CONSTANTS = np.geomspace(1, 0.04, 24).round(3)


@dataclass(frozen=True)
class Experiment:
    """``trial`` scores one sample of one case; ``kind`` decides how often."""

    kind: Literal["pilot", "table", "curve"]
    trial: Callable[[Case, bd.sim.BDGM, NDArray, Constants], Rows]
    cases: Sequence[Case]
    needs_glum: bool = False


def over_constants(case: Case, truth: bd.sim.BDGM, counts: NDArray, constants: Constants) -> Rows:
    lams = PILOT_CONSTANTS * rate(*counts.shape)
    paths = {"score_matching": case.estimator().path(counts, lams)}
    if case.bound == UNBOUNDED:
        paths["poisson"] = poisson_path(counts, lams)
    for method, path in paths.items():
        for constant, fit in zip(PILOT_CONSTANTS, path, strict=True):
            yield {"method": method, "c1": constant, **score(fit, truth, counts)}


def at_rate(case: Case, truth: bd.sim.BDGM, counts: NDArray, constants: Constants) -> Rows:
    constant = constants[case.graph, case.model, "score_matching"]
    fit = case.estimator(lam="rate", lam_factor=constant).fit(counts)
    yield {"method": "score_matching", **score(fit, truth, counts), "at_bound": np.mean(counts == case.bound)}


def against_likelihood(
    case: Case, truth: bd.sim.BDGM, counts: NDArray, constants: Constants, *, methods: Sequence[str] = ("poisson",)
) -> Rows:
    yield from at_rate(case, truth, counts, constants)
    lam = constants["A, negative", "BPGM", "poisson"] * rate(*counts.shape)
    for method in methods:
        [fit] = poisson_path(counts, [lam], nonpositive=method == "poisson_nonpositive")
        yield {"method": method, **score(fit, truth, counts)}


def by_cv(case: Case, truth: bd.sim.BDGM, counts: NDArray, constants: Constants) -> Rows:
    for loss in LOSSES:
        fit = case.estimator(loss, lam="cv").fit(counts)
        yield {"method": loss, "tuning": "cv", **score(fit, truth, counts)}
        # What cv_rule="1se" does, without a second pass over the folds.
        fit = case.estimator(loss, lam=choose_lam(fit.cv_results_, "1se")).fit(counts)
        yield {"method": loss, "tuning": "1se", **score(fit, truth, counts)}


def by_oracle(case: Case, truth: bd.sim.BDGM, counts: NDArray, constants: Constants) -> Rows:
    for loss in LOSSES:
        path = case.estimator(loss).path(counts)
        best = min(path, key=lambda fit: np.abs(fit.theta_ - truth.theta).sum())
        auc = bd.sim.path_auc((fit.theta_ for fit in path), truth.theta)
        yield {"method": loss, "tuning": "oracle", **score(best, truth, counts), "auc": auc}


def by_cv_and_oracle(case: Case, truth: bd.sim.BDGM, counts: NDArray, constants: Constants) -> Rows:
    yield from by_cv(case, truth, counts, constants)
    yield from by_oracle(case, truth, counts, constants)


def _grid(graphs: Sequence[str], shapes: Mapping[int, tuple[int, ...]], bounds: Sequence[int] = (5,)) -> list[Case]:
    return [
        Case(graph, model, p, sizes, bound)
        for graph, model, (p, sizes), bound in product(graphs, MODELS, shapes.items(), bounds)
    ]


_MSE_SHAPES = {100: (400, 1000, 2000), 50: (1200,), 150: (1200,), 200: (1200,)}
_A4_GRAPHS = ("Case 1", "Case 2")

EXPERIMENTS = {
    "pilot": Experiment(
        "pilot",
        over_constants,
        [*_grid(["A", "B", "random"], {100: (1000,)}), Case("A, negative", "BPGM", 100, (1000,), UNBOUNDED)],
        needs_glum=True,
    ),
    "consistency": Experiment("curve", at_rate, _grid(["A", "B"], dict.fromkeys(DIMENSIONS, SIZES))),
    "mse": Experiment("table", at_rate, _grid(["A", "B"], _MSE_SHAPES)),
    "sensitivity": Experiment("curve", over_constants, _grid(["A", "B"], {100: (1000,)})),
    "negative_edges": Experiment(
        "curve",
        against_likelihood,
        [Case("A, negative", "BPGM", p, FEW_SIZES, UNBOUNDED) for p in DIMENSIONS],
        needs_glum=True,
    ),
    "positive_edges": Experiment(
        "table",
        partial(against_likelihood, methods=("poisson", "poisson_nonpositive")),
        [Case("A", "BPGM", 50, (1000,))],
        needs_glum=True,
    ),
    "losses": Experiment("table", by_cv_and_oracle, _grid(["A"], {150: (1000,)})),
    "bnb2_weight": Experiment("table", by_oracle, [Case("A, weight 0.1", "BNB2", 150, (1000,))]),
    "cases_oracle": Experiment("table", by_oracle, _grid(_A4_GRAPHS, dict.fromkeys((50, 200), (200, 500, 1000, 2000)))),
    "cases_cv": Experiment(
        "table",
        by_cv,
        [
            Case(graph, model, 50, (600, 2000) if model == "BNB1" else (600,))
            for graph in _A4_GRAPHS
            for model in MODELS
        ],
    ),
    "random_graphs": Experiment("curve", at_rate, _grid(["random"], dict.fromkeys(DIMENSIONS, SIZES))),
    "bounds": Experiment("curve", at_rate, _grid(["A", "B"], {150: FEW_SIZES}, range(3, 8))),
}
