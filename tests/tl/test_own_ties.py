"""A rewired gene is one whose own ties changed, and no other."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scbdgm as bd

pytestmark = pytest.mark.filterwarnings("ignore:Left out")
N_CELLS, PROGRAM = 3200, np.repeat([0, 1, 2], 30)
ALTERED = np.arange(N_CELLS) % 2 == 0


def compared(alter=None, *, spread=1.0, linked=0.0, **options):
    """Eight donors with three programs of 30 genes and 10 other genes, of which the first two go together."""
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(N_CELLS, 4))
    factors[ALTERED, 1] = linked * factors[ALTERED, 0] + np.sqrt(1 - linked**2) * factors[ALTERED, 1]
    factors[ALTERED, 2] *= spread
    logs = np.hstack([0.5 * factors[:, PROGRAM], 0.7 * factors[:, [3, 3]], np.zeros((N_CELLS, 8))])
    depth = rng.lognormal(0, 0.3, (N_CELLS, 1))
    counts = rng.poisson(depth * np.exp(logs + rng.normal(0, 0.3, logs.shape)))
    if alter is not None:
        counts[ALTERED] = alter(counts[ALTERED], depth[ALTERED], rng)
    obs = pd.DataFrame(
        {"altered": ALTERED, "donor": np.arange(N_CELLS) // 400, "total_counts": np.rint(5000 * depth[:, 0])}
    )
    adata = ad.AnnData(sparse.csr_matrix(counts), obs=obs.rename(index=str))
    bd.tl.bridge(adata, groupby="altered", **{"sample_key": "donor", **options})
    bd.tl.compare(adata, True, False)
    return adata


def rewired(adata):
    return bd.get.rewiring(adata).query("padj <= 0.05").set_index("gene")


def program_of(module):
    return PROGRAM[int(module.split("_")[0])]


def trade(counts, depth, rng):
    counts[:, [0, 30]] = counts[:, [30, 0]]
    return counts


@pytest.mark.parametrize("sample_key", ["donor", None])
def test_genes_that_trade_partners_are_found_with_their_modules(sample_key):
    adata = compared(trade, sample_key=sample_key)
    genes = rewired(adata)
    assert set(genes.index) == {"0", "30"}
    assert genes.loc[["0", "30"], ["gained", "lost"]].map(program_of).to_numpy().tolist() == [[1, 0], [0, 1]]
    assert ("these 1,600 and 1,600 cells" in genes.attrs["scope"]) == (sample_key is None)
    assert (genes["ci_high"] < -0.2).all()
    ties = bd.get.ties(adata, fdr=0.01)
    assert sorted(ties["gene"]) == ["0", "0", "30", "30"]
    assert (ties["ci_low"] * ties["ci_high"] > 0).all()
    np.testing.assert_allclose(np.sort(ties[["value_group", "value_reference"]]), [[0, 0.42]] * 4, atol=0.08)
    assert set(ties["carried_by"]) == {""}


@pytest.mark.parametrize("genes", [[5], [90, 91]], ids=["of a module", "outside every module"])
def test_a_gene_that_loses_its_ties_is_found(genes):
    def lose(counts, depth, rng):
        order = np.argsort(depth[:, 0]).reshape(-1, 20)
        counts[order, genes[0]] = counts[rng.permuted(order, axis=1), genes[0]]
        return counts

    found = rewired(compared(lose))
    assert set(found.index) == set(map(str, genes))
    assert (found["ci_high"] < 0).all()
    assert (found["coupling_group"].abs() < 0.1).all()


@pytest.mark.parametrize(
    "alter",
    [
        lambda counts, depth, rng: counts + rng.poisson(3 * depth * (np.arange(100) % 9 == 0)),
        lambda counts, depth, rng: rng.binomial(counts, np.where(np.arange(100) % 5 == 0, 0.25, 1)),
        lambda counts, depth, rng: rng.binomial(counts, np.where(np.arange(100) < 30, 0.3, 1)),
    ],
    ids=["added counts", "a factor on some genes", "a factor on a module"],
)
def test_expression_alone_changes_no_dependence(alter):
    [row] = bd.get.overview(adata := compared(alter)).to_dict("records")
    assert (row["n_genes"], row["n_coherence"], row["n_links"], len(bd.get.ties(adata, fdr=0.05))) == (0, 0, 0, 0)
    assert row["n_activity"] > 0


def test_what_programs_do_is_reported_as_that():
    adata = compared(spread=0.6, linked=0.6)
    assert rewired(adata).empty
    [link] = bd.get.module_links(adata, fdr=0.01).to_dict("records")
    assert {program_of(link["module_a"]), program_of(link["module_b"])} == {0, 1}
    assert link["ci_low"] < 0.52 < link["ci_high"]
    [coherence] = bd.get.module_differences(adata, fdr=0.01).query("test == 'coherence'").to_dict("records")
    assert (program_of(coherence["module"]), np.sign(coherence["delta"])) == (2, -1)
    assert bd.get.overview(adata)["padj"].item() < 1e-3


def test_ambient_rna_rewires_no_gene_of_a_program():
    adata = compared(
        lambda counts, depth, rng: rng.binomial(counts, 0.7) + rng.poisson(0.3 * depth * counts.mean(axis=0))
    )
    # It also dilutes the lone pair of genes, which no program vouches for.
    assert set(rewired(adata).index) <= {"90", "91"}


def test_a_change_in_one_donor_is_no_finding_and_is_laid_to_that_donor():
    def in_one_donor(counts, depth, rng):
        counts[:200] = trade(counts[:200], depth, rng)
        return counts

    adata = compared(in_one_donor)
    assert rewired(adata).empty
    assert bd.get.rewiring(adata).set_index("gene")["donor_share"][["0", "30"]].min() > 1 / 3


@pytest.mark.parametrize("is_ambient", [False, True])
def test_real_cells_show_planted_trades_and_nothing_else(data_dir, is_ambient):
    kang = ad.read_h5ad(data_dir / "counts" / "kang2018_ifnb.h5ad")
    adata = kang[kang.obs.eval("condition == 'ctrl' and cell_type == 'CD14 Mono'").to_numpy()].copy()
    genes, rng = bd.pp.select_genes(adata, 300), np.random.default_rng(0)
    adata.obs["altered"] = altered = rng.random(adata.n_obs) < 0.5
    planted = ["S100A8", "HLA-DRA"]
    counts, columns = adata.X.toarray().astype(int), adata.var_names.get_indexer(planted)
    if is_ambient:
        soup = np.ravel(kang.X.sum(axis=0)) / kang.X.sum()
        counts[altered] = rng.binomial(counts[altered], 0.8) + rng.poisson(
            0.2 * counts[altered].sum(axis=1, keepdims=True) * soup
        )
    else:
        counts[np.ix_(altered, columns)] = counts[np.ix_(altered, columns[::-1])]
    adata.X = sparse.csr_matrix(counts)
    bd.tl.bridge(adata, genes, groupby="altered", sample_key="donor")
    bd.tl.compare(adata, True, False)
    # S100A9 loses its closest partner.
    assert set(rewired(adata).index) - {"S100A9"} == (set() if is_ambient else set(planted))
