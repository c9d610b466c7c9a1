"""``exp`` and ``log`` in float32 arithmetic alone: a call into the C library would stop vectorisation."""

import numpy as np

from ..._jit import kernel

f32 = np.float32
_LOG_2 = f32(np.log(2))
_LOG2_E = f32(1 / np.log(2))
_EXP_SERIES = tuple(f32(1 / factorial) for factorial in (720, 120, 24, 6, 2, 1, 1))
_ATANH_SERIES = tuple(f32(2 / power) for power in (7, 5, 3, 1))
_SQRT_HALF_BITS = int(f32(np.sqrt(0.5)).view(np.int32))


@kernel
def exp(x: np.float32) -> np.float32:
    """Return ``exp(x)`` to float32 accuracy, for ``x`` within 80 of zero."""
    doublings = np.floor(x * _LOG2_E + f32(0.5))
    rest = x - doublings * _LOG_2
    series = f32(1 / 5040)
    for term in _EXP_SERIES:
        series = series * rest + term
    return series * np.int32((np.int32(doublings) + 127) << 23).view(np.float32)


@kernel
def log(x: np.float32) -> np.float32:
    """Return ``log(x)`` to float32 accuracy, for positive normal ``x``."""
    bits = f32(x).view(np.int32)
    doublings = np.int32((bits - _SQRT_HALF_BITS) >> 23)
    rest = np.int32(bits - (doublings << 23)).view(np.float32)
    ratio = (rest - f32(1)) / (rest + f32(1))
    series = f32(2 / 9)
    for term in _ATANH_SERIES:
        series = series * ratio * ratio + term
    return series * ratio + f32(doublings) * _LOG_2
