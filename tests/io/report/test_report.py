"""The report as text, and in a real browser whose network is off."""

import gzip
import html
import json
import re
import shutil
from pathlib import Path

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pytest
import toy

import scbdgm as bd
from scbdgm.io.report import _explorer, _figures, _tables

HOSTILE_GENES = ["</script><script>ran=1</script>", "<img src=x onerror='ran=1'>", "$$a^$$ & {{7*7}} @x <!--"]
CONTROL, DISEASE, LEVELS = '<b>"ctrl"</b>', "</script>", ["CD4/CD8", "<i>B</i>"]
QUIET_BROWSER = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET_BROWSER += ["--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def levels():
    """Two cell types with changed programs and a third that is too small, all under names that look like markup."""
    adata = bd.sim.changed_programs(70, 240, n_donors=6, paired=True)
    adata.var_names = [*HOSTILE_GENES, *adata.var_names[3:]]
    adata.obs["condition"] = adata.obs["condition"].map({"control": CONTROL, "disease": DISEASE})
    adata.obs["cell_type"] = np.where(np.arange(adata.n_obs) < 5, "rare", np.resize(LEVELS, adata.n_obs))
    with pytest.warns(UserWarning, match="rare"):
        bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="cell_type")
    bd.tl.compare(adata, DISEASE, CONTROL)
    return adata


@pytest.fixture(scope="module")
def report(levels, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_figures, "MAX_SECTIONS", 1)
        return bd.io.write_report(levels, tmp_path_factory.mktemp("report") / "report.html", messages=["<u>run</u>"])


@pytest.fixture(scope="module")
def empty_report(tmp_path_factory):
    adata = bd.sim.two_conditions(20, 40, n_donors=3)[:, :6].copy()
    adata.X = np.random.default_rng(0).poisson(2.0, adata.shape).astype(np.float32)
    bd.tl.bridge(adata, groupby="condition", sample_key="donor", lam=10.0, **toy.AS_THEY_ARE)
    bd.tl.compare(adata, "disease", "control")
    return bd.io.write_report(adata, tmp_path_factory.mktemp("empty") / "report.html")


def test_a_notebook_still_shows_figures_if_the_report_drew_its_first(levels, tmp_path, monkeypatch):
    def load_as_jupyter_does(name, load=plt.switch_backend):
        load("agg")
        plt.rcParams["interactive"] = True

    monkeypatch.setattr(_figures, "MAX_SECTIONS", 0)
    monkeypatch.setitem(plt.rcParams, "interactive", False)
    monkeypatch.setattr(plt, "_backend_mod", None)
    monkeypatch.setattr(plt, "switch_backend", load_as_jupyter_does)
    bd.io.write_report(levels, tmp_path / "report.html")
    assert plt.isinteractive()


def section(path, name):
    markup = re.search(f'(?s)<section id="{name}">(.*?)</section>', path.read_text("utf-8"))[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def embedded(path):
    return json.loads(re.search('(?s)id="report-data">(.*?)</script>', path.read_text("utf-8"))[1])


def test_findings_are_those_of_the_tables(levels, report):
    text = section(report, "findings")
    assert "differs in 2 of 2 comparisons" in text
    for row in bd.get.overview(levels).query("skipped == ''").itertuples():
        own = text.split(f"{row.within}: {DISEASE} against {CONTROL}")[1].split("Expression changes")[0]
        assert f"{DISEASE}: {row.n_cells_group:,} cells, 6 donors" in own
        assert f"{row.n_modules} modules, {row.n_genes} genes" in own
        modules = bd.get.module_differences(levels, fdr=0.05, within=row.within)
        assert (
            modules.query("test == 'activity' and z > 0")["module"].iloc[0] in own.split("More active")[1].split(".")[0]
        )
        gene = bd.get.rewiring(levels, within=row.within).query("z < 0")["gene"].iloc[0]
        assert f"more loosely in {DISEASE}: {gene}" in own
    assert "rare was not fitted" in section(report, "warnings")
    assert "<u>run</u>" in section(report, "warnings")
    assert "6 against 6 donors, paired" in section(report, "methods")
    assert not plt.get_fignums()


def test_a_plain_fit_reports_its_settings_and_what_it_left_out(cells, tmp_path):
    cells.obs["batch"] = np.resize(["a", "b", "c"], cells.n_obs)
    options = {"family": "poisson", "lam": 0.02, "qc": (0.5, 3), "covariates": "batch", "max_iter": 1}
    with pytest.warns(UserWarning, match="ABSENT|converge"):
        bd.tl.bridge(cells, [*toy.PANEL, "ABSENT"], tol=1e-9, **options)
    bd.tl.modules(cells)
    path = bd.io.write_report(cells, tmp_path / "report.html", fdr=0.01, title="Mine")
    assert "<h1>Mine</h1>" in path.read_text("utf-8")
    assert f"{len(bd.get.edges(cells, fdr=0.01))} edges at FDR 1%" in section(path, "findings")
    for words in ("Poisson", "fixed at 0.02", "below 0.5 or above 3", "depth and batch", "rate of 1%"):
        assert words in section(path, "methods")
    for words in (f"left out {(~cells.obs['bridge_used']).sum()} of 480 cells", "ABSENT", "did not converge"):
        assert words in section(path, "warnings")


def test_several_groups_and_calls_are_told_apart(cells, tmp_path, monkeypatch):
    monkeypatch.setattr(_figures, "MAX_SECTIONS", 1)
    monkeypatch.setattr(_tables, "MAX_ROWS", 20)
    monkeypatch.setattr(_explorer, "MAX_EDGES", 2)
    bd.tl.bridge(cells, toy.PANEL, groupby="donor")
    bd.tl.compare(cells, "d3", "d2", unit="cell")
    bd.tl.compare(cells, ["d1", "d2"], "d0", unit="cell", gene_sets={"mine": toy.PANEL[:3]})
    with pytest.warns(UserWarning, match="no longer in `var`") as caught:
        path = bd.io.write_report(cells[:, 1:], tmp_path / "report.html")
    assert len(caught) == 1
    assert "<h1>Gene networks: d1 and d2 against d0</h1>" in path.read_text("utf-8")
    assert all(name in section(path, "findings") for name in ("d1 against d0", "d2 against d0", "d3 against d2"))
    assert all(words in section(path, "warnings") for words in ("Cells are the unit", "no longer in"))
    assert "the given gene sets" in section(path, "methods")
    assert "The first 20 of 30 rows" in section(path, "tables")
    assert max(len(group["a"]) for group in embedded(path)["explorer"]["subsets"][0]["groups"]) == 2


def test_a_result_of_format_1_is_reported(tmp_path):
    stored = tmp_path / "format_1.h5ad"
    stored.write_bytes(gzip.decompress((Path(__file__).parents[2] / "data/format_1.h5ad.gz").read_bytes()))
    adata = ad.read_h5ad(stored)
    path = bd.io.write_report(adata, tmp_path / "report.html")
    assert f"{len(bd.get.differences(adata, fdr=0.05))} pairs changed" in section(path, "findings")
    assert "tested only pairs" in section(path, "warnings")
    assert not re.search("coupling|log2|weighted", section(path, "methods").split("All settings")[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"fdr": None}, "needs `fdr`"), ({"key": "x"}, "no result"), ({"within": "B"}, "no subset")],
)
def test_a_refused_call_keeps_the_old_file(study, tmp_path, options, message):
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(ValueError, match=message):
        bd.io.write_report(study, path, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    executable = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if executable is None:
        pytest.skip("there is no Chromium or Chrome on the PATH")
    with playwright.sync_playwright() as driver:
        yield (browser := driver.chromium.launch(executable_path=executable, args=QUIET_BROWSER))
        browser.close()


@pytest.fixture
def visit(browser):
    """Open a report offline. The test fails if the page complains, asks for anything, or runs a name."""
    page, faults = browser.new_context(offline=True, viewport={"width": 1250, "height": 900}).new_page(), []
    page.on("pageerror", faults.append)
    page.on("console", lambda line: line.type in ("error", "warning") and faults.append(line.text))
    page.on("request", lambda asked: asked.is_navigation_request() or faults.append(asked.url))

    def open_report(path):
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]", timeout=60_000)
        return page

    yield open_report
    assert not faults
    assert page.evaluate("window.ran") is None
    page.context.close()


def model(page, name, expression):
    """Read from one of the Bokeh models that are on show."""
    find = f"Bokeh.documents.map(one => one.get_model_by_name('{name}')).find(Boolean)"
    return page.evaluate(f"(model => model.{expression})({find})")


def drawn_pairs(page):
    nodes, links = model(page, "nodes", "data"), model(page, "links", "data")
    gene_at = dict(zip(zip(nodes["x"], nodes["y"], strict=True), nodes["gene"], strict=True))
    ends = zip(links["x0"], links["y0"], links["x1"], links["y1"], strict=True)
    return {frozenset([gene_at[x0, y0], gene_at[x1, y1]]) for x0, y0, x1, y1 in ends}


def width_in_view(page):
    return model(page, "network", "x_range.end") - model(page, "network", "x_range.start")


def test_switching_shows_each_network(levels, report, visit):
    page = visit(report)
    for level in LEVELS:
        page.select_option("#subset", label=level)
        for group in (DISEASE, CONTROL):
            page.select_option("#group", label=group)
            assert drawn_pairs(page) == toy.pairs_of(bd.get.edges(levels, group, fdr=0.05, within=level)) != set()
    by_module = model(page, "nodes", "data.color")
    page.select_option("#coloring", label="Change in coupling")
    nodes = model(page, "nodes", "data")
    assert nodes["color"] != by_module
    rewired = bd.get.rewiring(levels, within=LEVELS[-1]).query("padj <= 0.05")["gene"]
    assert {gene for gene, ring in zip(nodes["gene"], nodes["ring"], strict=True) if ring > 1} == set(rewired)


def test_search_finds_a_gene_whatever_its_name(levels, report, visit):
    page = visit(report)
    page.select_option("#subset", label=LEVELS[0])
    page.select_option("#group", label=CONTROL)
    graph, whole = bd.get.graph(levels, CONTROL, fdr=0.05, within=LEVELS[0]), width_in_view(page)
    for gene in [*HOSTILE_GENES, max(graph, key=graph.degree)]:
        page.fill("#search", gene.upper())
        assert page.text_content("#gene-about h3") == gene
        assert set(page.locator("#gene-about button").all_text_contents()) == set(graph[gene])
    assert model(page, "names", "data.gene")[0] == gene
    assert width_in_view(page) < whole
    neighbour = page.locator("#gene-about button").first
    name = neighbour.text_content()
    neighbour.click()
    assert page.input_value("#search") == name
    page.fill("#search", "absent")
    assert "not among these genes" in page.text_content("#gene-about")
    page.click("#show-all")
    assert width_in_view(page) == pytest.approx(whole)
    assert page.locator("main b, main i, main u, img:not([src^='data:'])").count() == 0


def test_the_mouse_zooms_and_picks_a_gene(report, visit):
    page = visit(report)
    page.fill("#search", HOSTILE_GENES[1])
    page.locator("#network-plot").scroll_into_view_if_needed()
    page.fill("#search", "")
    x, y = page.evaluate(
        """gene => {
            const view = [...Bokeh.index].find(one => one.model.name == "network");
            const box = view.el.getBoundingClientRect();
            const { data } = view.model.document.get_model_by_name("nodes"), row = data.gene.indexOf(gene);
            return [box.x + view.frame.x_scale.compute(data.x[row]), box.y + view.frame.y_scale.compute(data.y[row])];
        }""",
        HOSTILE_GENES[1],
    )
    page.mouse.move(x, y)
    assert page.locator(".bk-tooltip-row-value").first.text_content().strip() == HOSTILE_GENES[1]
    page.mouse.click(x, y)
    assert page.text_content("#gene-about h3") == HOSTILE_GENES[1]
    before = width_in_view(page)
    page.mouse.wheel(0, -300)
    page.wait_for_timeout(300)
    assert width_in_view(page) < before


def test_tables_sort_and_filter(levels, report, visit):
    page, genes = visit(report), bd.get.rewiring(levels)

    def wait_for_first_row(gene):
        page.locator(
            "#table-genes .slick-row[style*='top: 0px'], #table-genes .slick-row[style*='top:0px']"
        ).get_by_text(gene, exact=True).wait_for()

    wait_for_first_row(genes.sort_values("pval")["gene"].iloc[0])
    page.locator("#table-genes .slick-header-column", has_text="expression_change").click()
    wait_for_first_row(genes.sort_values("expression_change")["gene"].iloc[0])
    page.fill("#filter", "onerror")
    wait_for_first_row(HOSTILE_GENES[1])
    assert page.text_content("#matches-genes") == "Matching: 2."


def test_an_empty_result_says_so(empty_report, visit):
    assert "No change at FDR 5%" in section(empty_report, "findings")
    page = visit(empty_report)
    assert "no edges" in page.text_content("#network-about")
    page.fill("#search", embedded(empty_report)["explorer"]["subsets"][0]["genes"][0])
    assert "no edges" in page.text_content("#gene-about")
