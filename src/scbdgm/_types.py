"""Named types of the public arguments."""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Label: TypeAlias = str | int | float | bool
"""A value of an ``obs`` column, such as a group; ``1``, ``1.0`` and ``"1"`` are the same label."""

Mask: TypeAlias = str | NDArray[np.bool_] | pd.Series | Iterable[bool]
"""True or False for each row of ``obs`` or ``var``, or the name of such a column."""

Genes: TypeAlias = Iterable[str] | Mask
"""Names of genes, or a mask over ``var``."""

PerGene: TypeAlias = float | ArrayLike | Mapping[str, float] | pd.Series
"""One number for all genes, or one for each: by name, or in the order of the genes."""

GeneSets: TypeAlias = Mapping[str, Iterable[str]] | pd.DataFrame
"""Lists of genes by name, or a table with the columns ``source`` (the set), ``target`` (the gene) and any
signed ``weight``."""

Seed: TypeAlias = int | np.random.Generator | None
"""A seed or a generator; None draws a fresh seed."""

Unit: TypeAlias = Literal["cell", "donor"]
"""What a comparison counts as independent."""

Evidence: TypeAlias = Literal["direct", "state", "shared", "weak"]
"""What an edge rests on."""

# Which stored comparisons a reader takes: those of two groups and of terms alike, the former if any, or only those.
ComparisonKind: TypeAlias = Literal["any", "groups first", "groups"]
Verdict: TypeAlias = Literal["replicated", "not replicated", "opposite", "undecided"]
ContrastKind: TypeAlias = Literal["groups", "ends", "interaction", "joint"]
"""What an effect is: the difference of two groups or of a term's two ends, an interaction's coefficient, or the range
of a term with several columns, which has no direction."""


class Client(Protocol):
    """A ``dask.distributed.Client``, named without importing the optional dependency."""

    @property
    def scatter(self) -> Callable[..., object]:
        """Sends data to the workers."""

    @property
    def submit(self) -> Callable[..., object]:
        """Runs a task on one of them."""
