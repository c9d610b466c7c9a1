"""A collaborator's six questions, each in at most two clicks, on two cell types of Kang and of COVID-19."""

import anndata as ad
import numpy as np
import pytest

import scbdgm as bd

STUDIES = {
    "kang2018_ifnb": (["CD14 Mono", "CD4 Naive T"], "stim", "ctrl"),
    "liu2021_covid_pbmc": (["Mono_Classical", "NK"], "Severe", "HC"),
}


@pytest.fixture(scope="module", params=STUDIES)
def real(request, data_dir):
    cell_types, *groups = STUDIES[request.param]
    adata = ad.read_h5ad(data_dir / f"counts/{request.param}.h5ad")
    adata = adata[adata.obs["cell_type"].isin(cell_types) & adata.obs["condition"].isin(groups)].copy()
    options = {"library_size": "total_counts"} if "total_counts" in adata.obs else {}
    bd.tl.bridge(adata, n_genes=80, groupby="condition", sample_key="donor", within="cell_type", **options)
    bd.tl.compare(adata, *groups)
    bd.tl.label_modules(adata, bd.io.read_gene_sets(data_dir / "reference/hallmark.gmt"))
    return adata


@pytest.fixture(scope="module")
def real_report(real, tmp_path_factory):
    return bd.io.write_report(real, tmp_path_factory.mktemp("real") / "report.html")


@pytest.fixture(scope="module")
def largest(real):
    findings = bd.get.findings(real).query("test == 'activity'")
    modules = bd.get.module_differences(real).query("test == 'activity'").set_index(["within", "module"], drop=False)
    return modules.loc[findings["within"].iloc[0], findings["feature"].iloc[0]]


def open_largest(reader, largest):
    reader.click(".findings .finding", f"activity of {largest.module}")


def test_which_cell_type_changed_most(real, real_report, visit):
    reader, first = visit(real_report), bd.get.findings(real).iloc[0]
    assert reader.text(".findings li") == f"{first.within}: {first.sentence}"
    assert reader.sees(".heatmap")
    reader.click(".heatmap thead a")
    assert reader.text("h2").startswith(first.within)
    assert reader.text(".finding") == first.sentence


def test_what_is_this_module(real, real_report, largest, visit):
    reader = visit(real_report)
    reader.click(".heatmap tbody th a", largest.module)
    members = bd.get.membership(real, within=largest.within).query("source == @largest.module")
    assert reader.texts("#members a") == list(members["target"])
    assert (largest.label or "None of the gene sets") in reader.text()


def test_is_it_expression_the_mix_of_cells_or_technical(real, real_report, largest, visit):
    reader = visit(real_report)
    open_largest(reader, largest)
    assert reader.sees(".causes")
    assert reader.texts(".causes dt") == ["Only expression?", "The mix of cells?", "Technical?"]
    padj = bd.get.module_differences(real, within=largest.within).set_index(["module", "test"])["padj"]
    coherence = padj[largest.module, "coherence"]
    linked = bd.get.module_links(real, fdr=0.05, within=largest.within)[["module_a", "module_b"]].to_numpy()
    answer = "No" if coherence <= 0.05 or largest.module in linked else "Unknown" if np.isnan(coherence) else "Yes"
    assert reader.text(".causes dd").startswith(answer)


def test_who_are_my_genes_partners(real, real_report, largest, visit):
    gene = bd.get.hubs(real, within=largest.within)["gene"].iloc[0]
    reader = visit(real_report)
    reader.search(gene.lower())
    reader.click(".places a", largest.within)
    edges = bd.get.edges(real, fdr=0.05, within=largest.within).query("gene_a == @gene or gene_b == @gene")
    changed = bd.get.differences(real, fdr=0.05, within=largest.within).query("gene_a == @gene or gene_b == @gene")
    pooled = bd.get.edges(real, pooled=True, gene=gene, fdr=0.05, within=largest.within)
    partners = {name for table in (edges, changed, pooled) for name in [*table["gene_a"], *table["gene_b"]]} - {gene}
    shown = set(reader.attributes("#partners svg a", "aria-label"))
    assert shown <= partners
    assert f"{len(partners)} partners in all" in reader.text("#partners")
    assert ("No edge differs" in reader.text("#partners")) == changed.empty
    is_rewired = bd.get.rewiring(real, within=largest.within).set_index("gene")["padj"][gene] <= 0.05
    assert ("Rewired" if is_rewired else "No change found") in reader.text("[data-test=coupling]")


def test_is_one_donor_or_batch_behind_it(real, real_report, largest, visit):
    reader = visit(real_report)
    open_largest(reader, largest)
    values = bd.get.donor_values(real, within=largest.within).query("test == 'activity' and name == @largest.module")
    heights = np.array(reader.attributes("[data-test=activity] .donor", "cy"), float)
    assert np.corrcoef(heights, values["value"])[0, 1] < -0.9999
    figure = reader.text("[data-test=activity]")
    assert f"With any one donor left out, at least {np.floor(100 * (1 - largest.donor_share)):.0f}% of" in figure
    assert ("of 3 batches that have both groups" if "batch" in real.obs else "no batch is recorded") in figure


def test_why_is_my_gene_missing(real, real_report, visit):
    cell_type = bd.get.summary(real)["within"].iloc[0]
    own = real[real.obs["bridge_used"] & (real.obs["cell_type"] == cell_type)]
    shares = (own.to_df() > 0).groupby(own.obs["condition"], observed=True).mean().min()
    unfitted = shares[~real.var["bridge_used"] & ~real.var_names.str.match("MT-|RP[LS]")]
    reader = visit(real_report)
    for gene, reason in [
        (unfitted[unfitted < 0.03].idxmax(), "too rare"),
        (unfitted.idxmax(), "Other genes vary more"),
    ]:
        reader.search(gene)
        reader.click(".places a", cell_type)
        assert reason in reader.text(".of-doubt")
        assert f"detected in {round(100 * shares[gene], 1):g}%" in reader.text(".of-doubt")
        assert f'"{gene}"' in reader.text("pre")
    reader.search("CD7400")
    assert "is not among" in reader.text()
    assert "CD74" in reader.texts(".of-doubt a")
