"""Control and disease cells whose networks differ in known edges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ._bdgm import BDGM
from ._common import Seed, check_integer, check_number, named_rows, symmetric_matrix
from ._graphs import scenario_a

_CONDITIONS = ("control", "disease")
# Scenario A amplifies an error in the means into a shift of expression between conditions.
_CELLS_FOR_MEANS = 10_000


def two_conditions(
    n_genes: int | None = None,
    n_cells: int = 400,
    *,
    n_donors: int | None = 8,
    paired: bool = False,
    n_changed: int = 10,
    change: float = 0.16,
    donor_spread: float = 0.035,
    sample_spread: float = 0.0,
    base: BDGM | None = None,
    rng: Seed = 0,
) -> AnnData:
    """Simulate a study of two conditions, with known rewiring.

    The counts are the model's own levels, with no sequencing depth. Fit them with
    `qc=False, normalize=False, adjust_depth=False`, and the model's `family`, `dispersion` and
    `max_count`.

    Wherever a weight departs from the base model, the intercepts move so that the *centred*
    intercepts stay as they were. Genes then keep roughly their mean: a stronger edge changes how two
    genes covary, and does not push them to the bound.

    Parameters
    ----------
    n_genes
        Number of genes. `None`: those of `base`, or 40.
    n_cells
        Cells per donor and condition; without donors, per condition.
    n_donors
        Donors per condition. `None`: no donors and no donor variation.
    paired
        Whether the same donors give cells to both conditions.
    n_changed
        Number of edges of the base model, picked at random, that differ in disease.
    change
        Size of the difference. It is added to half of the changed edges (the larger half, if their
        number is odd) and subtracted from the rest.
    donor_spread
        Standard deviation of a normal term that each donor adds to every edge. A paired donor has
        the same term in both conditions.
    sample_spread
        The same, but drawn anew for each donor and condition: the variation that pairing cannot remove.
    base
        The control model. `None`: :func:`scenario_a` with its defaults (`"nb"`, r = 1, R = 5).
    rng
        Seed or random generator.

    Returns
    -------
    Counts in `X`, and

    `obs["condition"]`, `obs["donor"]`
        `"control"` or `"disease"`, and the donor if there are donors.
    `varp["true_control"]`, `varp["true_disease"]`, `varp["true_delta"]`
        Each condition's weights before donor variation, and disease minus control.
    `uns["true_weights"]`
        Every edge's weight in every sample: `condition`, `donor` (if any), `gene_a`, `gene_b`, `weight`.
    `uns["true_model"]`
        The base model's `family`, `alpha`, `dispersion` and `max_count`.

    Examples
    --------
    >>> adata = bd.sim.two_conditions(20, 50, n_donors=3)
    >>> adata.shape
    (300, 20)
    """
    base = _base_model(base, n_genes)
    check_integer("n_cells", n_cells, minimum=1)
    check_integer("n_changed", n_changed, minimum=0)
    check_number("change", change)
    check_number("donor_spread", donor_spread, low=0)
    check_number("sample_spread", sample_spread, low=0)
    samples = study_design(n_donors, paired=paired)
    first, second = np.nonzero(np.triu(base.theta))
    n_edges = first.size
    if n_changed > n_edges:
        raise ValueError(f"The base model has only {n_edges} edges; lower `n_changed` from {n_changed}.")
    rng = np.random.default_rng(rng)

    delta = np.zeros(n_edges)
    delta[rng.choice(n_edges, n_changed, replace=False)] = change * (-1.0) ** np.arange(n_changed)
    shifts = np.outer(samples["condition"] == "disease", delta)
    if n_donors is not None:
        donors = samples["donor"].cat
        shifts += rng.normal(0, donor_spread, (len(donors.categories), n_edges))[donors.codes]
        shifts += rng.normal(0, sample_spread, shifts.shape)

    means = base.sample(_CELLS_FOR_MEANS, rng=rng).mean(axis=0)
    counts = []
    for edge_shifts in shifts:
        shift = symmetric_matrix(base.n_genes, first, second, edge_shifts)
        model = replace(base, theta=base.theta + shift, alpha=base.alpha - shift @ means)
        counts.append(model.sample(n_cells, rng=rng))

    obs = samples.loc[samples.index.repeat(n_cells)]
    obs.index = named_rows("cell", len(obs)).index
    adata = AnnData(np.vstack(counts), obs=obs, var=named_rows("gene", base.n_genes))
    difference = symmetric_matrix(base.n_genes, first, second, delta)
    adata.varp["true_control"] = sparse.csr_matrix(base.theta)
    adata.varp["true_disease"] = sparse.csr_matrix(base.theta + difference)
    adata.varp["true_delta"] = sparse.csr_matrix(difference)
    edges = pd.DataFrame({"gene_a": adata.var_names[first], "gene_b": adata.var_names[second]})
    adata.uns["true_weights"] = samples.merge(edges.astype("category"), how="cross").assign(
        weight=(base.theta[first, second] + shifts).ravel()
    )
    adata.uns["true_model"] = {
        "family": base.family,
        "alpha": base.alpha.copy(),
        "dispersion": base.dispersion.copy(),
        "max_count": base.max_count.copy(),
    }
    return adata


def _base_model(base: BDGM | None, n_genes: int | None) -> BDGM:
    if base is None:
        return scenario_a(40 if n_genes is None else n_genes)
    if not isinstance(base, BDGM):
        raise TypeError(f"`base` must be a BDGM, such as `scenario_a(40)`, not {type(base).__name__}.")
    if n_genes not in (None, base.n_genes):
        raise ValueError(f"`n_genes` is {n_genes} but `base` has {base.n_genes} genes; leave `n_genes` out.")
    return base


def study_design(n_donors: int | None, *, paired: bool) -> pd.DataFrame:
    """Return a row per sample, with its condition and donor."""
    if n_donors is None:
        if paired:
            raise ValueError("`paired=True` needs donors; set `n_donors`.")
        return pd.DataFrame({"condition": pd.Categorical(_CONDITIONS)})
    check_integer("n_donors", n_donors, minimum=1)
    names = [f"donor{i}" for i in range(n_donors if paired else 2 * n_donors)]
    return pd.DataFrame(
        {
            "condition": pd.Categorical(np.repeat(_CONDITIONS, n_donors)),
            "donor": pd.Categorical(names * 2 if paired else names, categories=names),
        }
    )
