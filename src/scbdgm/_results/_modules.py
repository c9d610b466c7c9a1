"""One set of modules, to be drawn."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from .. import _store
from ..get._modules import about_modules, member_table


@dataclass(frozen=True)
class ModulesView:
    """Two views of the same stored modules are equal."""

    _stored: _store.Modules
    _var_names: pd.Index = field(compare=False)

    @classmethod
    def of(cls, stored: _store.Modules | None, var_names: pd.Index) -> ModulesView | None:
        """Return None where no modules are stored."""
        return None if stored is None else cls(stored, var_names)

    @property
    def are_given(self) -> bool:
        """Whether they are the user's gene sets."""
        return bool(self._stored.are_given)

    @cached_property
    def about(self) -> pd.DataFrame:
        """Each module's ``n_listed``, ``technical`` kind and any ``label``, by name and in their order."""
        return about_modules(self._stored)

    @cached_property
    def members(self) -> pd.DataFrame:
        """The ``module``, ``gene`` and ``weight`` of each member that ``var`` still has."""
        is_present = _store.find_in(self._var_names, self._stored.genes["name"]) >= 0
        return member_table(self._stored)[is_present[self._stored.members["gene"]]].reset_index(drop=True)

    @property
    def are_of_one_subset(self) -> bool:
        """Whether a module of the same name in another subset may have other genes."""
        return not (self._stored.are_shared or self._stored.are_given)
