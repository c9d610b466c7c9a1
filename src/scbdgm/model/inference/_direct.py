"""Tests whether an edge holds once the cells' state is known."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ..._messages import logger
from ..._types import Evidence
from ._correlation import scaled_inverse
from ._edge_tests import EVIDENCE_ERROR_RATE
from ._factors import Factors, find_factors
from ._modules import LEADING_GENES
from ._nodewise import Nodewise
from ._pairs import benjamini_hochberg, pair_index, two_sided, upper

EVIDENCE = get_args(Evidence)
# More cells of a group would only show how far the state is from linear.
MOST_CELLS = 20_000
GENES_FOR_A_STATE = 100
_ENTRIES_AT_ONCE, _FEWEST_CELLS_AT_ONCE = 1 << 19, 1024  # fewer cells would slow the products of genes


def standardised(counts: sparse.csr_matrix, size: NDArray, covariates: sparse.spmatrix) -> NDArray[np.float32]:
    """Return cells x genes on the scale of the state: ``log(1 + x / (1 + mean))``, less the covariates, of variance 1.

    ``x`` is a count over its cell's ``size``. Programs add their counts, and a plain logarithm bends that sum enough
    to tie their most expressed genes. Shallow cells are noisier, and weigh less.
    """
    n_entries, roots = np.diff(counts.indptr), np.sqrt(size / (1 + size))
    values = counts.data / size.repeat(n_entries)
    means = np.bincount(counts.indices, values, counts.shape[1]) / len(size)
    values = np.log1p(values / (1 + means)[counts.indices]) * roots.repeat(n_entries)
    weighted = sparse.csr_matrix((values, counts.indices, counts.indptr), counts.shape)
    design = sparse.csr_matrix(sparse.diags(roots) @ sparse.hstack([np.ones((len(size), 1)), covariates]))

    table = np.empty(counts.shape, np.float32)
    inverse = scaled_inverse((design.T @ design).toarray())
    coef = inverse @ sum(design[rows].T @ weighted[rows].toarray() for rows in _chunks(table))
    for rows in _chunks(table):
        np.subtract(weighted[rows].toarray(), design[rows] @ coef, out=table[rows], casting="same_kind")
    variances = np.einsum("cj,cj->j", table, table, dtype=np.float64) / len(table)
    table *= np.where(variances > 1e-10, variances, np.inf) ** -0.5
    return table


def correlation_of(table: NDArray[np.float32]) -> NDArray[np.float64]:
    """Return the correlations of a `standardised` table."""
    correlation = (table.T @ table).astype(np.float64) / len(table)
    np.fill_diagonal(correlation, 1)
    return correlation


def direct_z(table: NDArray[np.float32], correlation: NDArray, factors: Factors, genes: NDArray) -> NDArray[np.float32]:
    """Test each pair of some ``genes`` of a `standardised` table given the state, as genes x genes."""
    nodewise = Nodewise.fit(correlation, factors.score_weights, factors.neighbours)
    # Two genes can be noisy in the same cells, as the markers of one type are.
    variances, sums = np.zeros((len(genes),) * 2, np.float32), np.zeros(len(genes), np.float32)
    for rows in _chunks(table):
        squares = nodewise.residuals(np.ascontiguousarray(table[rows].T))[genes]
        squares *= squares
        variances += squares @ squares.T
        sums += squares.sum(axis=1)
    means = (sums / len(table)).clip(1e-12)
    variances /= means
    variances /= means[:, None]
    errors = np.sqrt(variances.clip(len(table), out=variances), out=variances) / np.float32(len(table))
    return nodewise.partial(correlation)[genes][:, genes] / errors


def _chunks(table: NDArray) -> list[slice]:
    step = max(_ENTRIES_AT_ONCE // table.shape[1], _FEWEST_CELLS_AT_ONCE)
    return [slice(first, first + step) for first in range(0, len(table), step)]


def given_state(
    table: pd.DataFrame, fitted: NDArray[np.bool_], z: NDArray | None, loadings: NDArray, labels: Sequence | NDArray
) -> pd.DataFrame:
    """Tell direct edges from those of the state, in a table of pairs that has genes as rows of ``loadings``.

    ``z`` is `direct_z` over the pairs of the ``fitted`` genes, or None if the cells have no state.
    """
    first, second = table["gene_a"].to_numpy(), table["gene_b"].to_numpy()
    pval, padj = table["pval"].to_numpy(), table["padj"].to_numpy()
    if z is not None:
        places = np.cumsum(fitted) - 1
        pairs = pair_index(places[first], places[second], int(fitted.sum()))
        pvals = two_sided(z)
        # A tie of the other sign is not this edge.
        agrees = z[pairs] * table["z"].to_numpy() > 0
        pval = np.where(agrees, pvals[pairs], 1)
        padj = np.where(agrees, benjamini_hochberg(pvals, only=pairs), 1)
    evidence = table["evidence"].astype(pd.CategoricalDtype(EVIDENCE))
    is_state = ((evidence == "direct") & (padj > EVIDENCE_ERROR_RATE)).to_numpy()
    via = np.full(len(table), "", object)
    if is_state.any() and loadings.size:
        shared = np.abs(loadings[first[is_state]] * loadings[second[is_state]])
        via[is_state] = factor_names(loadings, labels)[shared.argmax(axis=1)]
    added = pd.DataFrame({"pval_direct": pval, "padj_direct": padj, "via": via}, table.index)
    after = table.columns.get_loc("padj_bh") + 1
    table = table.assign(evidence=evidence.mask(is_state, "state"))
    return pd.concat([table.iloc[:, :after], added, table.iloc[:, after:]], axis=1)


def edges_given_state(
    edges: pd.DataFrame, counts: sparse.csr_matrix, covariates: sparse.csr_matrix, labels: Sequence | NDArray
) -> pd.DataFrame:
    """Tell the direct ``edges`` of a plain table of counts, whose own columns give the state."""
    n_cells, n_genes = counts.shape
    rows = np.linspace(0, n_cells - 1, min(n_cells, MOST_CELLS)).round().astype(int)
    table = standardised(counts[rows], np.ones(len(rows)), covariates[rows])
    correlation = correlation_of(table)
    factors = find_factors(correlation, len(table))
    say_if_too_few(n_genes, "", "Add columns if there are more.")
    z = upper(direct_z(table, correlation, factors, np.arange(n_genes))) if factors.loadings.size else None
    return given_state(edges, np.ones(n_genes, bool), z, factors.loadings, labels)


def factor_names(loadings: NDArray, labels: Sequence | NDArray) -> NDArray[np.object_]:
    """Name each factor after its leading genes."""
    leading = np.argsort(-loadings, axis=0, kind="stable")[:LEADING_GENES].T
    return np.array([", ".join(str(labels[gene]) for gene in genes) for genes in leading], object)


def say_if_too_few(n_genes: int, place: str, remedy: str) -> None:
    """Warn where a state cannot be read."""
    if n_genes < GENES_FOR_A_STATE:
        logger.warning(
            f"Only {n_genes} genes{place} tell the cells' state, and that takes about {GENES_FOR_A_STATE}. "
            f"An edge that is called direct may stand for the state. {remedy}"
        )
