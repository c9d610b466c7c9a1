"""The plots of modules, genes and donors, read back and checked against the tables."""

from functools import partial

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text

import scbdgm as bd

LEVEL = "CD4/CD8"
GREY = "#e4e4e4"


def redness(color):
    red, _, blue = to_rgb(color)
    return red - blue


def modules_by_gene(adata, group=None):
    return bd.get.membership(adata, group, within=LEVEL).set_index("target")["source"]


def test_genes_are_coloured_by_module_and_edges_then_by_state_alone(programs, read):
    plot = read(bd.pl.network(programs, "control", within=LEVEL, genes=programs.var_names))
    modules, legend = modules_by_gene(programs), plot.axes[0].get_legend()
    key = dict(zip(plot.legend, legend.legend_handles, strict=True))
    palette = {name: to_hex(key[name].get_markerfacecolor()) for name in modules}
    assert len(set(palette.values())) == len(palette) >= 3
    assert plot.node_colors() == {gene: palette.get(modules.get(gene), GREY) for gene in programs.var_names}
    edges = bd.get.edges(programs, "control", fdr=0.05, within=LEVEL)
    via = dict(zip(read.pairs(edges), edges["via"], strict=True))
    for pair, (_, color) in plot.lines().items():
        assert to_hex(color) == to_hex(key[via[pair] or "positive"].get_color())
    assert set(read(bd.pl.network(programs, "control", within=LEVEL, color=None)).node_colors().values()) == {GREY}


def test_a_groups_own_modules_are_preferred(programs, read):
    adata = bd.tl.modules(programs, "disease", resolution=3, copy=True)
    colors = pd.Series(read(bd.pl.network(adata, "disease", within=LEVEL, genes=adata.var_names)).node_colors())
    modules = modules_by_gene(adata, "disease")
    assert not modules.equals(modules_by_gene(adata))
    assert set(colors.index[colors != GREY]) == set(modules.index)
    assert colors.groupby(modules).nunique().max() == 1


@pytest.mark.parametrize("color", ["coupling", "expression"])
def test_a_rise_is_red_and_rewired_genes_have_a_ring(programs, read, color):
    table = bd.get.rewiring(programs, within=LEVEL).set_index("gene")
    change = table["expression_change"] if color == "expression" else table.eval("coupling_group - coupling_reference")
    plot = read(bd.pl.network(programs, "disease", within=LEVEL, genes=programs.var_names, color=color))
    colors = pd.Series(plot.node_colors())
    clear = change.index[change.abs() > 0.05]
    assert np.array_equal(colors[clear].map(redness) > 0, change[clear] > 0)
    widths = np.array(plot.find("nodes")[0].get_linewidths())
    assert set(colors.index[widths > widths.min()]) == set(table.query("padj <= 0.05").index) != set()


def test_genes_are_coloured_by_a_column_of_a_reordered_object(single, read):
    adata = single[:, ::-1].copy()
    adata.var["kind"] = pd.Categorical(np.resize(["a", "b", None], 20))
    adata.var["size"] = np.arange(20.0)
    adata.uns["kind_colors"] = ["#111111", "#222222"]

    def colors(**options):
        return pd.Series(read(bd.pl.network(adata, genes=adata.var_names, **options)).node_colors())[adata.var_names]

    assert list(colors(color="kind")[:3]) == ["#111111", "#222222", GREY]
    assert list(colors(color="kind", palette={"b": "red"})[:3]) == ["#111111", "#ff0000", GREY]
    assert list(colors(color="kind", palette="Set1")[:2]) == list(map(to_hex, plt.get_cmap("Set1").colors[:2]))
    assert colors(color="size", cmap="gray").is_monotonic_increasing


def test_heatmaps_are_red_where_positive(single):
    for ax in (bd.pl.heatmap(single), bd.pl.pair(single, "GENE5", "GENE6")):
        low, high = ax.images[0].to_rgba(np.array(ax.images[0].get_clim()))
        assert redness(low) < 0 < redness(high)


def test_compare_has_a_card_for_each_changed_module(programs, read):
    row = bd.get.overview(programs, within=LEVEL).iloc[0]
    plot = read(bd.pl.compare(programs, within=LEVEL))
    assert plot.headline.startswith(f"{LEVEL}: disease against control, by donor")
    assert f"{row.n_genes} genes" in plot.headline
    assert plot.axes[0].get_xlabel() == f"{row.n_cells_reference:,} cells, 6 donors"
    changed = bd.get.module_differences(programs, within=LEVEL, fdr=0.05)
    assert set(changed["module"].str.replace("_", " ")) <= set(plot.texts("module"))
    for test in changed.itertuples():
        assert f"{test.test} {test.value_reference:.2f}" in plot.texts("note", 0)
        assert any(note.startswith(f"{test.test} {test.value_group:.2f} (") for note in plot.texts("note", 1))
    active = modules_by_gene(programs).isin(changed.query("test == 'activity'")["module"])
    coloured = [{gene for gene, color in plot.node_colors(panel).items() if color != GREY} for panel in (0, 1)]
    assert coloured == [set(), set(active.index[active]) & set(plot.positions())] != [set(), set()]
    assert bd.get.rewiring(programs, within=LEVEL)["gene"][0] in plot.positions()
    assert set(plot.lines(0)) == set(plot.lines(1)) != set()
    assert (len(plot.label_boxes()), plot.n_overlaps()) == (len(plot.positions()), 0)
    assert len(read(bd.pl.compare(programs, within=LEVEL, top=8)).find("module")) == 1


def test_module_map_has_each_gene_inside_its_disc(programs, read):
    plot = read(bd.pl.modules(programs, within=LEVEL, color="module"))
    sizes = modules_by_gene(programs).value_counts()
    (discs,), (genes,) = plot.find("modules"), plot.find("genes")
    nearest = np.linalg.norm(genes.get_offsets()[:, None] - discs.get_offsets(), axis=2).argmin(axis=1)
    labels = [" ".join(text.get_text().split()) for text in plot.find("label")]
    expected = {f"{name.replace('_', ' ')} ({size})": size for name, size in sizes.items()}
    assert dict(zip(labels, np.bincount(nearest), strict=True)) == expected
    assert plot.n_overlaps() == 0


@pytest.mark.parametrize(("color", "test"), [("auto", "activity"), ("coherence", "coherence")])
def test_module_map_colours_only_what_changed(programs, read, color, test):
    plot = read(bd.pl.modules(programs, within=LEVEL, color=color))
    tests = bd.get.module_differences(programs, within=LEVEL).query("test == @test").set_index("module")
    assert 0 < (tests["padj"] <= 0.05).sum() < len(tests)
    (discs,), (genes,) = plot.find("modules"), plot.find("genes")
    for label, centre in zip(plot.texts("label"), discs.get_offsets(), strict=True):
        row = tests.loc[label.split(" (")[0].replace(" ", "_")]
        fill = genes.get_facecolors()[np.linalg.norm(genes.get_offsets() - centre, axis=1).argmin()]
        assert (test in label) == (row.padj <= 0.05)
        assert np.sign(redness(fill)) == np.sign(row.delta) * (row.padj <= 0.05)
    widths = np.array(genes.get_linewidths())
    rewired = bd.get.rewiring(programs, within=LEVEL).query("padj <= 0.05")["gene"]
    assert np.sum(widths > widths.min()) == rewired.isin(modules_by_gene(programs).index).sum() > 0


def test_findings_carry_the_labels_of_their_modules(programs, read):
    module = bd.get.module_differences(programs, within=LEVEL).query("test == 'activity'")["module"].iloc[0]
    members = modules_by_gene(programs)
    adata = bd.tl.label_modules(programs, {"HALLMARK_SOME_PATH": list(members.index[members == module])}, copy=True)
    for draw in (bd.pl.overview, bd.pl.modules, bd.pl.compare, partial(bd.pl.donors, name=module)):
        figure = read(draw(adata, within=LEVEL)).figure
        assert any("some path" in " ".join(text.get_text().split()) for text in figure.findobj(plt.Text))


def test_module_map_of_many_sets_keeps_its_names_apart(read):
    adata = bd.sim.changed_programs(120, 30, n_donors=3)
    bd.tl.bridge(adata, groupby="condition")
    sets = {f"HALLMARK_SET_NUMBER_{number}": adata.var_names[number : 5 + 3 * number] for number in range(40)}
    bd.tl.compare(adata, "disease", "control", gene_sets=sets, unit="cell")
    plot = read(bd.pl.modules(adata))
    assert (len(plot.label_boxes()), plot.n_overlaps()) == (30, 0)
    assert "30 of 40 modules" in plot.caption
    plot.figure.set_size_inches(4.5, 4)
    assert read(plot.figure).n_overlaps() == 0
    assert sum("SET" in text.get_text() for text in bd.pl.overview(adata, top=None).get_yticklabels()) == 40


def test_overview_lines_up_a_program_across_cell_types(programs, read):
    plot = read(bd.pl.overview(programs))
    (ax,), tests = plot.axes, bd.get.module_differences(programs)
    rows = [text.get_text() for text in ax.get_yticklabels()]
    assert set(rows[:4]) == set(tests["module"])
    columns = dict(zip(ax.get_xticks(), (text.get_text() for text in ax.get_xticklabels()), strict=True))

    def test_at(x, y):
        return columns[x], "activity" if x < 2 else "coherence", rows[int(y)]

    tests = tests.set_index(["within", "test", "module"])
    changed = tests.query("padj <= 0.05")
    fills = {
        test_at(*at): redness(color)
        for dots in plot.find("changed")
        for at, color in zip(dots.get_offsets(), dots.get_facecolors(), strict=True)
    }
    assert {test: np.sign(fill) for test, fill in fills.items()} == np.sign(changed["delta"]).to_dict() != {}
    assert {test_at(*at) for at in plot.find("unchanged")[0].get_xydata()} == set(tests.query("padj > 0.05").index)
    within, _, module = changed.query("test == 'activity'")["delta"].abs().idxmax()
    assert columns[0] == within
    assert f"{within}: The activity of {module}" in plot.headline

    summary = bd.get.overview(programs).set_index("within")
    name_at = dict(zip(ax.get_yticks(), rows, strict=True))
    counts = {
        (name_at[y], columns[x]): text.get_text() for text in plot.find("count") for x, y in [text.get_position()]
    }
    assert counts["Rewired genes", LEVEL] == str(summary.loc[LEVEL, "n_genes"])
    assert counts["Donors, control", LEVEL] == "6"
    assert "Not compared: rare." in plot.caption


def test_rewiring_sets_apart_what_expression_would_miss(programs, read):
    table = bd.get.rewiring(programs, within=LEVEL).eval("change = coupling_group - coupling_reference")
    plot = read(bd.pl.rewiring(programs, within=LEVEL, top=3))
    missed = table.query("padj <= 0.05 and abs(expression_change) < 1")
    assert len(missed) > 3
    assert np.allclose(plot.find("coupling only")[0].get_xydata(), missed[["expression_change", "change"]])
    assert len(plot.find("not significant")[0].get_xdata()) == (table["padj"] > 0.05).sum()
    named = table.set_index("gene").loc[list(plot.positions()), ["expression_change", "change"]]
    assert np.allclose(list(plot.positions().values()), named)
    assert len(named) == 3
    first = table.set_index("gene").loc[named.index]
    assert np.allclose(np.array(plot.find("intervals")[0].get_segments())[:, :, 1], first[["ci_low", "ci_high"]])
    assert first["lost"].any()
    for gene, module in first["lost"][first["lost"] != ""].items():
        assert any(entry.startswith(gene) and f"lost {module}" in entry for entry in plot.legend)


def test_library_size_shows_one_level(programs):
    ax = bd.pl.library_size(programs, within=("cell_type", LEVEL), qc=False)
    assert f"of {(programs.obs['cell_type'] == LEVEL).sum():,} cells" in ax.get_title()


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (partial(bd.pl.network, color="absent"), "or a column of `var`.*program"),
        (partial(bd.pl.network, palette="nonsense"), "`palette` must name a matplotlib colormap"),
        (partial(bd.pl.network, edge_palette={"postive": "red"}), "none of the categories.*positive"),
        (partial(bd.pl.hubs, palette=["nonsense"]), "`palette` must hold colours"),
        (partial(bd.pl.heatmap, cmap="nonsense"), "`cmap` must name"),
        (partial(bd.pl.donors, name="absent"), "Nor is it one of the tested modules"),
        (lambda adata, within: bd.pl.donors(adata, adata.var_names[0], test="activity", within=within), "is a gene"),
        (partial(bd.pl.overview, group="absent"), "No stored comparison matches"),
        (partial(bd.pl.modules, top=0), "`top` must be"),
        (bd.pl.library_size, "names a column and a label"),
    ],
)
def test_bad_arguments_are_explained_and_leave_no_figure(programs, plot, message):
    with pytest.raises(ValueError, match=message):
        plot(programs, within=LEVEL)
    assert not plt.get_fignums()


def test_what_a_result_lacks_is_named(single):
    with pytest.raises(ValueError, match=r"no modules. Run `tl\.modules`"):
        bd.pl.modules(single)
    with pytest.raises(ValueError, match=r"no modules. Run `tl\.modules`"):
        bd.pl.network(single, color="module")
    with pytest.raises(ValueError, match="knows no donors"):
        bd.pl.donors(single, "GENE5")


def test_compare_draws_a_link_that_changed_alone():
    rng, is_ill = np.random.default_rng(0), np.arange(2400) < 1200
    programs = rng.normal(size=(2400, 2))
    programs[is_ill, 1] = 0.45 * programs[is_ill, 0] + np.sqrt(1 - 0.45**2) * programs[is_ill, 1]
    logs = np.hstack([0.5 * programs.repeat(20, axis=1), np.zeros((2400, 20))])
    adata = ad.AnnData(rng.poisson(np.exp(logs)).astype(np.float32))
    adata.var_names = [f"gene{number}" for number in range(60)]
    adata.obs["condition"] = np.where(is_ill, "disease", "control")
    bd.tl.bridge(adata, groupby="condition", qc=False, normalize=False, adjust_depth=False)
    bd.tl.compare(adata, "disease", "control", unit="cell")
    assert bd.get.overview(adata).loc[0, ["n_links", "n_activity", "n_coherence"]].tolist() == [1, 0, 0]
    assert any("link to" in text.get_text() for text in bd.pl.compare(adata, show=False).findobj(Text))
