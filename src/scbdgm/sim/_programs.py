"""A study with donors in which gene programs change in known ways."""

from __future__ import annotations

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ._common import Seed, check_integer, named_rows
from ._conditions import study_design

_CHANGES = ("less coherent", "more active", "loses genes", "unchanged")
_PROGRAM_SIZE, _N_LOST = 15, 4
# Of a gene's log expression: its standard deviation, and the share of its variance that its program explains.
_SPREAD, _SHARED, _SHARED_IF_WEAKENED = 0.9, 0.7, 0.3
# Standard deviations between samples: of a gene's or program's log mean, and of a program's shared variance.
_MEAN_SPREAD, _SHARED_SPREAD = 0.15, 0.07
_LIBRARY_SIZE = 3000


def changed_programs(
    n_genes: int = 100, n_cells: int = 200, *, n_donors: int = 8, paired: bool = False, rng: Seed = 0
) -> AnnData:
    """Simulate a disease that changes three of four programs, each in another way.

    The counts are Poisson log-normal, with sequencing depth, and so from outside the fitted model. Each program
    is a hidden factor behind 15 genes; the other genes are independent. In disease one program is less coherent,
    one is twice as active, and one loses four genes. No gene's own distribution changes, except by that doubling.
    Samples differ in every gene's mean, and in every program's activity and coherence.

    Parameters
    ----------
    n_genes
        Number of genes, at least 60.
    n_cells
        Cells per donor and condition.
    n_donors
        Donors per condition.
    paired
        Whether the same donors give cells to both conditions.
    rng
        Seed or random generator.

    Returns
    -------
    Counts in `X` (CSR), and

    `obs["condition"]`, `obs["donor"]`, `obs["total_counts"]`
        `"control"` or `"disease"`, the donor, and the total of a transcriptome from which these genes come.
    `var["program"]`, `var["rewired"]`
        A gene's program, named by its change, and whether its own tie to that program changes.

    Examples
    --------
    >>> adata = bd.sim.changed_programs()
    >>> int(adata.var["rewired"].sum())
    19
    """
    check_integer("n_genes", n_genes, minimum=len(_CHANGES) * _PROGRAM_SIZE)
    check_integer("n_cells", n_cells, minimum=1)
    check_integer("n_donors", n_donors, minimum=1)
    samples, rng = study_design(n_donors, paired=paired), np.random.default_rng(rng)
    program = np.minimum(np.arange(n_genes) // _PROGRAM_SIZE, len(_CHANGES))
    in_control = np.where(program < len(_CHANGES), _SHARED, 0)
    in_disease = np.where(program == _CHANGES.index("less coherent"), _SHARED_IF_WEAKENED, in_control)
    in_disease[np.flatnonzero(program == _CHANGES.index("loses genes"))[:_N_LOST]] = 0
    means = rng.lognormal(0, 0.7, n_genes)
    doubled = np.where(program == _CHANGES.index("more active"), 2, 1)

    depth = rng.lognormal(0, 0.35, (len(samples), n_cells, 1))
    counts = []
    for is_disease, depths in zip(samples["condition"] == "disease", depth, strict=True):
        expression = _expression(program, in_disease if is_disease else in_control, n_cells, rng)
        counts.append(sparse.csr_matrix(rng.poisson(depths * expression * means * (doubled if is_disease else 1))))
    table = sparse.vstack(counts, format="csr", dtype=np.int32)

    obs = samples.loc[samples.index.repeat(n_cells)].set_axis(named_rows("cell", table.shape[0]).index)
    obs["total_counts"] = np.ravel(table.sum(axis=1)) + rng.poisson(_LIBRARY_SIZE * depth.ravel())
    names = pd.Categorical.from_codes(np.where(program < len(_CHANGES), program, -1), _CHANGES)
    var = named_rows("gene", n_genes).assign(program=names, rewired=in_disease != in_control)
    return AnnData(table, obs=obs, var=var)


def _expression(program: np.ndarray, shared: np.ndarray, n_cells: int, rng: np.random.Generator) -> np.ndarray:
    """Draw one sample's cells x genes expression, with mean about 1."""
    n_factors = program.max() + 1
    shared = np.clip(shared * (1 + rng.normal(0, _SHARED_SPREAD / _SHARED, n_factors)[program]), 0, 1)
    factors = rng.standard_normal((n_cells, n_factors))[:, program]
    standard = np.sqrt(shared) * factors + np.sqrt(1 - shared) * rng.standard_normal(factors.shape)
    shift = rng.normal(0, _MEAN_SPREAD, len(program)) + rng.normal(0, _MEAN_SPREAD, n_factors)[program]
    return np.exp(_SPREAD * standard - _SPREAD**2 / 2 + shift)
