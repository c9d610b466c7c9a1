"""The settings of a fit: one record, from the call of ``tl.bridge`` to the report's methods.

A new setting is a field here and an argument of that name. It is then stored, read back and reported. Its default
must be what the fits of earlier releases did.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from numbers import Integral
from typing import Any, get_args

import numpy as np

from ._checks import check_choice, check_positive, is_word
from ._messages import arg, warn
from .model._family import Family
from .model.solver._settings import SolverSettings

# No ceiling: cell types differ tenfold in size, and the fit adjusts for depth.
DEFAULT_QC = (1 / 20, np.inf)
PAPER_QC = (1 / 20, 2.0)
DEFAULT_N_GENES = 300
_RECIPES: dict[str | None, dict[str, Any]] = {
    None: {"target_sum": "median", "max_count": "auto", "adjust_depth": True, "dispersion": "auto", "lam": "auto"},
    "paper": {"target_sum": "max", "max_count": "max", "adjust_depth": False, "dispersion": 1.0, "lam": "cv"},
}


@dataclass(frozen=True, kw_only=True)
class Settings(SolverSettings):
    """The arguments of ``tl.bridge``, checked, with the recipe's defaults filled in."""

    gene_symbols: str | None = None
    layer: str | None = None
    groupby: str | None = None
    within: str | None = None
    sample_key: str | None = None
    covariates: Sequence[str] = ()
    library_size: str | None = None
    n_genes: int | None = None  # to take from `select_genes`
    include: Any = ()  # in any form at the call, and as `var_names` once the genes are looked up
    qc: Any = True
    normalize: bool = True
    target_sum: float | str | None = None
    max_count: Any = "auto"
    min_cells: int
    adjust_depth: bool = False
    family: Family = "nb"
    dispersion: Any = None
    recipe: str | None = None
    rng: Any = None
    # What follows from the arguments. It is stored, because the rules have differed between releases.
    log_levels: bool = False
    estimated_depth: bool = False  # or else depth is the library size
    antibody_depth: bool = False  # whether antibodies were fitted, and their own depth adjusted for
    counts: str = ""  # where they were
    version: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("family", self.family, get_args(Family))
        check_positive("min_cells", self.min_cells, whole=True)
        qc_factors(self.qc)
        if self.n_genes is not None:
            check_positive("n_genes", self.n_genes, whole=True)
        for name in ("normalize", "adjust_depth"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ValueError(f"{arg(name)} must be True or False, not {value!r}.")
        if self.target_sum is not None and not self.normalize:
            raise ValueError(f"{arg('target_sum')} has no effect with {arg('normalize', False)}. Leave one out.")
        if isinstance(self.target_sum, str):
            check_choice("target_sum", self.target_sum, ("median", "max"))
        elif self.target_sum is not None:
            check_positive("target_sum", self.target_sum)

    @classmethod
    def of_call(cls, arguments: Mapping[str, Any]) -> Settings:
        """Take the settings from a public function's arguments, in which None asks for the recipe's default."""
        given = {item.name: arguments[item.name] for item in fields(cls) if item.name in arguments}
        given = {name: value for name, value in given.items() if value is not None or name not in _RECIPES[None]}
        check_choice("recipe", given.get("recipe"), list(_RECIPES))
        chosen = _RECIPES[given.get("recipe")] | given
        if not chosen["normalize"]:
            chosen["target_sum"] = given.get("target_sum")
        if is_word(chosen.get("family"), "poisson"):
            if not is_word(given.get("dispersion", "auto"), "auto"):
                warn(f"{arg('dispersion')} has no effect with {arg('family', 'poisson')}. Leave one of them out.")
            chosen["dispersion"] = None
        if chosen.get("recipe") == "paper" and isinstance(chosen["qc"], bool | np.bool_) and chosen["qc"]:
            chosen["qc"] = PAPER_QC
        if arguments["genes"] is None and chosen.get("within") is not None and chosen["n_genes"] is None:
            chosen["n_genes"] = DEFAULT_N_GENES
        settings = cls(**chosen)
        wants_estimate = settings.adjust_depth or (settings.normalize and not settings.as_in_paper)
        return replace(
            settings,
            log_levels=bool(settings.normalize) and is_word(settings.max_count, "auto"),
            estimated_depth=settings.library_size is None and bool(wants_estimate),
            version=release(),
        )

    @property
    def as_in_paper(self) -> bool:
        """Whether each group is preprocessed on its own, by its plain totals."""
        return self.recipe == "paper"

    @property
    def uses_depth(self) -> bool:
        """Whether a cell's depth is taken into account at all."""
        return bool(self.normalize or self.adjust_depth)

    @property
    def adjusted_columns(self) -> list[str]:
        """The columns of ``obs`` for which a fit adjusts: the covariates, then the donors."""
        return list(dict.fromkeys([*self.covariates, *filter(None, [self.sample_key])]))

    def plain_values(self) -> dict[str, Any]:
        """Return the settings that were made, as files can hold them. Values per gene stay with the genes."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        for name in ("max_count", "dispersion"):
            if np.ndim(values[name]) or isinstance(values[name], Mapping):
                values[name] = "per gene"
        values["qc"] = qc_factors(self.qc)
        values["covariates"] = list(self.covariates) or None
        values["include"] = list(self.include) or None
        values["rng"] = self.rng if isinstance(self.rng, Integral | str) else None
        return {name: value for name, value in values.items() if value is not None}


def qc_factors(qc: Any) -> tuple[float, float]:
    """Return the multiples of the median between which cells are kept."""
    if isinstance(qc, bool | np.bool_):
        return DEFAULT_QC if qc else (0.0, np.inf)
    factors = np.asarray(qc)
    if factors.shape != (2,) or factors.dtype.kind not in "iuf" or not 0 <= factors[0] < factors[1]:
        raise ValueError(
            f"{arg('qc')} must be True, False or two rising multiples of the median such as (0.1, 3), not {qc!r}."
        )
    return float(factors[0]), float(factors[1])


@cache
def release() -> str:
    """Return the version of this package."""
    try:
        return version("scbdgm")
    except PackageNotFoundError:
        return "unknown"  # run from a source tree that is not installed
