import re
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

import scbdgm as bd

CTRL, CASE = "_ctrl", "$a^$"


def test_network_draws_the_first_rows_by_sign_and_weight(single, read):
    edges = bd.get.edges(single, fdr=0.05)
    plot = read(bd.pl.network(single, top=8))
    assert set(plot.lines()) == set(read.pairs(edges.head(8)))
    assert f"Top 8 of {len(edges)} edges at FDR 5%" in plot.caption

    edges = bd.get.edges(single)
    lines = read(bd.pl.network(single, top=None, fdr=None, edge_palette=["red", "blue"])).lines()
    widths, colors = map(np.array, zip(*(lines[pair] for pair in read.pairs(edges)), strict=True))
    assert set(np.sign(edges["weight"])) == {-1, 1}
    assert np.array_equal(colors[:, 0] > colors[:, 2], edges["weight"] > 0)
    assert np.corrcoef(widths, edges["weight"].abs())[0, 1] == pytest.approx(1)


def test_node_area_follows_the_degree(single, read):
    plot = read(bd.pl.network(single, fdr=None))
    degree = bd.get.hubs(single, fdr=None).set_index("gene")["degree"][list(plot.positions())]
    assert np.corrcoef(plot.find("nodes")[0].get_sizes(), degree)[0, 1] == pytest.approx(1)


def test_chosen_genes_are_drawn_with_or_without_edges(single, read):
    first = bd.get.edges(single).iloc[0]
    near = set(bd.get.graph(single)[first.gene_a]) | set(bd.get.graph(single)[first.gene_b])
    genes = [first.gene_a, first.gene_b, min(set(single.var_names) - near)]
    with pytest.warns(UserWarning, match="1 of `genes` are not in the fit.*ABSENT"):
        plot = read(bd.pl.network(single, genes=[*genes, "ABSENT"]))
    assert set(plot.positions()) == set(genes)
    assert set(plot.lines()) == {frozenset(genes[:2])}


@pytest.mark.parametrize(("labels", "expected"), [(False, 0), (3, 3), (["GENE5", "_under"], 2)])
def test_labels_can_be_chosen(single, read, labels, expected):
    assert len(read(bd.pl.network(single, labels=labels, fdr=None)).label_boxes()) == expected


def test_picture_does_not_depend_on_gene_order(counts, fit, single, read):
    assert read(bd.pl.network(fit(counts[:, ::-1].copy()))).positions() == read(bd.pl.network(single)).positions()


def test_labels_stay_apart_after_resizing(single, read):
    ax = bd.pl.network(single, fdr=None)
    for size, dpi in [((6, 5), 72), ((3.5, 3), 200), ((9, 3), 100)]:
        ax.figure.set(size_inches=size, dpi=dpi)
        plot = read(ax)
        assert len(plot.label_boxes()) >= 15
        assert plot.n_overlaps() == 0


def test_real_network_is_readable(read):
    adata = bd.datasets.pbmc68k_reduced()
    bd.tl.bridge(adata, adata.var_names[np.ravel((adata.X > 0).sum(axis=0)) > 100])
    plot = read(bd.pl.network(adata, fdr=None))
    assert len(plot.label_boxes()) == len(plot.positions()) > 40
    assert plot.n_overlaps() == 0
    # Of very many chosen genes, those without an edge are counted instead of drawn.
    genes, first = bd.get.genes(adata)["gene"], bd.get.edges(adata, evidence="direct").iloc[0]
    plot = read(bd.pl.network(adata, genes=genes, top=1))
    assert set(plot.positions()) == {first.gene_a, first.gene_b}
    assert f"Not drawn: {len(genes) - 2} genes" in plot.caption


def test_untested_groups_have_their_own_edges_on_one_layout_and_one_scale(untested, read):
    plot = read(bd.pl.compare(untested, fdr=None))
    assert [ax.get_title() for ax in plot.axes] == [CTRL, CASE]
    assert plot.positions(0) == plot.positions(1)
    assert plot.axes[0].viewLim.bounds == plot.axes[1].viewLim.bounds
    widths, weights = [], []
    for panel, group in enumerate([CTRL, CASE]):
        edges, lines = bd.get.edges(untested, group), plot.lines(panel)
        weight = dict(zip(read.pairs(edges), edges["weight"].abs(), strict=True))
        assert set(lines) == set(weight)
        widths += [width for width, _ in lines.values()]
        weights += [weight[pair] for pair in lines]
    assert np.corrcoef(widths, weights)[0, 1] > 0.999
    assert "numbers of cells are alike" in plot.caption
    assert "Top 5 of" in read(bd.pl.compare(untested, top=5)).caption


def test_the_caption_says_how_many_edges_fewer_cells_would_give(read):
    adata = bd.sim.two_conditions(40, 4000, n_donors=None, n_changed=0)[:4200].copy()
    bd.tl.bridge(adata, groupby="condition", qc=False, normalize=False, adjust_depth=False)
    caption = read(bd.pl.compare(adata)).caption.replace("\n", " ")
    n_expected, n_large, n_small = map(int, re.search(r"about (\d+) of its (\d+) .* has (\d+)", caption).groups())
    assert n_small < 0.8 * n_large
    assert n_expected == pytest.approx(n_small, abs=12)


def test_the_pooled_network_is_one_panel(untested, read):
    plot = read(bd.pl.network(untested, pooled=True, top=None))
    assert set(plot.lines()) == set(read.pairs(bd.get.edges(untested, pooled=True, fdr=0.05)))
    assert plot.axes[0].get_title() == "all groups pooled"


def test_without_a_changed_pair_the_shared_edges_are_drawn(compared, read):
    plot = read(bd.pl.differences(compared, fdr=1e-300))
    assert set(plot.lines()) == set(read.pairs(bd.get.edges(compared, pooled=True, fdr=0.05)))
    assert "No changed pairs" in plot.axes[0].get_title()


@pytest.mark.parametrize("draw", [bd.pl.network, bd.pl.compare, partial(bd.pl.neighborhood, gene="GENE5")])
def test_only_a_test_marks_a_difference_and_then_nothing_else_differs(untested, compared, read, draw):
    own = [set(read.pairs(bd.get.edges(compared, group, fdr=0.05))) for group in (CTRL, CASE)]
    plot = read(draw(untested, top=None))
    assert set(plot.lines(0)) <= own[0]
    assert set(plot.lines(1)) <= own[1]
    assert not plot.find("highlights")
    assert "no difference is tested" in plot.caption

    plot = read(draw(compared, top=None))
    changed = set(read.pairs(bd.get.differences(compared, fdr=0.05)))
    assert set(plot.lines(0)) == set(plot.lines(1))
    assert set(plot.lines(gid="highlights")) == changed & set(plot.lines(0))
    assert {pair for pair, (width, _) in plot.lines(0).items() if width != plot.lines(1)[pair][0]} <= changed


def test_compare_draws_the_changed_pairs_first(compared, read):
    pairs = bd.get.findings(compared).query("test == 'pair'")["feature"]
    changed = [frozenset(pair.split(" ~ ")) for pair in pairs]
    assert set(changed[:3]) <= set(read(bd.pl.compare(compared, top=3)).lines(gid="highlights"))


def test_technical_genes_come_last(counts, fit, single, read):
    hub = bd.get.hubs(single)["gene"][0]
    adata = counts.copy()
    adata.var_names = ["MT-CO2" if name == hub else name for name in adata.var_names]
    adata = fit(adata)
    assert bd.get.hubs(adata)["gene"][0] == "MT-CO2"
    plot = read(bd.pl.network(adata))
    assert "MT-CO2" not in plot.positions()
    assert "Technical genes" in plot.caption
    assert "MT-CO2" in read(bd.pl.network(adata, top=None)).positions()
    assert bd.pl.hubs(adata, top=None).get_yticklabels()[-1].get_text() == "MT-CO2"


@pytest.mark.parametrize(("unit", "words"), [(None, "Cells are the unit"), ("donor", "Donors are the unit")])
def test_compare_highlights_what_the_test_found(compared, read, unit, words):
    plot = read(bd.pl.compare(compared, top=None, unit=unit))
    changed = set(read.pairs(bd.get.differences(compared, fdr=0.05, unit=unit)))
    assert changed
    assert set(plot.lines(gid="highlights")) == changed & {*plot.lines(0), *plot.lines(1)}
    assert words in plot.caption


def test_compare_needs_no_test(untested, read):
    plot = read(bd.pl.compare(untested, reference=CASE))
    assert [ax.get_title() for ax in plot.axes] == [CASE, CTRL]
    assert plot.headline == f"{CTRL} beside {CASE}, not tested"
    assert "scales differ" not in plot.caption
    with pytest.raises(ValueError, match="No comparison is stored"):
        bd.pl.compare(untested, unit="cell")


def test_compare_among_three_groups_takes_the_latest_comparison(counts, fit):
    adata = counts.copy()
    adata.obs["batch"] = np.arange(adata.n_obs) % 3
    adata = fit(adata, groupby="batch")
    assert len(bd.pl.network(adata).axes) == 3
    with pytest.raises(ValueError, match=r"Name `group` and `reference`.*0, 1, 2"):
        bd.pl.compare(adata)
    bd.tl.compare(adata, 0, 2)
    assert [ax.get_title() for ax in bd.pl.compare(adata).axes] == ["2", "0"]
    assert [ax.get_title() for ax in bd.pl.compare(adata, 1, 0).axes] == ["0", "1"]


def test_groups_preprocessed_apart_are_said_to_differ_in_scale(counts, read):
    adata = counts.copy()
    adata.obs["size"] = np.where(adata.obs["condition"] == CTRL, 100, 150)
    bd.tl.bridge(adata, groupby="condition", recipe="paper", lam=0.02, library_size="size")
    for plot in (bd.pl.compare, bd.pl.network, bd.pl.heatmap):
        assert "The scales differ" in read(plot(adata)).caption


def test_a_silent_gene_is_marked_as_not_fitted(counts, fit, read):
    adata = counts.copy()
    adata.X = adata.X.toarray() if hasattr(adata.X, "toarray") else adata.X
    adata.X[(adata.obs["condition"] == CASE).to_numpy(), 5] = 0
    with pytest.warns(UserWarning, match="GENE5"):
        adata = fit(adata, groupby="condition")
    plot = read(bd.pl.compare(adata, genes=adata.var_names))
    assert not plot.find("not fitted", 0)
    assert plot.find("not fitted", 1)[0].get_offsets().tolist() == [list(plot.positions()["GENE5"])]
    assert "GENE5 not fitted" in bd.pl.pair(adata, "GENE5", "GENE6", CASE).get_title()
    assert [text.get_text() for text in bd.pl.hubs(adata, genes=["GENE5"]).texts] == [f"not fitted in {CASE}"]


def test_neighborhood_draws_a_gene_and_its_neighbours(single, read):
    gene = bd.get.hubs(single)["gene"][0]
    graph = bd.get.graph(single, fdr=0.05)
    plot = read(bd.pl.neighborhood(single, gene))
    assert set(plot.lines()) == set(map(frozenset, graph.subgraph([gene, *graph[gene]]).edges))
    assert len(read(bd.pl.neighborhood(single, gene, top=1)).lines()) == 1


def test_differences_are_coloured_by_class(compared, read):
    changed = bd.get.differences(compared, fdr=0.05)
    plot = read(bd.pl.differences(compared))
    legend = plot.axes[0].get_legend()
    key = {text: to_hex(handle.get_color()) for text, handle in zip(plot.legend, legend.legend_handles, strict=True)}
    drawn = {pair: to_hex(color) for pair, (_, color) in plot.lines().items()}
    assert drawn == {pair: key[change] for pair, change in zip(read.pairs(changed), changed["change"], strict=True)}
    assert len(set(drawn.values())) == changed["change"].nunique() > 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda adata: bd.pl.network(adata, "other"), "no network for the group"),
        (lambda adata: bd.pl.network(adata, top=0), "`top` must be a positive integer"),
        (lambda adata: bd.pl.network(adata, fdr=5), "`fdr` must lie"),
        (lambda adata: bd.pl.network(adata, genes=[]), "`genes` is empty"),
        (lambda adata: bd.pl.network(adata, labels=-1), "`labels` must be"),
        (lambda adata: bd.pl.network(adata, genes=["gene12"]), "closest are GENE12"),
        (lambda adata: bd.pl.neighborhood(adata, "zzz"), "not among the fit's 20 genes"),
        (lambda adata: bd.pl.compare(adata, CTRL, CTRL), "two different groups"),
        (lambda adata: bd.pl.compare(adata, ax="left"), "2 panels"),
        (lambda adata: bd.pl.volcano(adata, fdr=None), "cannot be None"),
        (lambda adata: bd.pl.pair(adata, "GENE5", "GENE5"), "two different genes"),
        (lambda adata: bd.pl.pair(adata, "GENE5", "GENE6", color="red"), "`color` must be"),
        (lambda adata: bd.pl.cv(adata), "not cross-validated"),
        (lambda adata: bd.pl.library_size(adata, bins=0), "`bins` must be"),
    ],
)
def test_bad_arguments_are_explained_and_leave_no_figure(compared, call, message):
    with pytest.raises(ValueError, match=message):
        call(compared)
    assert not plt.get_fignums()


def test_compare_needs_groups(single):
    with pytest.raises(ValueError, match="one network"):
        bd.pl.compare(single)
