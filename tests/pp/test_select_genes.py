import anndata as ad
import numpy as np
import pandas as pd
import pytest
from toy import assert_same, snapshot

import scbdgm as bd

VARIABLE = ["MT-CO1", "mt-Nd1", "RPL13A", "Rps4x", "RPLP0", "RPS6KA1", "MTOR", "LYZ"]


@pytest.fixture
def adata():
    rng, names = np.random.default_rng(0), [*VARIABLE, "ONLY_A", "SHIFTED", "OUTLIER", *(f"flat{n}" for n in range(60))]
    in_a = np.arange(600) % 2 == 0
    means = np.full((600, len(names)), 3.0)
    means[:, :9] *= rng.gamma(1, 1, (600, 9))
    means[~in_a, 8], means[in_a, 9], means[0, 10] = 0, 30, 300
    return ad.AnnData(rng.poisson(means), {"side": np.where(in_a, "a", "b")}, pd.DataFrame(index=names))


def test_it_takes_genes_that_vary_within_every_group(adata):
    before = snapshot(adata)
    assert set(bd.pp.select_genes(adata, 3, groupby="side")) == {"RPS6KA1", "MTOR", "LYZ"}
    assert {"ONLY_A", "SHIFTED"} < set(bd.pp.select_genes(adata, 5))
    assert set(bd.pp.select_genes(adata, 8, groupby="side", mitochondrial=True, ribosomal=True)) == set(VARIABLE)
    assert_same(snapshot(adata), before)


def test_counts_and_symbols_are_found_as_in_a_fit(adata):
    expected = bd.pp.select_genes(adata, 5)
    adata.layers["counts"], adata.X = adata.X, np.log1p(adata.X)
    adata.var["symbol"], adata.var_names = adata.var_names, [f"id{n}" for n in range(adata.n_vars)]
    chosen = bd.pp.select_genes(adata[::-1, ::-1], 5, gene_symbols="symbol")
    assert adata.var["symbol"][chosen].tolist() == expected


def test_a_fit_can_select_its_genes(adata):
    bd.tl.bridge(adata, n_genes=3, groupby="side")
    assert set(adata.var_names[adata.var["bridge_used"]]) == {"RPS6KA1", "MTOR", "LYZ"}
    with pytest.raises(ValueError, match="both choose the genes"):
        bd.tl.bridge(adata, VARIABLE, n_genes=3)


def test_too_few_genes_are_reported(adata):
    with pytest.warns(UserWarning, match="Only 65 genes"):
        assert len(bd.pp.select_genes(adata, 100, groupby="side")) == 65
    with pytest.raises(ValueError, match="No gene is detected in 100%"):
        bd.pp.select_genes(adata, min_share=1)
    with pytest.raises(ValueError, match="`min_share` must lie between"):
        bd.pp.select_genes(adata, min_share=5)
