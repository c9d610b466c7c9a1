"""The code of one factor of a formula, such as ``log(age)``: the columns that it uses, and its value."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._input._columns import as_numbers
from .._input._labels import as_quantity

# All that a formula may call where it is not the user's own code, as on the command line.
TRANSFORMS = ("C", "I", "bs", "center", "cr", "days", "exp", "log", "log10", "log1p", "log2", "poly", "scale", "sqrt")
_PLAIN = (ast.Name, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.UnaryOp, ast.BinOp, ast.Compare)
_OPERATORS = (ast.unaryop, ast.operator, ast.cmpop, ast.expr_context)
_TEXT_OR_NAME = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")
# Marks a name that is called, which no column can be.
_CALLED = "()"
_MODULES = ("np", "pd", "contr")
_SEE_GAPS = frozenset({"fillna", "isna", "isnull", "isnan", "notna", "notnull", "nan_to_num"})
_STANDARDISE = frozenset({"scale", "standardize", "poly", "std"})


class Coded(NamedTuple):
    """What ``C`` returns."""

    labels: pd.Categorical
    contrasts: Any


class Expression:
    """A factor, whose names in backticks are names like any other."""

    def __init__(self, code: str) -> None:
        quoted = _TEXT_OR_NAME.sub(lambda match: match[1] or f"Q({match[2]!r})", code)
        try:
            self._tree = ast.fix_missing_locations(_Names().visit(ast.parse(quoted, mode="eval")))
        except SyntaxError as error:
            raise ValueError(f"The formula cannot be read at {code!r}. Check its quotes and backticks.") from error
        self._names = list(dict.fromkeys(node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name)))

    @property
    def sees_gaps(self) -> bool:
        """Whether it gives a missing value a meaning. To any other code, one would pass for False."""
        return self._calls(_SEE_GAPS)

    @property
    def standardises(self) -> bool:
        """Whether its unit depends on the samples."""
        return self._calls(_STANDARDISE)

    def _calls(self, functions: frozenset[str]) -> bool:
        methods = [node.attr for node in ast.walk(self._tree) if isinstance(node, ast.Attribute)]
        return not functions.isdisjoint([*methods, *(name.removesuffix(_CALLED) for name in self._names)])

    def variables(self, columns: Collection[str]) -> list[str]:
        """Return the columns that it uses."""
        return [name for name in self._names if name in columns]

    @property
    def is_plain(self) -> bool:
        """Whether it holds no more than columns, arithmetic and `TRANSFORMS`."""
        return all(map(_is_plain, ast.walk(self._tree.body)))

    def value(self, tables: list[pd.DataFrame], context: Mapping[str, Any]) -> Any:
        """Evaluate it in the first of these readings of a table that it can take.

        A name of the user's ``context`` goes before a transform, unless it does not work in that place.
        """
        code, transforms, errors = compile(self._tree, "<formula>", "eval"), _transforms(), []
        for known in ({**transforms, **context}, {**context, **transforms}):
            names = {name: known[bare] for name in self._names if (bare := name.removesuffix(_CALLED)) in known}
            for table in tables:
                try:
                    return eval(code, names | dict(table.items()))
                except Exception as error:  # the user's own code can raise anything
                    errors.append(error)
        raise errors[0]


class _Names(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.expr:
        match node:
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                return ast.Name(name, ast.Load())
            case ast.Call(ast.Name(name)):
                node.func = ast.Name(name + _CALLED, ast.Load())
            case ast.Call(ast.Attribute(ast.Name(name) as module)) if name in _MODULES:
                module.id = name + _CALLED
        self.generic_visit(node)
        return node


def _is_plain(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name) and node.func.id.removesuffix(_CALLED) in TRANSFORMS
    return isinstance(node, _PLAIN + _OPERATORS)


def _transforms() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS as OF_FORMULAIC  # slow to import

    ours = {"C": _coded, "days": _days, "log1p": np.log1p, "sqrt": np.sqrt, "pd": pd}
    return {**vars(builtins), **OF_FORMULAIC, **ours}


def _days(times: pd.Series) -> pd.Series:
    if (days := as_numbers(as_quantity(times))) is None:
        raise ValueError("days() takes durations, and dates such as 2024-01-31.")
    return pd.Series(days, times.index)


def _coded(data: Any, contrasts: Any = None, *, levels: Any = None, **_: object) -> Coded:
    """Stand in for formulaic's ``C``, which gives a value outside the ``levels`` the code of the first."""
    labels = pd.Categorical(data)
    return Coded(labels if levels is None else labels.set_categories(levels), contrasts)
