"""Edges and rewired genes given the cells' state, through the calls that users make."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scbdgm as bd

N_CELLS, N_GENES = 2400, 150
GENES = [f"G{number:03}" for number in range(N_GENES)]
# Three programs of 30 genes. Two genes of one, and two of none, share their noise.
TIES = {("G000", "G001"), ("G100", "G101")}
PANEL = [*GENES[:6], *GENES[30:35], "G100", "G101", "G120"]
COLUMNS = ["gene_a", "gene_b", "evidence", "pval_direct", "padj_direct", "via"]


def make_cells(seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.gamma(3, 1 / 3, (N_CELLS, N_GENES))
    noise[:, [1, 101]] = noise[:, [0, 100]]
    usage = np.hstack([rng.gamma(1, 1, (N_CELLS, 3)).repeat(30, axis=1), np.ones((N_CELLS, 60))])
    depth = rng.lognormal(0, 0.3, (N_CELLS, 1))
    counts = rng.poisson(depth * rng.lognormal(0.7, 0.5, N_GENES) * usage * noise)
    obs = pd.DataFrame(index=[f"cell{number}" for number in range(N_CELLS)])
    obs["total_counts"] = counts.sum(axis=1) + rng.poisson(4000 * depth[:, 0])
    obs["donor"] = pd.Categorical(rng.choice(list("abcdefgh"), N_CELLS))
    obs["side"] = pd.Categorical(rng.choice(["left", "right"], N_CELLS))
    return ad.AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs, pd.DataFrame(index=GENES))


def pairs_of(table):
    return set(zip(table["gene_a"], table["gene_b"], strict=True))


@pytest.fixture(scope="module")
def whole():
    return bd.tl.bridge(make_cells(), sample_key="donor", copy=True)


@pytest.fixture(scope="module")
def panel():
    return bd.tl.bridge(make_cells(), PANEL, sample_key="donor", copy=True)


def test_only_shared_noise_is_direct(whole, panel):
    for fitted in (whole, panel):
        assert pairs_of(bd.get.edges(fitted, evidence="direct")) == TIES
        state = bd.get.edges(fitted, evidence="state")
        assert len(state) > 10
        assert (state["padj"] <= 0.05).all()


def test_via_names_the_program_of_an_edge(panel):
    state = bd.get.edges(panel, evidence="state").query("z > 0")
    programs = state["via"].map(lambda via: {int(gene[1:]) // 30 for gene in via.split(", ")})
    assert programs.tolist() == [{int(gene[1:]) // 30} for gene in state["gene_a"]]
    assert set(bd.get.edges(panel, evidence="direct")["via"]) == {""}


def test_the_test_given_the_state_does_not_depend_on_the_panel(whole, panel):
    both = bd.get.pairs(panel).merge(bd.get.pairs(whole), on=["gene_a", "gene_b"]).query("z_x * z_y > 0")
    np.testing.assert_allclose(both["pval_direct_x"], both["pval_direct_y"], atol=1e-3)


def test_pairs_graphs_and_hubs_agree_with_edges(whole):
    edges = bd.get.edges(whole)[COLUMNS]
    pd.testing.assert_frame_equal(edges[COLUMNS[:2]].merge(bd.get.pairs(whole))[COLUMNS], edges)
    assert set(map(tuple, map(sorted, bd.get.graph(whole, evidence="direct").edges))) == TIES
    assert bd.get.adjacency(whole, evidence="direct").nnz == bd.get.hubs(whole, evidence="direct")["degree"].sum() == 4
    with pytest.raises(ValueError, match="evidence"):
        bd.get.edges(whole, evidence="strong")


def test_raw_and_backed_files_give_the_same_state(panel, tmp_path):
    cells = make_cells()
    cells.raw = cells
    narrow = cells[:, PANEL].copy()
    bd._store.make_savable(narrow)
    narrow.write_h5ad(tmp_path / "narrow.h5ad")
    for adata in (narrow, ad.read_h5ad(tmp_path / "narrow.h5ad", backed="r")):
        bd.tl.bridge(adata, sample_key="donor")
        edges = bd.get.edges(adata)
        assert pairs_of(edges.query("evidence == 'direct'")) == TIES
        assert set(edges["via"]) == set(bd.get.edges(panel)["via"])


def test_genes_of_raw_take_the_symbols_that_var_has():
    cells = make_cells()
    cells.raw = cells
    narrow = cells[:, :100].copy()
    narrow.var["symbol"] = narrow.var_names.str.replace("G", "Sym")
    bd.tl.bridge(narrow, list(narrow.var["symbol"][:6]), gene_symbols="symbol")
    [via] = set(bd.get.edges(narrow, evidence="state")["via"])
    assert via.count("Sym") == 3


def test_too_few_genes_for_a_state_are_said_to_be(caplog):
    bd.tl.bridge(make_cells(), PANEL)
    assert "tell the cells' state" not in caplog.text
    bd.tl.bridge(make_cells()[:, PANEL].copy())
    assert "Only 14 genes tell the cells' state" in caplog.text


def test_a_tiny_group_does_not_take_the_others_state():
    cells = make_cells()
    cells.obs["side"] = np.where(np.arange(N_CELLS) < 25, "few", "many")
    cells.X = cells.X.multiply((np.arange(N_CELLS)[:, None] >= 25) | np.isin(GENES, PANEL)).tocsr()
    bd.tl.bridge(cells, PANEL, groupby="side")
    assert pairs_of(bd.get.edges(cells, "many", evidence="direct")) == TIES


def test_the_estimator_has_the_same_columns():
    cells = make_cells()
    estimated = bd.BRIDGE(inference=True).fit(cells.to_df().clip(upper=10), covariates=cells.obs[["total_counts"]])
    assert list(estimated.edges_) == list(bd.get.edges(bd.tl.bridge(cells, PANEL, copy=True)))
    assert pairs_of(estimated.edges_.query("evidence == 'direct'")) == TIES


def test_an_edge_of_one_donor_says_so():
    cells = make_cells()
    counts, is_first = cells.X.toarray(), (cells.obs["donor"] == "a").to_numpy()
    counts[~is_first, 100:102] = 0
    cells.X = sparse.csr_matrix(counts)
    bd.tl.bridge(cells, PANEL, sample_key="donor")
    edges = bd.get.edges(cells, evidence="direct").set_index("gene_a")
    assert edges["carried_by"].to_dict() == {"G000": "", "G100": "one donor"}
    assert edges["donors_agreeing"]["G000"] == 1


def test_the_one_patient_with_a_fusion_carries_its_edges(data_dir):
    cells = ad.read_h5ad(data_dir / "counts/vangalen2019_aml.h5ad")
    patients = cells[cells.obs["condition"] == "AML"].copy()
    bd.tl.bridge(patients, ["RUNX1T1", "RUNX1", "MPO", "KIT", "FLT3"], sample_key="donor", covariates="cell_type")
    assert set(bd.get.edges(patients, gene="RUNX1T1", fdr=0.05)["carried_by"]) == {"one donor"}


@pytest.mark.parametrize("first_gene", [0, 90], ids=["with a state", "without"])
def test_a_score_of_the_genes_is_named_and_makes_no_direct_edge(first_gene):
    cells = make_cells()[:, first_gene:].copy()
    scored = GENES[110:118]
    cells.obs["S_score"] = np.log1p(cells[:, scored].X.toarray()).mean(axis=1)
    with pytest.warns(UserWarning, match="'S_score'.* score of the genes"):
        bd.tl.bridge(cells, cells.var_names.intersection([*PANEL, *scored]), covariates="S_score")
    assert len(bd.get.edges(cells, fdr=0.05).query("z < 0 and gene_a in @scored")) > 10
    assert pairs_of(bd.get.edges(cells, evidence="direct")) == {pair for pair in TIES if pair[0] in cells.var_names}


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_covariate_that_drives_genes_is_no_score():
    cells, rng = make_cells(), np.random.default_rng(1)
    cells.obs["dose"] = rng.normal(size=N_CELLS)
    counts = cells.X.toarray()
    counts[:, 110:118] = rng.poisson(3 * np.exp(0.4 * cells.obs[["dose"]].to_numpy()), (N_CELLS, 8))
    cells.X = sparse.csr_matrix(counts)
    bd.tl.bridge(cells, [*PANEL, *GENES[110:118]], covariates="dose")
    assert pairs_of(bd.get.edges(cells, evidence="direct")) == TIES


@pytest.fixture(scope="module")
def traded():
    """On the left, a gene of the first program trades places with one of the second."""
    cells = make_cells()
    counts, left = cells.X.toarray(), np.flatnonzero(cells.obs["side"] == "left")
    counts[np.ix_(left, [4, 34])] = counts[np.ix_(left, [34, 4])]
    cells.X = sparse.csr_matrix(counts)
    return cells


def rewiring_of(fitted):
    bd.tl.compare(fitted, "left", "right")
    return bd.get.rewiring(fitted).set_index("gene")


def test_who_is_rewired_does_not_depend_on_the_panel(traded):
    few, many = (
        rewiring_of(bd.tl.bridge(traded, genes, groupby="side", sample_key="donor", copy=True))
        for genes in (PANEL, GENES)
    )
    assert set(few.query("padj <= 0.05").index) == set(many.query("padj <= 0.05").index) == {"G004", "G034"}
    np.testing.assert_allclose(few["z"].abs(), many["z"][few.index].abs(), atol=0.02)


def test_a_comparison_says_when_the_genes_of_the_state_are_gone(traded):
    fitted = bd.tl.bridge(traded, PANEL, groupby="side", sample_key="donor", copy=True)
    with pytest.warns(UserWarning, match="10 of the genes that told the cells' state"):
        genes = rewiring_of(fitted[:, :140].copy())
    assert set(genes.query("padj <= 0.05").index) == {"G004", "G034"}


def test_another_mix_of_the_types_in_a_covariate_rewires_no_gene():
    cells, rng = make_cells(), np.random.default_rng(1)
    is_calm = rng.random(N_CELLS) < 0.5
    counts = cells.X.toarray()
    counts[is_calm, :8] = rng.permuted(counts[is_calm, :8], axis=0)
    cells.X = sparse.csr_matrix(counts)
    cells.obs["type"] = np.where(is_calm, "calm", "lively")
    cells.obs["side"] = np.where(rng.random(N_CELLS) < np.where(is_calm, 0.8, 0.2), "left", "right")
    # One sample is left with two cells of a type, too few for a correlation.
    is_rare = cells.obs.eval("donor == 'a' and side == 'left' and type == 'lively'")
    cells = cells[~is_rare | (is_rare.cumsum() <= 2)].copy()
    genes = rewiring_of(bd.tl.bridge(cells, PANEL, groupby="side", sample_key="donor", covariates="type", copy=True))
    assert genes["z"].notna().all()
    assert genes.query("padj <= 0.05").empty


def test_many_cells_do_not_turn_the_factors_lack_of_fit_into_rewiring(data_dir):
    """Without the allowance for it in the direction of a gene's ties, a third of these genes are named."""
    cells = ad.read_h5ad(data_dir / "counts/kang2018_ifnb.h5ad")
    monocytes = cells[cells.obs["cell_type"] == "CD14 Mono"].copy()
    bd.tl.bridge(monocytes, n_genes=300, groupby="condition")
    bd.tl.associate(monocytes, "condition")
    assert np.mean(bd.get.rewiring(monocytes)["padj"] <= 0.05) < 0.2
