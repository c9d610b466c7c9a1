"""``exp`` and ``log`` of lanes, in float32 arithmetic alone: the C library takes one value at a time."""

import math

from ..._jit import inlined
from ._lanes import Lanes, exponent, floor, power_of_two

_LOG_2, _SQRT_2 = math.log(2), math.sqrt(2)


@inlined
def exp(x: Lanes) -> Lanes:
    """Return ``exp(x)`` to float32 accuracy, for ``x`` within 80 of zero."""
    doublings = floor(x * (1 / _LOG_2) + 0.5)
    r = x - doublings * _LOG_2  # exp(x) = 2**doublings * exp(r), with |r| < 0.35
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))))))
    return series * power_of_two(doublings)


@inlined
def log(x: Lanes) -> Lanes:
    """Return ``log(x)`` to float32 accuracy, for positive normal ``x``."""
    doublings = exponent(x * _SQRT_2)
    rest = x * power_of_two(0 - doublings)  # between 0.7 and 1.42
    ratio = (rest - 1) / (rest + 1)  # log(rest) = 2 atanh(ratio)
    square = ratio * ratio
    series = 2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9))))
    return series * ratio + doublings * _LOG_2
