"""The call that the page offers for a missing gene, run as a reader would."""

import numpy as np
import pandas as pd
import pytest
import toy
from scipy import sparse

import scbdgm as bd


def run_offered_call(reader, adata):
    exec(reader.text("pre"), {"bd": bd, "adata": adata})
    return reader.text(".remedy p:last-child").split('"')[1]


@pytest.mark.filterwarnings("ignore:Left out")
def test_it_fits_the_gene_where_the_page_says_and_harms_nothing(visit):
    adata = bd.sim.changed_programs(60, 60, n_donors=3)
    adata.obs["cell_type"] = np.resize(["B", "T"], adata.n_obs)
    is_t, is_control = adata.obs["cell_type"] == "T", adata.obs["condition"] == "control"
    counts = adata.X.toarray()
    counts[:, 59] = 0
    for cells, n_cells in [(is_t & is_control, 12), (is_t & ~is_control, 4), (~is_t, 3)]:
        counts[np.flatnonzero(cells)[:n_cells], 59] = 2
    adata.X, gene = sparse.csr_matrix(counts), adata.var_names[59]
    bd.tl.bridge(adata, n_genes=12, groupby="condition", sample_key="donor", within="cell_type", lam_factor=1.5)
    bd.tl.compare(adata, "disease", "control")
    before = [bd.get.edges(adata), bd.get.rewiring(adata), bd.get.genes(adata)]

    reader = visit(adata, f"#view=gene&within=B&name={gene}")
    assert "It cannot be fitted here: fewer than 10 cells of each group" in reader.text(".remedy")
    assert reader.page.locator("pre").count() == 0
    reader.click(".remedy a", "T")
    assert "in only 1 of the 2 groups" in reader.text(".remedy")
    assert "lam_factor=1.5" in reader.text("pre")
    genes = bd.get.genes(adata, key=run_offered_call(reader, adata))

    is_new = genes["gene"] == gene
    assert genes[is_new & (genes["left_out"] == "")][["within", "group"]].to_numpy().tolist() == [["T", "control"]]
    assert list(genes["gene"][~is_new]) == list(before[2]["gene"])
    for old, new in zip(before, [bd.get.edges(adata), bd.get.rewiring(adata), bd.get.genes(adata)], strict=True):
        pd.testing.assert_frame_equal(old, new)


@pytest.mark.parametrize(
    "options",
    [
        {"gene_symbols": "symbol", "groupby": "donor", "qc": (0.5, np.inf), "family": "poisson"},
        {"recipe": "paper", "lam": 0.05, "mask_obs": "kept", "covariates": "donor", "key_added": "mine"},
    ],
)
def test_it_repeats_the_fits_genes_cells_and_settings(cells, visit, tmp_path, options):
    cells.var["symbol"] = "S" + cells.var_names
    cells.obs["kept"] = np.arange(cells.n_obs) % 3 > 0
    missing, included, *others = toy.PANEL
    old = options.get("key_added", "bridge")
    bd.tl.bridge(cells, others, include=[included], **options)
    reader = visit(bd.io.write_report(cells, tmp_path / "report.html", key=old))
    reader.search(missing)
    assert "not among the" in reader.text(".of-doubt")
    new = run_offered_call(reader, cells)
    assert set(cells.var_names[cells.var[f"{new}_used"]]) == set(toy.PANEL)
    assert list(cells.obs[f"{new}_used"]) == list(cells.obs[f"{old}_used"])
    for name in ("family", "lam", "recipe", "dispersion", "adjust_depth", "groupby"):
        assert cells.uns[new]["params"].get(name) == cells.uns[old]["params"].get(name)


def test_a_gene_that_only_raw_has_is_said_to_be_there(cells, visit):
    cells.raw = cells.copy()
    subset = cells[:, 1:].copy()
    bd.tl.bridge(subset)
    reader = visit(subset, "#view=gene&name=Gene00")
    assert "is only in the AnnData's .raw" in reader.text(".of-doubt")
