"""The simulated settings, and how a fit is scored against them."""

import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import scbdgm as bd

MODELS = {
    "BPGM": {"family": "poisson"},
    "BNB1": {"family": "nb", "dispersion": 1.0},
    "BNB2": {"family": "nb", "dispersion": 2.0},
}
# With only negative edges no conditional mean exceeds exp(0.1), so this bound cuts off less than 1e-19.
UNBOUNDED = 20


class Fit(NamedTuple):
    """What is scored of an estimator, under the names of :class:`scbdgm.BRIDGE`."""

    coef_: NDArray
    alpha_: NDArray
    converged_: NDArray


@dataclass(frozen=True)
class Case:
    """A model, and the sample sizes at which it is fitted."""

    graph: str
    model: str
    p: int
    sizes: tuple[int, ...]
    bound: int = 5

    def draw(self, experiment: str, repeat: int) -> tuple[bd.sim.BDGM, NDArray]:
        """Return the true model and one sample, whose first n rows serve as the sample of size n.

        Every experiment, the pilot too, has seeds of its own, and none depends on what else is run.
        """
        label = f"{experiment}/{self.graph}/{self.model}/{self.p}/{self.bound}"
        rng = np.random.default_rng([zlib.crc32(label.encode()), repeat])
        build, options = {
            "A": (bd.sim.scenario_a, {}),
            "A, weight 0.1": (bd.sim.scenario_a, {"weight": 0.1}),
            "A, negative": (bd.sim.scenario_a, {"weight": -0.3}),
            "B": (bd.sim.scenario_b, {}),
            "random": (bd.sim.erdos_renyi, {"rng": rng}),
            "Case 1": (bd.sim.all_negative, {"rng": rng}),
            "Case 2": (bd.sim.hub, {}),
        }[self.graph]
        truth = build(self.p, max_count=self.bound, **MODELS[self.model], **options)
        return truth, truth.sample(max(self.sizes), rng=rng)

    def estimator(self, loss: str = "score_matching", **options: Any) -> bd.BRIDGE:
        """Return BRIDGE for the true family. As in the paper, its bound is the largest count seen."""
        return bd.BRIDGE(**MODELS[self.model], max_count="auto", loss=loss, n_jobs=1, **options)


def rate(n: Any, p: Any) -> Any:
    """Return the rate of the paper's Theorem 1."""
    return np.sqrt(np.log(np.maximum(n, p)) / n)


def score(fit: bd.BRIDGE | Fit, truth: bd.sim.BDGM, counts: NDArray) -> dict[str, float]:
    """Score the symmetrised network, the nodewise fits and the intercepts."""
    network = bd.sim.recovery((fit.coef_ + fit.coef_.T) / 2, truth.theta)
    nodewise = bd.sim.recovery(fit.coef_, truth.theta)
    alpha_error, means = fit.alpha_ - truth.alpha, counts.mean(axis=0)
    beta_error = alpha_error + fit.coef_ @ means - truth.theta @ means
    return {
        **{name: getattr(network, name) for name in ("tpr", "fpr", "l1", "squared_l2")},
        **{f"node_{name}": getattr(nodewise, name) for name in ("tpr", "fpr", "l1")},
        "alpha_abs": np.abs(alpha_error).mean(),
        "alpha_squared": np.square(alpha_error).mean(),
        "beta_squared": np.square(beta_error).mean(),
        "unconverged": np.count_nonzero(~fit.converged_),
    }
