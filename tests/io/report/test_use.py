"""Tables and the network by mouse, keyboard and finger, on a phone and on paper."""

import re
import zlib

import numpy as np
import pandas as pd
import pytest

import scbdgm as bd

NETWORK = "#view=network&within=T&group=disease"


def middle(reader, selector):
    box = reader.page.locator(selector).first.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def focused(reader):
    return reader.page.evaluate("document.activeElement.ariaLabel ?? document.activeElement.textContent")


def test_a_table_takes_one_cell_type_and_several_words(two_tests, two_tests_report, visit):
    reader = visit(two_tests_report, "#view=tables&name=edges")
    edges = bd.get.edges(two_tests, fdr=0.05, within="B")
    reader.choose("Cell type", "B")
    assert reader.text(".count") == f"{len(edges)} rows"
    gene = edges["gene_a"].max()
    reader.page.get_by_label("Filter rows").fill(f"DISEASE {gene}")
    has_gene = edges["gene_a"].str.contains(gene) | edges["gene_b"].str.contains(gene)
    n_kept = np.sum(has_gene & (edges["group"] == "disease"))
    assert reader.text(".count") == f"{n_kept} of {len(edges)} rows"
    assert len(reader.download()) == n_kept > 0


def test_downloads_have_the_getters_names_and_rows(two_tests, two_tests_report, visit):
    reader = visit(two_tests_report)
    getters = {
        "edges": bd.get.edges(two_tests, fdr=0.05),
        "hubs": bd.get.hubs(two_tests),
        "comparisons": bd.get.overview(two_tests, reference="control"),
        "networks": bd.get.summary(two_tests)[["within", "group", "n_cells", "n_genes", "n_significant"]],
    }
    for name, table in getters.items():
        reader.go(f"#view=tables&name={name}")
        saved = reader.download()[list(table)]
        if name == "comparisons":  # the page has them in the order of their findings
            saved, table = (one.sort_values(["within", "group"]) for one in (saved, table))
        for column, values in table.items():
            if pd.api.types.is_numeric_dtype(values):
                np.testing.assert_allclose(saved[column], values.astype(float), rtol=1e-3)
            else:
                assert list(saved[column].fillna("")) == list(values)


def test_headers_name_what_is_measured(two_tests_report, visit):
    reader = visit(two_tests_report, "#view=tables&name=genes")
    assert {"Coupling in control", "Coupling in the group"} <= set(reader.texts("th"))


def test_a_genes_page_has_the_numbers_of_its_edges(two_tests, two_tests_report, visit):
    edge = bd.get.edges(two_tests, "control", fdr=0.05, within="T").iloc[0]
    reader = visit(two_tests_report, f"#view=gene&within=T&group=disease&name={edge.gene_a}")
    cells = reader.texts("#partners tbody tr:first-child td")
    assert cells[:4] == [edge.gene_b, "control", f"{edge.weight:.2f}", f"{edge.estimate:.2f}"]


def test_switching_groups_keeps_colours_places_and_zoom(two_tests_report, visit):
    reader = visit(two_tests_report, NETWORK)
    for zooms in (False, True):
        reader.choose("Edges of", "control")
        if zooms:
            reader.click("button", "+")
        before = reader.places()
        reader.choose("Edges of", "disease")
        after = reader.places()
        shared = before.keys() & after.keys()
        assert len(shared) > 5
        assert all(before[gene] == after[gene] for gene in shared)


def test_the_key_speaks_of_purple_only_if_there_is_some(two_tests, two_tests_report, visit, tmp_path):
    assert bd.get.findings(two_tests, "sham", within="B").empty
    reader = visit(two_tests_report, "#view=network&within=B&group=sham")
    assert "var(--dependence)" not in reader.attributes(".graph circle, .graph path", "stroke")
    assert "No gene or pair changed" in reader.text("#graph-key")
    assert "Purple" not in reader.text("#graph-key")
    # At so lax a rate, rewired genes have edges too.
    reader = visit(bd.io.write_report(two_tests, tmp_path / "lax.html", fdr=0.9, within="T"), f"{NETWORK}&call=1")
    rewired = bd.get.findings(two_tests, "disease", fdr=0.9, within="T").query("test == 'gene'")["feature"]
    n_drawn = rewired.isin(reader.texts(".graph circle")).sum()
    assert reader.attributes(".graph circle", "stroke").count("var(--dependence)") == n_drawn > 0
    assert f"Purple marks {n_drawn} rewired gene" in reader.text("#graph-key")


def test_a_drag_from_a_gene_pans_and_a_click_on_its_name_opens_it(two_tests_report, visit):
    reader = visit(two_tests_report, NETWORK)
    mouse, (x, y) = reader.page.mouse, middle(reader, ".graph circle")
    mouse.move(x, y)
    mouse.down()
    mouse.move(x + 30, y, steps=3)
    mouse.up()
    reader.wait()
    assert middle(reader, ".graph circle") == pytest.approx((x + 30, y), abs=1)
    gene = reader.text(".graph text")
    reader.click(".graph text")
    assert reader.text("h2") == gene


def test_hubs_and_a_chosen_genes_partners_are_named(two_tests, two_tests_report, visit):
    reader = visit(two_tests_report, f"{NETWORK}&edges=control")
    for _ in range(5):
        reader.click("button[aria-label='Zoom out']")
    hubs = bd.get.hubs(two_tests, "control", within="T")
    largest = hubs["gene"][hubs["degree"] > hubs["degree"].iloc[8]]
    assert set(largest) <= set(reader.texts(".graph text"))
    hub = largest.iloc[0]
    reader.go(f"{NETWORK}&edges=control&name={hub}")
    edges = bd.get.edges(two_tests, "control", gene=hub, fdr=0.05, within="T")
    assert set(reader.texts(".graph text")) == {*edges["gene_a"], *edges["gene_b"]}


def test_each_groups_modules_are_named(visit):
    adata = bd.sim.changed_programs(60, 150)
    bd.tl.bridge(adata, groupby="condition")
    bd.tl.modules(adata)
    reader = visit(adata)
    for group in ("control", "disease"):
        modules = set(bd.get.membership(adata, group)["source"])
        reader.click("header nav a", "Findings")
        assert f"{len(modules)} modules of {group}" in reader.texts(".modules h3")
        reader.choose("Edges of", group)
        assert set(reader.texts(".modules a")) == modules
        assert f"Colours are the modules of {group}" in reader.text("#graph-key")
        reader.click(".modules a")
        assert reader.text("h2").endswith(f" of {group}")


def test_the_rest_of_a_list_can_be_opened(two_tests, two_tests_report, visit):
    reader = visit(two_tests_report)
    reader.search(f"{two_tests.var_names[0][:3]}?")
    n_shown, n_more = len(reader.texts(".of-doubt a")), int(reader.text(".more").split()[0])
    reader.click(".more")
    assert len(reader.texts(".of-doubt a")) == n_shown + n_more == two_tests.n_vars


def test_menus_sorts_and_suggestions_follow_the_keyboard(two_tests, two_tests_report, visit):
    reader = visit(two_tests_report, "#view=tables&name=hubs")
    keyboard = reader.page.keyboard
    reader.page.get_by_label("Cell type", exact=True).focus()
    keyboard.press("ArrowDown")
    reader.wait()
    assert (focused(reader), reader.chosen("Cell type")) == ("Cell type", "B")
    reader.page.locator("th button", has_text="Edges").focus()
    keyboard.press("Enter")
    keyboard.press("Enter")
    assert focused(reader) == reader.text("th[aria-sort=descending]") == "Edges"

    reader.page.fill("#search input", two_tests.var_names[0][:2])
    keyboard.press("ArrowDown")
    keyboard.press("Escape")
    assert not reader.page.is_visible("#search ul")
    for key in ("ArrowDown", "ArrowDown"):
        keyboard.press(key)
    assert focused(reader) == (second := reader.texts("#search a")[1])
    keyboard.press("Enter")
    reader.wait()
    assert reader.text("h2") == second


def test_a_printout_without_backgrounds_keeps_the_pictures_colours(two_tests_report, visit):
    reader = visit(two_tests_report)
    colour = np.array(re.findall(r"\d+", reader.attributes(".heatmap td a[style]", "style")[0])[:3], float) / 255
    pdf = reader.page.pdf(print_background=False)
    streams = re.findall(rb"(?s)/FlateDecode.*?stream\r?\n(.*?)endstream", pdf)
    fills = re.findall(rb"([\d.]+) ([\d.]+) ([\d.]+) rg", b"".join(map(zlib.decompress, streams)))
    assert np.abs(np.array(fills, float) - colour).max(axis=1).min() < 0.002
    unchanged = reader.page.locator(".heatmap a.same:empty").first
    assert unchanged.evaluate("cell => getComputedStyle(cell, '::after').content") == '"·"'


def test_on_a_phone(two_tests, two_tests_report, visit):
    page = (reader := visit(two_tests_report)).page
    page.set_viewport_size({"width": 390, "height": 844})
    assert page.locator("header").bounding_box()["height"] < 844 / 7
    page.fill("#search input", bd.get.module_differences(two_tests)["module"].iloc[0])
    page.locator("#search a").first.evaluate("link => link.append(' and a long label'.repeat(9))")
    box = page.locator("#search ul").bounding_box()
    assert 0 <= box["x"] < box["x"] + box["width"] <= 390
    for address in ("#view=overview", "#view=comparison&within=T&group=disease"):
        reader.go(address)
        assert page.locator(".scroll").last.evaluate("table => { table.scrollLeft = 999; return table.scrollLeft }") > 0
        assert page.locator(".scroll").last.locator("tbody tr > *").first.bounding_box()["x"] >= 0
        assert page.evaluate("document.documentElement.scrollWidth") == 390

    reader.go(NETWORK)
    page.locator(".graph").scroll_into_view_if_needed()
    height = page.evaluate("scrollY")
    page.get_by_label("Colour by").evaluate(
        "menu => { menu.selectedIndex = 1; menu.dispatchEvent(new Event('change')) }"
    )
    assert page.evaluate("scrollY") == height > 0
    x, y = middle(reader, ".graph")

    def spread():
        return np.ptp(np.array(reader.attributes(".graph circle", "cx"), float))

    before, session = spread(), page.context.new_cdp_session(page)
    for kind, gap in [("touchStart", 30), ("touchMove", 45), ("touchMove", 60), ("touchEnd", None)]:
        fingers = [{"x": x + side * gap, "y": y, "id": side + 1} for side in (-1, 1) if gap]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert spread() == pytest.approx(2 * before, rel=0.01)
