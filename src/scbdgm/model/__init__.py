"""The model on plain arrays: families, losses, solver, tuning, inference and the estimator."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._estimator import BRIDGE

__all__ = ["BRIDGE"]


def __getattr__(name: str) -> Any:
    # The estimator needs scikit-learn, which is slow to import and which `tl` does without.
    if name == "BRIDGE":
        from ._estimator import BRIDGE

        return BRIDGE
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
