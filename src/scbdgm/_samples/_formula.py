"""Reads a formula: which term is tested, which are adjusted for, and whether it is safe to run."""

import re
from collections.abc import Collection
from itertools import combinations
from typing import Any

from .._messages import arg, logger, some
from ._expression import TRANSFORMS, Expression

_BACKTICKS = "Put a name with spaces, dots or signs in `backticks`."


def parse(formula: object, argument: str, columns: Collection[str]) -> list[Any]:
    """Return the formula's terms without the intercept. Nothing in it is run."""
    from formulaic import Formula, SimpleFormula  # slow to import
    from formulaic.errors import FormulaicError
    from formulaic.parser.types import Term

    if not isinstance(formula, str):
        raise TypeError(f"{arg(argument)} must be text, such as 'age' or '~ age + sex', not {type(formula).__name__}.")
    hint = f"Join columns by + or *. {_BACKTICKS} Donors need no term."
    try:
        parsed = Formula(f"`{formula}`" if formula in columns and "`" not in formula else formula)
    except (FormulaicError, SyntaxError, ValueError, IndexError) as error:
        cause, *_ = str(error).split("\n")
        raise ValueError(f"{arg(argument)} cannot be read: {cause} {hint}") from error
    if not isinstance(parsed, SimpleFormula):
        raise ValueError(f"{arg(argument)} must have nothing before the ~, and no |. {hint}")
    # A constant factor, as the intercept is, changes no test.
    factors = [[one for one in term.factors if one.eval_method.value != "literal"] for term in parsed]
    terms = [Term(own) for own in factors if own]
    _check_names_are_whole(formula, terms, argument, columns)
    return terms


def is_column(factor: Any) -> bool:
    """Tell whether a factor is a bare name, or else code."""
    return bool(factor.eval_method.value == "lookup")


def variables(term: Any, columns: Collection[str]) -> list[str]:
    """Return the columns that a term uses."""
    return list(dict.fromkeys(name for factor in term.factors for name in _variables(factor, columns)))


def choose_terms(term: str, formula: str | None, columns: Collection[str]) -> tuple[Any, list[Any]]:
    """Return the tested term, and those to adjust for. Every interaction comes with the terms within it."""
    asked = parse(term, "term", columns)
    if len(asked) != 1:
        raise ValueError(
            f"{arg('term')} must be one term, such as 'age' or 'age:sex'. Put the others in {arg('design')}."
        )
    if not (wanted := set(variables(asked[0], columns))):
        raise ValueError(f"{term!r} uses no column of `adata.obs`. The columns are: {some(columns, 20)}.")
    terms = asked if formula is None else parse(formula, "design", columns)
    # "pseudotime" also stands for "cr(pseudotime, df=4)".
    inner = [one for one in _terms_within(terms) if one not in terms]
    of_columns = [one for one in (*terms, *inner) if set(variables(one, columns)) == wanted]
    alike = [one for one in of_columns if one in terms] or of_columns
    chosen = [one for one in terms if one == asked[0]] or alike
    if len(chosen) != 1:
        raise ValueError(f"{arg('term')} must be one of the terms of {arg('design')}: {some(terms, 20)}.")
    [tested] = chosen
    if twins := [one for one in alike if one != tested]:
        raise ValueError(
            f"{tested} cannot be tested apart from {some(twins)}. Join them in one term of {arg('design')}, such as "
            "poly(age, 2) or cr(age, df=3)."
        )

    def holds_tested(one: Any) -> bool:
        return _by_factor(one, columns) >= _by_factor(tested, columns)

    if wider := [one for one in terms if one != tested and holds_tested(one)]:
        logger.warning(f"{term} is tested on average, without {some(wider)}. Test that as a term of its own.")
    added = [one for one in inner if not holds_tested(one)]
    if added and formula is not None:
        logger.warning(
            f"Added {some(added)} to {arg('design')}: an interaction means nothing without its main effects."
        )
    return tested, [*added, *(one for one in terms if not holds_tested(one))]


def check_runs_no_code(formula: str, argument: str) -> None:
    """Refuse anything but names of columns, and arithmetic and `TRANSFORMS` of them."""
    for term in parse(formula, argument, ()):
        for factor in term.factors:
            if not (is_column(factor) or Expression(factor.expr).is_plain):
                raise ValueError(
                    f"{arg(argument)} may hold only columns, arithmetic and the transforms {some(TRANSFORMS, 20)}, and "
                    f"{factor.expr!r} is something else. {_BACKTICKS} Or add it to the annotations as a column."
                )


def _variables(factor: Any, columns: Collection[str]) -> list[str]:
    return [factor.expr] if is_column(factor) else Expression(factor.expr).variables(columns)


def _by_factor(term: Any, columns: Collection[str]) -> set[frozenset[str]]:
    """Return the columns of each factor, in which ``sex`` and ``C(sex)`` are alike."""
    return {frozenset(_variables(factor, columns)) for factor in term.factors}


def _terms_within(terms: list[Any]) -> list[Any]:
    parts = [
        type(term)(factors)
        for term in terms
        for size in range(1, len(term.factors))
        for factors in combinations(term.factors, size)
    ]
    return list(dict.fromkeys(parts))


def _check_names_are_whole(formula: str, terms: list[Any], argument: str, columns: Collection[str]) -> None:
    """Refuse a formula that takes a column's name apart, as it would "age-group" into age less group."""
    bare = re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'""", " ", formula)
    used = {name for term in terms for name in variables(term, columns)}
    for name in map(str, columns):
        parts = re.split(r"[.-]+", name)
        is_meant = name in used or used.issuperset(parts)
        if len(parts) > 1 and all(parts) and not is_meant and re.search(rf"(?<![\w.]){re.escape(name)}\b", bare):
            raise ValueError(f"In {arg(argument)}, put the column's name in backticks: `{name}`.")
