"""One state says which test, group and cell type is shown, and every link, heading and Back honours it."""

import scbdgm as bd

GROUPS, AGE = "disease and sham against control", "association with age"


def test_it_opens_on_the_latest_test_that_found_anything(two_tests_report, visit):
    reader = visit(two_tests_report)
    assert reader.text("h1") == f"Gene networks: {GROUPS}"
    assert f"{AGE}, by donor (no findings)" in reader.texts("#place option")


def test_headings_tabs_searches_and_printouts_keep_the_test(two_tests, two_tests_report, visit):
    reader = visit(two_tests_report)
    gene = two_tests.var_names[0]
    steps = [
        lambda: reader.choose("Test", AGE),
        lambda: reader.click("#view a", "Read the warnings"),
        lambda: reader.click("header nav a", "Findings"),
        lambda: reader.search(f"{gene}X"),
        lambda: reader.click(".of-doubt a"),
        lambda: reader.click("#view a", "See it in the network"),
        lambda: reader.click(".modules a"),
        lambda: reader.click("header nav a", "Tables"),
        lambda: reader.page.emulate_media(media="print"),
    ]
    for step in steps:
        step()
        assert reader.page.locator("h1", has_text=AGE).is_visible()
        assert AGE in reader.page.title()
        assert reader.chosen("Test").startswith(AGE)


def test_links_and_searches_keep_the_group_and_cell_type(two_tests, two_tests_report, visit):
    reader = visit(two_tests_report)
    for within, group in [("B", "sham"), ("T", "disease")]:
        reader.click("header nav a", "Findings")
        reader.click(".heatmap thead a", f"{within}: {group}")
        reader.click("#view a", "See its network")
        assert reader.text("h2") == f"Network of {within}: control or {group}"
        reader.click("header nav a", "Tables")
        reader.click("#view nav a", "Edges")
        reader.click("tbody a")
        assert f"{within}: {group} against control" in reader.texts("h3")
        reader.search(two_tests.var_names[5])
        assert f"{within}: {group} against control" in reader.texts("h3")
        assert (reader.chosen("Cell type"), reader.chosen("Group")) == (within, group)


def test_the_menus_change_the_place_and_keep_the_subject(two_tests, two_tests_report, visit):
    reader = visit(two_tests_report)
    reader.search(gene := two_tests.var_names[5])
    reader.choose("Cell type", "B")
    reader.choose("Test", AGE)
    assert reader.text("h2") == gene
    assert any(heading.startswith("B: age") for heading in reader.texts("h3"))
    reader.choose("Cell type", "NK")
    assert "Not compared here. Too few" in reader.text()


def test_an_address_without_a_view_says_why(two_tests_report, visit):
    reader = visit(two_tests_report)
    for address, why in [
        ("#view=comparison&within=NK", "Too few donors"),
        ("#view=module&within=NK&name=any", "Too few donors"),
        ("#view=comparison&within=liver", "no cell type of that name"),
        ("#view=network&group=other", "no group of that name"),
        ("#call=7", "names a test that this report does not have"),
        ("#view=nothing", "no view that is called nothing"),
    ]:
        reader.go(address)
        assert why in reader.text(".of-doubt")
        reader.click("#view a", "Go to the first screen")
        assert reader.page.is_visible(".heatmap")


def test_back_and_reload_restore_filter_sort_scroll_and_zoom(two_tests_report, visit):
    reader = visit(two_tests_report, "#view=tables&name=genes")
    reader.page.get_by_label("Filter rows").fill("disease")
    reader.click("th button", "Expression")
    reader.click("button", "Show more")
    link = reader.page.locator("tbody tr:nth-child(70) td:first-child a")
    link.scroll_into_view_if_needed()
    rows, height = reader.texts("tbody tr"), reader.page.evaluate("scrollY")
    link.click()
    reader.wait()
    assert reader.page.evaluate("scrollY") == 0 < height
    reader.back()
    assert reader.texts("tbody tr") == rows
    assert reader.page.get_by_label("Filter rows").input_value() == "disease"
    assert reader.page.evaluate("scrollY") == height

    reader.click("header nav a", "Network")
    overall = reader.places()
    reader.click("button", "+")
    zoomed = reader.places()
    reader.click("#view .card a")
    reader.back()
    assert reader.places() == zoomed != overall
    reader.page.reload()
    reader.wait()
    assert reader.places() == zoomed


def test_the_first_screen_counts_only_its_own_skipped_comparisons(two_tests, two_tests_report, visit):
    skipped = bd.get.overview(two_tests).query("skipped != ''")
    assert list(skipped["term"].isna()) == [False, True, True]
    reader = visit(two_tests_report)
    assert "2 comparisons could not be made" in reader.text(".of-doubt")
    reader.choose("Test", AGE)
    assert "1 comparison could not be made" in reader.text(".of-doubt")
