"""How a network is estimated: the loss, the choice of penalty and the solver's tolerance."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from ..._checks import check_choice, check_positive
from ..._messages import arg
from .._losses import Loss


@dataclass(frozen=True)
class SolverSettings:
    """The options of :class:`scbdgm.BRIDGE` that do not depend on the data, checked."""

    loss: str = "score_matching"
    lam: float | str = "auto"
    lam_factor: float = 1.0
    cv_rule: str = "min"
    cv_lams: Any = None
    tol: float = 1e-3
    max_iter: int = 200

    def __post_init__(self) -> None:
        check_choice("loss", self.loss, get_args(Loss))
        check_choice("cv_rule", self.cv_rule, ("min", "1se"))
        check_positive("tol", self.tol)
        check_positive("max_iter", self.max_iter, whole=True)
        is_rule = isinstance(self.lam, str) and self.lam in ("auto", "cv", "rate")
        if not (is_rule or (isinstance(self.lam, Real) and 0 <= self.lam < np.inf)):
            raise ValueError(f"{arg('lam')} must be 'auto', 'cv', 'rate' or a number of at least 0, not {self.lam!r}.")
        check_positive("lam_factor", self.lam_factor)
        if self.lam_factor != 1 and self.lam not in ("auto", "rate"):
            raise ValueError(
                f"{arg('lam_factor')} applies to {arg('lam', 'auto')} and {arg('lam', 'rate')} only. Leave it out."
            )
        if self.lam != "cv" and (self.cv_lams is not None or self.cv_rule != "min"):
            raise ValueError(
                f"{arg('cv_lams')} and {arg('cv_rule')} apply to {arg('lam', 'cv')} only. Set that, or leave them out."
            )
        if self.cv_lams is not None:
            check_lams("cv_lams", self.cv_lams)


def check_lams(name: str, lams: Any) -> NDArray[np.float64]:
    """Return a sequence of penalties as an array."""
    values = np.asarray(lams)
    if (
        values.ndim != 1
        or not values.size
        or values.dtype.kind not in "iuf"
        or not np.all((values >= 0) & (values < np.inf))
    ):
        raise ValueError(f"{arg(name)} must be a sequence of numbers of at least 0, not {lams!r}.")
    return values.astype(np.float64)
