"""The plots of modules, genes and donors, read back and checked against the tables."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgb
from scanpy.plotting import palettes

import scbdgm as bd

LEVEL = "CD4/CD8"
GREY = "#e4e4e4"


def redness(color):
    red, _, blue = to_rgb(color)
    return red - blue


def modules_by_gene(adata, group=None):
    return bd.get.membership(adata, group, within=LEVEL).set_index("target")["source"]


def test_genes_are_coloured_by_module_in_scanpys_palette(programs, read):
    plot = read(bd.pl.network(programs, "control", within=LEVEL, genes=programs.var_names))
    modules = modules_by_gene(programs)
    palette = dict(zip(modules.unique(), palettes.default_20, strict=False))
    assert len(palette) >= 3
    assert plot.node_colors() == {gene: palette.get(modules.get(gene), GREY) for gene in programs.var_names}
    assert set(palette) <= set(plot.legend)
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


def test_compare_leads_with_the_test(programs, read):
    row = bd.get.overview(programs, within=LEVEL).iloc[0]
    plot = read(bd.pl.compare(programs, within=LEVEL, top=5))
    assert plot.headline.startswith(f"{LEVEL}: disease against control, by donor")
    assert f"{row.n_genes} genes" in plot.headline
    assert plot.axes[0].get_xlabel().startswith(f"{row.n_cells_reference:,} cells, 6 donors")
    assert plot.axes[1].get_xlabel().startswith(f"{row.n_cells_group:,} cells, 6 donors")
    rewired = list(bd.get.rewiring(programs, within=LEVEL).query("padj <= 0.05")["gene"])
    assert set(rewired[:5]) <= set(plot.positions())
    edges = read.pairs(bd.get.edges(programs, "control", within=LEVEL))
    own = [pair for pair in edges if rewired[0] in pair][:5]
    assert not set(own) <= set(edges[:5])
    assert set(own) <= set(read(bd.pl.compare(programs, within=LEVEL, top=5, fdr=None)).lines(0))


def test_module_map_has_each_gene_inside_its_disc(programs, read):
    plot = read(bd.pl.modules(programs, within=LEVEL))
    sizes = modules_by_gene(programs).value_counts()
    (discs,), (genes,) = plot.find("modules"), plot.find("genes")
    nearest = np.linalg.norm(genes.get_offsets()[:, None] - discs.get_offsets(), axis=2).argmin(axis=1)
    labels = [" ".join(text.get_text().split()) for text in plot.find("label")]
    expected = {f"{name.replace('_', ' ')} ({size})": size for name, size in sizes.items()}
    assert dict(zip(labels, np.bincount(nearest), strict=True)) == expected
    assert plot.n_overlaps() == 0


def test_module_map_rings_the_changed_modules(programs, read):
    plot = read(bd.pl.modules(programs, within=LEVEL, color="coherence"))
    tests = bd.get.module_differences(programs, within=LEVEL).query("test == 'coherence'")
    assert np.array_equal(np.greater(plot.find("modules")[0].get_linewidths(), 1), tests["padj"] <= 0.05)
    assert 0 < (tests["padj"] <= 0.05).sum() < len(tests)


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
    assert len(bd.pl.overview(adata, top=None).get_yticks()) == 40


def test_overview_lines_up_a_program_across_cell_types(programs, read):
    plot = read(bd.pl.overview(programs))
    (ax,), tests = plot.axes, bd.get.module_differences(programs)
    members = bd.get.membership(programs)
    program = members["target"].map(programs.var["program"]).groupby(members["source"]).agg(lambda own: own.mode()[0])
    rows = [program[text.get_text()] for text in ax.get_yticklabels()]
    assert len(rows) == len(set(rows)) == 4
    columns = dict(zip(ax.get_xticks(), (text.get_text() for text in ax.get_xticklabels()), strict=True))
    for gid, expected in (("changed", tests.query("padj <= 0.05")), ("unchanged", tests.query("padj > 0.05"))):
        (dots,) = plot.find(gid)
        found = {(columns[x], "activity" if x < 2 else "coherence", rows[int(y)]) for x, y in dots.get_offsets()}
        assert found == {(row.within, row.test, program[row.module]) for row in expected.itertuples()} != set()
    assert sorted(redness(color) > 0 for color in plot.find("changed")[0].get_facecolors()) == sorted(
        tests.query("padj <= 0.05")["z"] > 0
    )
    assert "Not compared: rare." in plot.caption


def test_donors_are_joined_to_themselves(programs, read):
    module = bd.get.module_differences(programs, within=LEVEL).query("test == 'coherence'").iloc[0]
    plot = read(bd.pl.donors(programs, module.module, test="coherence", within=LEVEL))
    values = bd.get.donor_values(programs, within=LEVEL).query("test == 'coherence' and name == @module.module")
    by_donor = values.pivot(index="donor", columns="group", values="value")[["control", "disease"]]
    assert np.allclose(np.array(plot.find("pairs")[0].get_segments())[:, :, 1], by_donor)
    assert [bar.get_ydata()[0] for bar in plot.find("mean")] == [module.value_reference, module.value_group]
    assert f"padj {module.padj:.2g}" in plot.axes[0].get_title()


def test_unpaired_donors_are_not_joined_and_keep_the_users_colours(compared, read):
    adata = compared.copy()
    adata.uns["condition_colors"] = ["#111111", "#222222"]
    plot = read(bd.pl.donors(adata, "GENE5"))
    values = bd.get.donor_values(adata, unit="donor").query("name == 'GENE5'")
    for panel, test in enumerate(["coupling", "expression"]):
        for dots, group in zip(plot.find("donors", panel), ["_ctrl", "$a^$"], strict=True):
            assert np.allclose(dots.get_offsets()[:, 1], values[(values.test == test) & (values.group == group)].value)
    assert [to_hex(dots.get_facecolors()[0]) for dots in plot.find("donors")] == ["#111111", "#222222"]
    assert not plot.find("pairs")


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
