"""Sizes and words that all plots share."""

from typing import Any

from .._words import at_fdr, counted, rounded

SMALL, NORMAL, LARGE = 7.0, 8.5, 10.0
PAGE = (8.2, 11.0)  # in inches: what A4 and Letter paper both hold
Z_95 = 1.96  # standard errors to each side of a 95% interval
# Names are text, whatever `$` or `_` they hold.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def decimal(value: float) -> str:
    """Write "0.31" or "0.004", with a true minus sign."""
    return rounded(value).replace("-", "\N{MINUS SIGN}")


def signed(change: float) -> str:
    """Write "+0.31"."""
    return "+" * bool(change > 0) + decimal(change)


def top_of(n_shown: int, n_all: int, noun: str, fdr: float | None) -> str:
    """Write "top 100 of 412 edges at FDR 5%"."""
    return f"{f'top {n_shown:,} of ' if n_shown < n_all else ''}{counted(n_all, noun)} {at_fdr(fdr)}"


def shortened(name: str, length: int = 30) -> str:
    """Cut the middle out of a name that would crowd out the plot."""
    return name if len(name) <= length else f"{name[: length // 2]}\N{HORIZONTAL ELLIPSIS}{name[1 - length // 2 :]}"
