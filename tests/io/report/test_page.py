"""The report's views in a browser, for each kind of result."""

import re

import numpy as np
import toy

import scbdgm as bd
from scbdgm.io.report import _comparisons, _networks

# Follows the links from the first screen, a few of each kind, and returns each view's text by its address.
CRAWL = """async () => {
    const texts = {}, queue = ["#view=overview"], taken = new Map();
    for (const hash of queue) {
        const isElsewhere = location.hash !== hash;
        location.hash = hash;
        if (isElsewhere) await new Promise(resolve => addEventListener("hashchange", resolve, { once: true }));
        texts[hash] = document.getElementById("view").textContent;
        for (const link of document.querySelectorAll("a[href]")) {
            const next = link.getAttribute("href"), parts = new URLSearchParams(next.slice(1));
            const view = parts.get("view");
            const kind = [view, parts.has("set"), view === "tables" && parts.get("name")].join();
            if (queue.includes(next) || taken.get(kind) >= 3) continue;
            taken.set(kind, (taken.get(kind) ?? 0) + 1);
            queue.push(next);
        }
    }
    return texts;
}"""


def crawl(reader):
    """Return the kinds of view that links lead to, after checking that each has something to show."""
    texts = reader.page.evaluate(CRAWL)
    assert not {
        hash
        for hash, text in texts.items()
        if re.search(r"undefined|NaN|null|\[object|No such|none of that name", text)
    }
    return {re.match(r"#view=(\w+)", hash)[1] for hash, text in texts.items() if text}


def n_edges_drawn(reader):
    return "".join(reader.attributes(".graph path", "d")).count("M")


def test_every_view_opens_and_keeps_names_as_text(marked_up, report, visit):
    reader = visit(report)
    assert crawl(reader) >= {"overview", "comparison", "module", "gene", "network", "tables"}
    for gene in marked_up.var_names[:4]:
        reader.search(gene.upper())
        assert reader.text("h2") == gene
    reader.click("header nav a", "Warnings")
    assert reader.page.is_visible("#warnings")
    assert not reader.page.is_visible("#methods")


def test_a_rewired_gene_leads_to_its_donors(marked_up, report, visit):
    reader = visit(report)
    reader.click(".heatmap thead a", "CD4/CD8")
    rewired = bd.get.rewiring(marked_up, within="CD4/CD8").query("padj <= 0.05")
    assert reader.text("[data-table=findings]").count("is rewired") == len(rewired)
    reader.click(".finding", "is rewired")
    assert reader.text("h2") in set(rewired["gene"])
    assert reader.page.locator("[data-test=coupling] .donor").count() == 12
    assert "in 2 of 2 batches" in reader.text("[data-test=coupling]")
    assert "measured at equal expression" in reader.text(".causes")


def test_suggestions_lead_to_modules(marked_up, report, visit):
    module = bd.get.module_differences(marked_up)["module"].iloc[0]
    reader = visit(report)
    reader.page.fill("#search input", module)
    reader.click("#search li a", module)
    assert reader.text("h2") == module


def test_tables_sort_filter_and_download(marked_up, report, visit):
    reader, genes = visit(report), bd.get.rewiring(marked_up)
    reader.click("header nav a", "Tables")
    reader.click("#view nav a", "Genes")
    assert reader.text("tbody td") == bd.get.findings(marked_up).query("test == 'gene'")["feature"].iloc[0]
    reader.click("th button", "Expression")
    assert reader.text("tbody td") == genes.sort_values("expression_change")["gene"].iloc[0]
    assert "log2 fold change" in reader.text("[data-table] details")

    saved = reader.download()
    np.testing.assert_allclose(saved["expression_change"], genes["expression_change"].sort_values(), rtol=1e-3)
    assert f"'{marked_up.var_names[2]}" in set(saved["gene"])
    reader.page.get_by_label("Filter rows").fill("onerror")
    kept = reader.download()
    assert 2 <= len(kept) == reader.page.locator("tbody tr").count() < len(saved)


def test_the_network_switches_zooms_and_leads_to_genes(marked_up, report, visit):
    reader = visit(report)
    reader.click("header nav a", "Network")
    for within, group in bd.get.summary(marked_up)[["within", "group"]].to_numpy():
        reader.choose("Cell type", within)
        reader.choose("Edges of", group)
        edges = bd.get.edges(marked_up, group, fdr=0.05, within=within)
        assert n_edges_drawn(reader) == len(edges) > 0
        assert set(reader.texts(".graph circle")) == {*edges["gene_a"], *edges["gene_b"]}
    by_module = reader.attributes(".graph circle", "style")
    reader.choose("Colour by", "expression")
    assert reader.attributes(".graph circle", "style") != by_module

    def places():
        return np.array(reader.attributes(".graph circle", "cx"), float)

    before, gene = places(), reader.text(".graph circle")
    reader.page.locator(".graph circle").first.hover()
    reader.page.mouse.wheel(0, -300)
    reader.page.wait_for_timeout(300)
    assert np.ptp(zoomed := places()) > np.ptp(before)
    box = reader.page.locator(".graph").bounding_box()
    reader.page.mouse.move(box["x"] + 5, box["y"] + 5)
    reader.page.mouse.down()
    reader.page.mouse.move(box["x"] + 25, box["y"] + 5)
    reader.page.mouse.up()
    assert np.all(places() > zoomed)
    reader.click("button", "Show all")
    reader.click(".graph circle")
    assert reader.text("h2") == gene


def test_an_association_has_its_trend_and_band(associated, visit):
    reader = visit(associated)
    reader.click(".effect")
    values = bd.get.donor_values(associated).query("test == 'activity'")
    values = values[values["name"] == reader.text("h2")]
    across = np.array(reader.attributes("[data-test=activity] .donor", "cx"), float)
    assert np.corrcoef(across, values["trait"])[0, 1] > 0.9999
    (band,) = reader.attributes("[data-test=activity] .band", "points")
    lower, upper = np.array([corner.split(",")[1] for corner in band.split()], float).reshape(2, -1)
    assert np.corrcoef(lower - upper[::-1], values.sort_values("trait")["fitted_se"])[0, 1] > 0.99
    for term in ("age:condition", "condition"):
        reader.click("header nav a", "Findings")
        reader.choose("Test", f"association with {term}")
        reader.click(".effect")
        assert reader.page.locator("[data-test=activity] .band").count() == 2
    assert crawl(reader) >= {"module", "gene", "network", "tables"}


def test_one_network_leads_with_genes_that_are_not_technical(visit, monkeypatch):
    monkeypatch.setattr(_networks, "MAX_EDGES", 5)
    adata = bd.sim.changed_programs(60, 100)
    adata.var_names = [*(f"MT-{number}" for number in range(30)), *adata.var_names[30:]]
    bd.tl.bridge(adata)
    bd.tl.modules(adata)
    reader = visit(adata)
    assert reader.text(".card h3").startswith(f"{len(bd.get.edges(adata, fdr=0.05))} edges")
    assert "MT-" not in reader.text(".card")
    assert "n_genes=300" in reader.text(".of-doubt")
    assert n_edges_drawn(reader) == 5
    assert "The best 5 of" in reader.text()
    assert crawl(reader) >= {"module", "gene", "tables"}


def test_a_result_without_its_counts_still_explains_a_missing_gene(cells, visit):
    bd.tl.bridge(cells, n_genes=5)
    cells.X = None
    reader = visit(cells)
    reader.search(cells.var_names[~cells.var["bridge_used"]][0])
    assert "5 most variable genes" in reader.text(".of-doubt")
    assert "fitted only where 10 cells" in reader.text(".remedy")


def test_a_screen_of_many_gene_sets_fits_the_first_screen(visit, monkeypatch):
    monkeypatch.setattr(_comparisons, "MAX_VALUES", 0)
    adata, knockouts = bd.sim.changed_programs(60, 1000, n_donors=1)[:, :30].copy(), list("ABCDEFGHIJKLMN")
    adata.obs["ko"] = np.where(adata.obs["condition"] == "control", "NT", np.resize(knockouts, adata.n_obs))
    sets = {f"SET_{number}_{'LONG' * 12}": list(adata.var_names[number % 26 :][:4]) for number in range(52)}
    bd.tl.bridge(adata, groupby="ko")
    bd.tl.compare(adata, knockouts, "NT", gene_sets=sets, unit="cell")
    reader = visit(adata)
    assert reader.sees(".heatmap")
    assert "The most changed of 52 modules and 14 groups" in reader.text()
    reader.click("button", "Show all")
    assert sorted(reader.texts(".heatmap thead a")) == knockouts
    reader.click(".heatmap td a[style]")
    assert "this test is by cell" in reader.text("[data-test=activity]")
    reader.click("header nav a", "Findings")
    reader.click(".heatmap td a.same:not([style]):not(.ringed)")
    assert "no room for these dots" in reader.text("[data-test=activity]")
    assert crawl(reader) >= {"comparison", "module", "gene", "network", "tables"}


def test_older_results_open(stored, visit):
    reader = visit(adata := stored(1))
    assert f"{len(bd.get.differences(adata, fdr=0.05))} pair findings" in reader.text()
    assert crawl(reader) >= {"comparison", "gene", "network", "tables"}
    reader = visit(stored(2))
    assert "Cronbach's alpha" in reader.text(".terms")
    assert crawl(reader) >= {"module", "gene", "network", "tables"}


def test_an_empty_result_says_so(visit):
    adata = bd.sim.two_conditions(20, 40, n_donors=3)[:, :6].copy()
    adata.X = np.random.default_rng(0).poisson(2.0, adata.shape).astype(np.float32)
    bd.tl.bridge(adata, groupby="condition", sample_key="donor", lam=10.0, **toy.AS_THEY_ARE)
    bd.tl.compare(adata, "disease", "control")
    reader = visit(adata)
    assert reader.text(".card h3") == "No findings at FDR 5%"
    assert reader.text(".of-dependence").count("no change found") == 2
    reader.click("header nav a", "Network")
    assert "No edges at FDR 5%" in reader.text()
    reader.search(adata.var_names[0])
    assert "It has no edges" in reader.text()
    assert crawl(reader) >= {"overview", "tables"}
