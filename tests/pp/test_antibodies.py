"""Antibodies share a background, which is no dependence."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scbdgm as bd

N_CELLS = 3000
ANTIBODIES = [f"P{number}" for number in range(40)]
FITTED = [f"G{number}" for number in range(40)] + ANTIBODIES
STUDY = {"groupby": "condition", "sample_key": "donor"}


def make_cite(*, n_dependent=0, mean=8):
    """The background varies more in the disease. Genes are independent, as are all but the first antibodies."""
    rng, donor = np.random.default_rng(0), np.arange(N_CELLS) % 8
    background = rng.lognormal(0, np.where(donor < 4, 1.0, 0.7))
    rna = rng.lognormal(0, 0.5, (N_CELLS, 1)) * rng.gamma(3, 1 / 3, (N_CELLS, 300))
    protein = mean * background[:, None] * rng.lognormal(0, 0.7, 40) * rng.gamma(3, 1 / 3, (N_CELLS, 40))
    protein[:, :n_dependent] *= rng.gamma(3, 1 / 3, (N_CELLS, 1))
    obs = pd.DataFrame({"donor": donor, "condition": np.where(donor < 4, "disease", "control")}).astype(str)
    types = {"feature_types": np.repeat(["Gene Expression", "Antibody Capture"], [300, 40])}
    var = pd.DataFrame(types, [f"G{number}" for number in range(300)] + ANTIBODIES)
    return ad.AnnData(rng.poisson(np.hstack([rna, protein])), obs.rename(index=str), var)


def test_independent_antibodies_have_no_edge_module_or_coherence():
    adata = make_cite()
    bd.tl.bridge(adata, FITTED, **STUDY)
    bd.tl.modules(adata)
    assert len(bd.get.edges(adata, fdr=0.05, pooled=True)) <= 1
    assert bd.get.membership(adata).empty
    bd.tl.compare(adata, "disease", "control")
    assert bd.get.module_differences(adata).empty
    bd.tl.compare(adata, "disease", "control", gene_sets={"panel": ANTIBODIES})
    coherence = bd.get.module_differences(adata).set_index("test").loc["coherence"]
    assert coherence[["value_group", "value_reference"]].abs().max() < 0.004
    assert bd.get.findings(adata).empty


def test_dependent_antibodies_are_found_and_replicate():
    adata = make_cite(n_dependent=5)
    bd.tl.bridge(adata, n_genes=40, include=ANTIBODIES, **STUDY)
    bd.tl.compare(adata, "disease", "control")
    edges = bd.get.edges(adata, fdr=0.01, pooled=True)
    assert len(edges) == 10
    assert {*edges["gene_a"], *edges["gene_b"]} == set(bd.get.membership(adata)["target"]) == set(ANTIBODIES[:5])
    second = bd.tl.replicate(make_cite(n_dependent=5), adata, copy=True)
    assert list(bd.get.replication(second, of="modules")["verdict"]) == ["replicated"]


def test_cells_that_were_not_stained_are_left_out():
    adata = make_cite()
    adata.X[:600, 300:] = 0
    with pytest.warns(UserWarning, match="Left out 600 of 3,000 cells: no counts of antibodies"):
        bd.tl.bridge(adata, FITTED)
    bd.tl.modules(adata)
    assert bd.get.membership(adata).empty


def test_cells_of_a_faint_panel_may_have_no_count():
    adata = make_cite(mean=0.05)
    assert np.sum(adata.X[:, 300:].sum(axis=1) == 0) > 100
    bd.tl.bridge(adata, FITTED)
    assert adata.obs["bridge_used"].all()


def test_a_panel_without_any_count_leaves_the_genes_to_fit():
    adata = make_cite(mean=0)
    with pytest.warns(UserWarning, match="Left out 40 of 80 genes"):
        bd.tl.bridge(adata, FITTED)
    assert adata.obs["bridge_used"].all()


def test_their_depth_is_stored_only_while_they_are_fitted():
    adata = make_cite()
    bd.tl.bridge(adata, FITTED, **STUDY)
    lacking = adata.copy()
    del lacking.obs["bridge_antibody_depth"]
    with pytest.raises(ValueError, match="`obs` has lost bridge_antibody_depth"):
        bd.tl.compare(lacking, "disease", "control")
    bd.tl.bridge(adata, FITTED[:40])
    assert "bridge_antibody_depth" not in adata.obs


def test_isotype_controls_are_marked(cells):
    controls = ["IgG1Kiso", "ratIgG2bKiso", "IgG2a_control_TotalSeqB", "Isotype_MOPC.21", "Mouse IgG1", "ADT_IgG2b"]
    others = ["IgGFc", "IgG", "anti-mouse IgG1", "IGHG1", "ISOC1", "CTRL"]
    cells.var_names = controls + others
    bd.tl.bridge(cells, controls + others)
    kinds = bd.get.genes(cells).set_index("gene")["technical"]
    assert list(kinds[controls + others]) == ["isotype control"] * 6 + [""] * 6
