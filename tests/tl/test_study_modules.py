"""Modules that are real, and the same in every cell type."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scbdgm as bd

pytestmark = pytest.mark.filterwarnings("ignore:Left out")
# Two programs of both cell types, one that only B cells have, and a gene that the disease switches on.
SHARED, STRESS, OF_B = range(8), range(8, 14), range(14, 22)
SYMBOLS = [f"G{gene}" for gene in range(60)]
SYMBOLS[8:14], SYMBOLS[59] = ["FOS", "FOSB", "JUN", "JUNB", "EGR1", "ATF3"], "CXCL10"


def two_cell_types():
    rng = np.random.default_rng(0)
    is_b, donor = np.arange(2400) % 2 == 0, np.arange(2400) // 300
    rates = np.ones((2400, 60))
    for program in (SHARED, STRESS, OF_B):
        rates[:, program] *= rng.gamma(1.5, 1, (2400, 1))
    rates[np.ix_(donor >= 4, SHARED)] *= 3
    rates[np.ix_(~is_b, OF_B)] = 0.002
    rates[donor < 4, 59] = 0.002
    obs = pd.DataFrame({"type": np.where(is_b, "B", "T"), "donor": donor.astype(str), "sick": donor >= 4})
    obs["total_counts"] = rng.poisson(5000, 2400)
    var = pd.DataFrame({"feature_name": SYMBOLS}, [f"ENSG{gene:011}" for gene in range(60)])
    return ad.AnnData(sparse.csr_matrix(rng.poisson(rates)), obs=obs.rename(index=str), var=var)


@pytest.fixture(scope="module")
def _compared():
    adata = two_cell_types()
    bd.tl.bridge(adata, groupby="sick", sample_key="donor", within="type", gene_symbols="feature_name")
    bd.tl.compare(adata, True, False)
    return adata


@pytest.fixture
def compared(_compared):
    return _compared.copy()


def name_of(adata, program):
    members = bd.get.membership(adata, symbols=True, within="B").groupby("source")["target"].agg(set)
    [name] = members.index[members >= {SYMBOLS[gene] for gene in program}]
    return name


def activity(adata):
    return bd.get.module_differences(adata).query("test == 'activity'").set_index(["module", "within"]).sort_index()


def test_one_name_is_one_list_of_genes_everywhere(compared):
    in_b, in_t = (bd.get.membership(compared, within=kind).drop(columns="within") for kind in "BT")
    pd.testing.assert_frame_equal(in_b, in_t)
    assert len(compared.uns["bridge"]["modules"]) == 1
    bd.tl.score_modules(compared)
    scores = compared.obsm["bridge_modules"]
    assert list(scores) == list(in_b["source"].unique())
    assert scores.notna().all(axis=None)
    rows = [text.get_text() for text in bd.pl.overview(compared, show=False).get_yticklabels()]
    assert sorted(rows[: rows.index("Changed links")]) == sorted(scores)


def test_activity_is_tested_where_genes_are_detected_and_a_gap_says_why(compared):
    tests = activity(compared)
    assert (tests.loc[name_of(compared, SHARED), "padj"] < 1e-3).all()
    np.testing.assert_allclose(tests.loc[name_of(compared, SHARED), "delta"], np.log2(5.5 / 2.5), atol=0.12)
    of_b = tests.loc[name_of(compared, OF_B)]
    assert of_b["z"].notna().tolist() == [True, False]
    assert of_b["gap"].str.fullmatch(r"only [01] of its [89] genes are detected here").tolist() == [False, True]


def test_a_gene_that_is_switched_on_is_listed_though_it_was_not_fitted(compared):
    assert "CXCL10" not in set(bd.get.genes(compared)["gene"])
    switched = bd.get.rewiring(compared).query("expression != ''")
    assert switched[["gene", "expression"]].to_numpy().tolist() == [["CXCL10", "switched on"]] * 2
    assert (switched["expression_change"] > 6).all()


def test_a_switched_gene_that_was_removed_since_is_left_out(compared):
    rest = compared[:, compared.var["feature_name"] != "CXCL10"].copy()
    with pytest.warns(UserWarning, match="no longer in `var`.*CXCL10"):
        assert "CXCL10" not in set(bd.get.rewiring(rest)["gene"])


def test_one_donors_gene_is_not_switched_on():
    adata = two_cell_types()
    counts = adata.X.toarray()
    counts[adata.obs["donor"] != "7", 59] = 0
    adata.X = counts
    bd.tl.bridge(adata, n_genes=30, groupby="sick", sample_key="donor")
    bd.tl.compare(adata, True, False)
    assert set(bd.get.rewiring(adata)["expression"]) == {""}


def test_technical_modules_and_genes_are_marked(compared):
    assert activity(compared)["technical"].groupby("module").first().loc[lambda kind: kind != ""].to_dict() == {
        name_of(compared, STRESS): "dissociation stress"
    }
    for getter in (bd.get.rewiring, bd.get.hubs, bd.get.genes):
        assert set(getter(compared).query("technical != ''")["gene"]) == set(SYMBOLS[8:14])


def test_a_module_of_stray_cells_is_marked_where_they_stray():
    adata = two_cell_types()
    counts = adata.X.toarray()
    counts[1::2, OF_B] = np.random.default_rng(0).poisson(0.08, (1200, 8))
    counts[1::200, OF_B] = 12
    adata.X = counts
    bd.tl.bridge(adata, groupby="sick", sample_key="donor", within="type", gene_symbols="feature_name")
    bd.tl.compare(adata, True, False)
    assert activity(adata).loc[name_of(adata, OF_B), "technical"].tolist() == ["", "few cells"]
    assert set(bd.get.rewiring(adata, within="T").query("technical == 'few cells'")["gene"]) >= set(SYMBOLS[14:22])
    bd.tl.modules(adata)
    marks = bd.get.membership(adata, True, symbols=True).query("target == 'G14'")["technical"]
    assert marks.tolist() == ["", "few cells"]


def test_labels_come_from_enrichment_among_the_fitted_genes(compared):
    from scipy.stats import hypergeom

    bd.tl.label_modules(compared, {"first": SYMBOLS[:7] + SYMBOLS[40:42], "no module": SYMBOLS[30:40]})
    members = bd.get.membership(compared, within="B")
    [(name, label, padj)] = members.query("label != ''")[["source", "label", "label_padj"]].drop_duplicates().to_numpy()
    assert (name, label) == (name_of(compared, SHARED), "first")
    size, n_tests = np.sum(members["source"] == name), 2 * members["source"].nunique()
    assert padj == pytest.approx(n_tests * hypergeom.sf(6, 59, 9, size))
    assert set(activity(compared).loc[name, "label"]) == {"first"}
    assert "first" in [text.get_text() for text in bd.pl.overview(compared, show=False).get_yticklabels(minor=True)]


def test_gene_sets_keep_their_signs_and_sizes_and_are_found_by_symbol(caplog):
    adata = two_cell_types()
    bd.tl.bridge(adata, n_genes=10, groupby="sick", sample_key="donor")
    sets = {"activator": [*SYMBOLS[:8], "absent"], "repressor": dict.fromkeys(SYMBOLS[:8], -2), "flat": SYMBOLS[30:50]}
    bd.tl.compare(adata, True, False, gene_sets=sets)
    assert "var['feature_name']" in caplog.text
    tests = bd.get.module_differences(adata).query("test == 'activity'").set_index("module")
    assert tests.loc[list(sets), ["n_genes", "n_listed"]].to_numpy().tolist() == [[8, 9], [8, 8], [20, 20]]
    assert tests["delta"]["activator"] == pytest.approx(-tests["delta"]["repressor"])
    assert tests["padj"]["repressor"] < 0.001 < tests["padj"]["flat"]


@pytest.mark.parametrize("weights", [[1, np.nan, 1, 1], [1, 1, 1, -1], [1, "up", 1, 1]])
def test_unclear_weights_are_refused(compared, weights):
    sets = pd.DataFrame({"source": "s", "target": ["G0", "G1", "G2", "G2"], "weight": weights})
    with pytest.raises(ValueError, match="needs one number as its weight"):
        bd.tl.compare(compared, True, False, gene_sets=sets)


def test_scoring_says_so_if_a_cell_type_was_renamed(compared):
    compared.obs["type"] = compared.obs["type"].astype(str).replace("T", "T cells")
    with pytest.warns(UserWarning, match="No cell within 'T' is left"):
        bd.tl.score_modules(compared)


def test_uneven_depth_makes_no_module_and_no_shared_evidence():
    rng = np.random.default_rng(0)
    means, depth = np.exp(rng.normal(0, 1.7, 2000)), np.exp(rng.normal(0, 0.7, (3000, 1)))
    adata = ad.AnnData(rng.poisson(depth * means * rng.gamma(10, 0.1, (3000, 2000))))
    bd.tl.bridge(adata, n_genes=300)
    bd.tl.modules(adata)
    assert bd.get.membership(adata).empty
    assert np.sum(bd.get.pairs(adata)["evidence"] == "shared") <= 1


def test_read_counts_are_warned_of_and_deep_molecules_are_not(recwarn):
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(0, 2, 1500)) * rng.gamma(2, 0.5, (200, 1500))
    bd.pp.qc_cells(ad.AnnData(rng.poisson(20 * rates)))
    assert not recwarn
    with pytest.warns(UserWarning, match="looks like read counts"):
        bd.pp.qc_cells(ad.AnnData(rng.poisson(30 * rng.gamma(rng.poisson(rates) + 1e-9))))
