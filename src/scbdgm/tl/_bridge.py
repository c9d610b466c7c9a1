"""From counts to stored networks."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from anndata import AnnData

from .. import _store
from .._adata import in_memory
from .._docs import RUNNING, documented
from .._input._columns import covariate_names
from .._input._counts import check_anndata
from .._messages import arg
from .._parallel._runner import Runner
from .._settings import Settings
from .._types import Client, Genes, Mask, PerGene, Seed
from ..model._family import Family
from ..model._losses import Loss
from ..pp._glossary import PREPROCESSING
from ..pp._prepare import Preprocessor
from ..pp._state_genes import AllGenes
from ..pp._usable import MIN_CELLS
from ._fit_study import fit_study


@documented(PREPROCESSING, RUNNING)
def bridge(
    adata: AnnData,
    genes: Genes | None = None,
    *,
    n_genes: int | None = None,
    include: Genes | None = None,
    gene_symbols: str | None = None,
    layer: str | None = None,
    mask_obs: Mask | None = None,
    groupby: str | None = None,
    within: str | None = None,
    sample_key: str | None = None,
    covariates: str | Sequence[str] | None = None,
    library_size: str | None = None,
    qc: bool | tuple[float, float] = True,
    normalize: bool = True,
    target_sum: float | Literal["median", "max"] | None = None,
    max_count: PerGene | Literal["auto", "max"] | None = None,
    min_cells: int = MIN_CELLS,
    adjust_depth: bool | None = None,
    family: Family = "nb",
    dispersion: PerGene | Literal["auto"] | None = None,
    loss: Loss = "score_matching",
    lam: float | Literal["auto", "cv", "rate"] | None = None,
    lam_factor: float = 1.0,
    cv_rule: Literal["min", "1se"] = "min",
    cv_lams: Sequence[float] | None = None,
    tol: float = Settings.tol,
    max_iter: int = Settings.max_iter,
    recipe: Literal["paper"] | None = None,
    key_added: str = "bridge",
    copy: bool = False,
    n_jobs: int | None = None,
    client: Client | None = None,
    rng: Seed = 0,
) -> AnnData | None:
    """Fit a signed gene network to UMI counts, and test its edges.

    Filters cells by library size, normalises, bins each gene into levels 0..R and fits a bounded
    discrete graphical model. It then reads the cells' state from these genes and the AnnData's own variable ones,
    ``.raw`` included, and tells the edges that hold given that state from those that stand for it.
    ``X``, the layers and the sets of cells and genes stay as they are.

    Parameters
    ----------
    {adata}
    {genes}
    n_genes
        In place of ``genes``: take so many from :func:`scbdgm.pp.select_genes`, in each subset of ``within``.
    include
        Genes to fit beside the chosen ones, in every subset of ``within``: one name, or any form of ``genes``.
        They do not count towards ``n_genes``, and do not change which others are chosen.
    {gene_symbols}
    {layer}
    {mask_obs}
    groupby
        An ``obs`` column; each of its groups gets a network, all on one scale.
    within
        An ``obs`` column, such as the cell type. The cells of each label form a subset, which has its own scale
        and, unless ``genes`` are given, its own 300 from :func:`scbdgm.pp.select_genes`. A subset with too few
        cells is left out with a warning.
    sample_key
        The ``obs`` column of donors. Each donor gets its own intercepts, and :func:`compare` tests by donor.
    covariates
        ``obs`` columns to adjust for, such as batch or cell type. A column of numbers enters as a
        number, so make numbered batches categorical.
    {library_size}
    {qc}
    {normalize}
    {target_sum}
    {max_count}
    {min_cells}
    adjust_depth
        Adjust for a smooth function of log depth (default: True).
    family
        Bounded negative binomial, ``"nb"``, or ``"poisson"``.
    dispersion
        The negative binomial's r: a number, one per gene, or ``"auto"`` (default). Values per gene, here and
        in ``max_count``, are a dict or Series by name, or an array in the order of ``genes`` or of ``var``.
    loss
        ``"score_matching"`` or ``"pseudolikelihood"``.
    lam
        The penalty. ``"auto"`` (default) scales it to each pair's noise, ``"cv"`` cross-validates one number for
        all pairs, and ``"rate"`` takes ``sqrt(log(max(p, n)) / n)``. A number gives the paper's objective.
    lam_factor
        Multiplies the penalty of ``"auto"`` and ``"rate"``; higher values select fewer edges.
    cv_rule, cv_lams
        With ``lam="cv"``: take the ``"min"`` of the held-out loss or the largest penalty within ``"1se"`` of it,
        and the penalties to try in place of the automatic grid.
    tol, max_iter
        The solver stops once no KKT violation exceeds twice this share of its penalty, or after so many Newton
        steps on one working set.
    recipe
        ``"paper"`` takes the defaults of the paper's section 6: ``target_sum="max"``, ``max_count="max"``,
        ``dispersion=1``, ``lam="cv"``, ``adjust_depth=False``, ``qc=(1 / 20, 2)``, and each group preprocessed
        on its own, by its plain totals. Arguments that you give still win.
    key_added
        The name of the result.
    {copy}
    {n_jobs}
    {client}
    rng
        Seed or generator for the folds of ``lam="cv"``; nothing else is random.

    Returns
    -------
    The copy if ``copy=True``. Read the result with :mod:`scbdgm.get`. It sets:

    ``varp[key_added]``
        The symmetric sparse weights; with ``groupby``, ``varp[f"{key_added}_{group}"]`` for each group,
        and with ``within`` the subset's label comes before the group.
    ``uns[key_added]``
        The parameters, tests and diagnostics.
    ``obs[f"{key_added}_used"]``, ``var[f"{key_added}_used"]``
        The cells and genes that were fitted.
    ``obs[f"{key_added}_library_size"]``, ``obs[f"{key_added}_depth"]``
        Each cell's total count, and the depth by which it was normalised.
    ``obs[f"{key_added}_antibody_depth"]``
        If antibodies are fitted beside genes: each cell's background of them, which is adjusted for too.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, bd.pp.select_genes(adata, 100))
    >>> edges = bd.get.edges(adata, fdr=0.05)
    """
    arguments = dict(locals())
    check_anndata(adata)
    _store.check_writable(adata, key_added, copy=copy)
    if genes is not None and n_genes is not None:
        raise ValueError(f"{arg('genes')} and {arg('n_genes')} both choose the genes. Leave one of them out.")
    settings = Settings.of_call(arguments | {"covariates": covariate_names(in_memory(adata.obs), covariates)})
    runner = Runner(n_jobs, client)
    np.random.default_rng(rng)  # refuses a bad seed before the work

    preprocessor = Preprocessor(adata, genes, mask_obs, settings, runner=runner)
    all_genes = AllGenes.of(adata, preprocessor.counts_by_subset, gene_symbols, runner)
    study, cells = fit_study(preprocessor, all_genes, runner)

    target = adata.copy() if copy else adata
    _store.write(target, key_added, study, cells)
    return target if copy else None
