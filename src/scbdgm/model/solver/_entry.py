"""The one kernel that takes Newton steps. Numba would compile all of the solver again for each further one."""

import numpy as np
from numpy.typing import NDArray

from ..._jit import kernel
from ..kernels._regressors import Regressors
from ..kernels._tiles import Layout, Runs
from ._block import Block
from ._newton import Control
from ._refit_block import Estimates, refit_block
from ._working_set import solve_block

NO_REFIT = Estimates.zeros(Runs(*np.zeros((3, 0), np.int64)), 0, 0), np.empty(0, np.uint8)


@kernel
def fit_block(
    regressors: Regressors,
    layout: Layout,
    block: Block,
    penalties: NDArray,
    control: Control,
    estimates: Estimates,
    room: NDArray,
    follow_noise: bool,
) -> NDArray:
    """Run `refit_block`, or `solve_block` if ``estimates, room`` are `NO_REFIT`; return which nodes converged."""
    if len(estimates.samples.labels):
        return refit_block(regressors, layout, block, penalties, control, estimates, room)
    return solve_block(regressors, layout, block, penalties, follow_noise, control)
