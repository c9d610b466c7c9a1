"""Small data sets and comparisons that many test modules share."""

import copy

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

import scbdgm as bd

AS_THEY_ARE = {"qc": False, "normalize": False, "adjust_depth": False}


def make_cells(n_cells=480, n_genes=12, seed=0):
    """UMI-like counts with depth. Genes 0-2 share a hidden factor, as do genes 3-5; the last gene holds most counts."""
    rng = np.random.default_rng(seed)
    rates = np.tile(rng.uniform(0.8, 2, n_genes), (n_cells, 1))
    rates[:, :6] *= np.repeat(rng.gamma(1.5, 1 / 1.5, (n_cells, 2)), 3, axis=1)
    rates[:, -1] = 20 * n_genes
    counts = rng.poisson(rates * rng.lognormal(0, 0.35, (n_cells, 1)))
    obs = {
        "condition": pd.Categorical(np.where(np.arange(n_cells) % 2, "stim", "ctrl")),
        "donor": pd.Categorical([f"d{cell // 2 % 4}" for cell in range(n_cells)]),
    }
    return AnnData(
        sparse.csr_matrix(counts.astype(np.float32)),
        obs=pd.DataFrame(obs, index=[f"cell{cell:04}" for cell in range(n_cells)]),
        var=pd.DataFrame(index=[f"Gene{gene:02}" for gene in range(n_genes)]),
    )


PANEL = [f"Gene{gene:02}" for gene in range(11)]


def fitted_edges(adata, genes=PANEL, **options):
    bd.tl.bridge(adata, genes, **options)
    return bd.get.edges(adata)


def assert_same_edges(one, other, tolerance=1e-9):
    assert len(one) > 0
    index = [name for name in ("group", "gene_a", "gene_b") if name in one]
    one, other = (table.set_index(index).sort_index()[["weight", "estimate", "se"]] for table in (one, other))
    pd.testing.assert_frame_equal(one, other, atol=tolerance, rtol=0)


def pairs_of(table):
    return {frozenset(pair) for pair in zip(table["gene_a"], table["gene_b"], strict=True)}


def snapshot(adata):
    """Copy all that a call could change, with sparse matrices as they are stored."""
    slots = {name: dict(getattr(adata, name)) for name in ("layers", "varp", "uns")}
    return copy.deepcopy(slots | {"X": adata.X, "obs": adata.obs, "var": adata.var})


def assert_same(one, other):
    """Compare nested dicts of tables, matrices and values exactly."""
    if isinstance(one, dict):
        assert one.keys() == other.keys()
        for name in one:
            assert_same(one[name], other[name])
    elif isinstance(one, pd.DataFrame):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
        assert one.attrs == other.attrs
    elif sparse.issparse(one):
        assert (one.format, one.shape, one.dtype) == (other.format, other.shape, other.dtype)
        for part in ("data", "indices", "indptr"):
            np.testing.assert_array_equal(getattr(one, part), getattr(other, part))
    else:
        np.testing.assert_array_equal(one, other)


def read_everything(adata, *, key="bridge", cv=False, compared=False):
    """Call every getter on a result that has modules."""
    names = ["summary", "edges", "pairs", "genes", "hubs", *["cv"] * cv, *["differences", "rewiring"] * compared]
    found = {name: getattr(bd.get, name)(adata, key=key) for name in names}
    for group in found["summary"]["group"]:
        graph = bd.get.graph(adata, group, key=key)
        found[f"group {group}"] = {
            "adjacency": bd.get.adjacency(adata, group, key=key),
            "modules": bd.get.modules(adata, group, key=key),
            "nodes": list(graph),
            "graph": {(first, second): values for first, second, values in graph.edges(data=True)},
        }
    return found


def make_ties():
    """1,600 cells x 120 genes, in two conditions of four donors: three programs, and planted pairs beside them.

    One donor alone has G80 with G81, G82 with G83 is negative, and only condition a has G84 with G85.
    """
    rng, n_cells = np.random.default_rng(0), 1600
    donor = np.arange(n_cells) % 8
    programs = np.exp(0.8 + 0.5 * np.repeat(rng.normal(size=(n_cells, 3)), 20, axis=1))
    counts = rng.poisson(np.hstack([programs, np.full((n_cells, 60), 3.0)]))
    for gene in range(60, 80, 2):
        counts[:, [gene, gene + 1]] += rng.poisson(1.2, (n_cells, 1))
    counts[:, [80, 81]] += 3 * rng.poisson(3, (n_cells, 1)) * (donor == 0)[:, None]
    is_first = rng.random(n_cells) < 0.5
    counts[:, [82, 83]] += 2 * np.column_stack([is_first, ~is_first])
    counts[:, [84, 85]] += np.where((donor < 4)[:, None], rng.poisson(2, (n_cells, 1)), rng.poisson(2, (n_cells, 2)))
    obs = pd.DataFrame({"donor": donor, "condition": np.where(donor < 4, "a", "b")}).astype(str).rename(index=str)
    return AnnData(counts.astype(np.float32), obs, pd.DataFrame(index=[f"G{gene}" for gene in range(120)]))
