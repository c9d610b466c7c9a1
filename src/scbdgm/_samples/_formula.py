"""Reads a formula: its terms, the variables and the columns of each, and whether it is safe to run."""

import ast
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._messages import arg, logger, some

# All that a formula may call where it is not the user's own code, as on the command line.
TRANSFORMS = ("C", "bs", "center", "cr", "log", "log10", "log2", "poly", "scale")
_QUOTED = re.compile(r"`([^`]*)`")


def parse(formula: object, argument: str, columns: Collection[str]) -> list[Any]:
    """Return the formula's terms without the intercept. Nothing in it is run."""
    from formulaic import Formula, SimpleFormula  # slow to import
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise TypeError(f"{arg(argument)} must be text, such as 'age' or '~ age + sex', not {type(formula).__name__}.")
    hint = "Join columns by + or *, and put a name with spaces or signs in `backticks`. Donors need no term."
    try:
        parsed = Formula(f"`{formula}`" if formula in columns and "`" not in formula else formula)
    except (FormulaicError, SyntaxError, ValueError, IndexError) as error:
        cause, *_ = str(error).split("\n")
        raise ValueError(f"{arg(argument)} cannot be read: {cause} {hint}") from error
    if not isinstance(parsed, SimpleFormula):
        raise ValueError(f"{arg(argument)} must have nothing before the ~, and no |. {hint}")
    return [term for term in parsed if str(term) != "1"]


def variables(term: Any, columns: Collection[str]) -> list[str]:
    """Return the columns that a term uses."""
    names = []
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            nodes = list(ast.walk(_tree(factor.expr)))
            words = [node.id for node in nodes if isinstance(node, ast.Name)]
            words += [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
            names += [word for word in words if word in columns]
    return list(dict.fromkeys(names))


def choose_terms(term: str, formula: str | None, columns: Collection[str]) -> tuple[Any, list[Any]]:
    """Return the tested term, and those to adjust for."""
    asked = parse(term, "term", columns)
    if len(asked) != 1:
        raise ValueError(
            f"{arg('term')} must be one term, such as 'age' or 'age:sex'. Put the others in {arg('design')}."
        )
    if not (wanted := set(variables(asked[0], columns))):
        raise ValueError(f"{term!r} uses no column of `adata.obs`. The columns are: {some(columns, 20)}.")
    if formula is None:
        # An interaction means nothing without the terms within it.
        formula = " * ".join(
            f"`{one.expr}`" if one.eval_method.value == "lookup" else one.expr for one in asked[0].factors
        )
    terms = parse(formula, "design", ())
    # "pseudotime" also stands for "cr(pseudotime, df=4)".
    alike = [one for one in terms if one == asked[0]] or [
        one for one in terms if set(variables(one, columns)) == wanted
    ]
    if len(alike) != 1:
        raise ValueError(f"{arg('term')} must be one of the terms of {arg('design')}: {some(terms, 20)}.")
    if twins := [one for one in terms if one != alike[0] and set(variables(one, columns)) == wanted]:
        raise ValueError(
            f"{alike[0]} cannot be tested apart from {some(twins)}. Join them in one term of {arg('design')}, such as "
            "poly(age, 2) or cr(age, df=3)."
        )
    wider = [one for one in terms if set(one.factors) > set(alike[0].factors)]
    if wider:
        logger.warning(f"{term} is tested on average, without {some(wider)}. Test that as a term of its own.")
    return alike[0], [one for one in terms if one != alike[0] and one not in wider]


def evaluate(terms: list[Any], data: pd.DataFrame, context: Mapping[str, Any]) -> dict[Any, pd.DataFrame]:
    """Return each term's columns of the model matrix."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        matrix = Formula(["1", *terms]).get_model_matrix(data, context=context, output="numpy", na_action="ignore")
    except (FormulaicError, TypeError, AttributeError, KeyError) as error:
        raise ValueError(f"{arg('design')} cannot be evaluated: {error}") from error
    table = pd.DataFrame(np.asarray(matrix, np.float64), columns=matrix.model_spec.column_names)
    blocks = {term: table.iloc[:, matrix.model_spec.term_indices[term]] for term in terms}
    if faulty := [term for term, block in blocks.items() if not np.isfinite(block.to_numpy()).all()]:
        raise ValueError(
            f"{some(faulty)} is not finite for every cell, as the logarithm of 0 is not. Change {arg('design')}."
        )
    return blocks


def check_runs_no_code(formula: str, argument: str) -> None:
    """Refuse anything but names of columns, and `TRANSFORMS` of them with plain arguments."""
    for term in parse(formula, argument, ()):
        for factor in term.factors:
            if factor.eval_method.value == "python" and not _is_plain(_tree(factor.expr, arg(argument))):
                raise ValueError(
                    f"{arg(argument)} may hold only columns and the transforms {some(TRANSFORMS, 20)}, and "
                    f"{factor.expr!r} is something else. Add it to the annotations as a column."
                )


def _tree(code: str, formula: str = "The formula") -> ast.expr:
    """Parse a factor, with names in backticks as strings."""
    try:
        return ast.parse(_QUOTED.sub(lambda name: repr(name[1]), code), mode="eval").body
    except SyntaxError as error:
        raise ValueError(f"{formula} cannot be read at {code!r}. Check its quotes and backticks.") from error


def _is_plain(node: ast.expr) -> bool:
    if isinstance(node, ast.Call):
        is_known = isinstance(node.func, ast.Name) and node.func.id in TRANSFORMS
        return is_known and all(map(_is_plain, [*node.args, *(keyword.value for keyword in node.keywords)]))
    if isinstance(node, ast.List | ast.Tuple):
        return all(map(_is_plain, node.elts))
    if isinstance(node, ast.Constant):
        # A backtick inside quotes, or quotes inside backticks, could be split otherwise when the formula runs.
        return not re.search(r"""['"`\\]""", str(node.value))
    return isinstance(node, ast.Name) or (isinstance(node, ast.UnaryOp) and _is_plain(node.operand))
