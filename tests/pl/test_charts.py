from itertools import product

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

import scbdgm as bd

CTRL, CASE = "_ctrl", "$a^$"


@pytest.mark.parametrize("fdr", [1e-12, 0.05, 0.9])
def test_volcano_marks_the_changed_pairs(compared, read, fdr):
    changed = bd.get.differences(compared, fdr=fdr)
    plot = read(bd.pl.volcano(compared, fdr=fdr))
    assert len(plot.find("not significant")[0].get_xdata()) == bd.get.differences(compared)["tested"].sum() - len(
        changed
    )
    for change, rows in changed.groupby("change", observed=True):
        expected = np.column_stack([rows["delta_adjusted"], -np.log10(rows["pval"])])
        assert np.allclose(sorted(plot.find(change)[0].get_xydata().tolist()), sorted(expected.tolist()))
    assert "Cells are the unit" in plot.caption
    assert len(plot.label_boxes()) == min(10, len(changed))
    assert plot.n_overlaps() == 0


def test_weights_has_the_reference_across(compared, read):
    plot = read(bd.pl.weights(compared, unit="donor"))
    changed = bd.get.differences(compared, fdr=0.05, unit="donor")
    assert len(changed)
    for change, rows in changed.groupby("change", observed=True):
        points = plot.find(change)[0].get_xydata()
        assert np.allclose(
            sorted(points.tolist()), sorted(rows[["estimate_reference", "estimate_group"]].to_numpy().tolist())
        )
        assert all(plot.axes[0].viewLim.contains(*point) for point in points)
    assert plot.axes[0].get_xlabel() == f"Weight in {CTRL}"
    edges = {pair for pooled in (False, True) for pair in read.pairs(bd.get.edges(compared, pooled=pooled, fdr=0.05))}
    assert len(plot.find("not significant")[0].get_xdata()) == len(edges - set(read.pairs(changed)))


def test_agreement_draws_the_pooled_edges_under_its_interval(compared, read):
    plot = read(bd.pl.agreement(compared, unit="donor"))
    [row] = bd.get.overview(compared, unit="donor").itertuples()
    assert (
        f"The wiring agrees at {round(row.agreement, 2)} ({round(row.agreement_low, 2)} to" in plot.axes[0].get_title()
    )
    same = bd.get.differences(compared, unit="donor").query("is_pooled_edge and padj > 0.05")
    [points] = plot.axes[0].collections
    np.testing.assert_allclose(points.get_offsets(), same[["estimate_reference", "estimate_group"]])
    assert np.corrcoef(points.get_sizes(), same["se"])[0, 1] < -0.9


def test_the_heatmaps_of_two_groups_differ_only_where_the_test_found_so(compared, read):
    plot = read(bd.pl.heatmap(compared, top=12))
    names = [text.get_text() for text in plot.axes[0].get_yticklabels()]
    assert len(names) == 12
    linked = {pair for pair in read.pairs(bd.get.edges(compared, fdr=0.05)) if pair <= set(names)}
    changed = bd.get.differences(compared, fdr=0.05)
    expected = pd.DataFrame(0.0, names, names)
    for row in changed.itertuples():
        if {row.gene_a, row.gene_b} in linked:
            expected.loc[row.gene_a, row.gene_b] = row.delta
    first, second = (ax.images[0] for ax in plot.axes[:2])
    assert np.allclose((second.get_array() - first.get_array()).filled(0), expected + expected.T)
    assert np.count_nonzero(first.get_array().filled(0)) == 2 * len(linked)
    assert first.get_clim() == second.get_clim()
    marked = {frozenset([names[int(x)], names[int(y)]]) for x, y in plot.find("highlights")[0].get_xydata()}
    assert marked == linked & set(read.pairs(changed)) != set()


def test_heatmap_of_one_network_is_its_adjacency(single):
    ax = bd.pl.heatmap(single, top=12)
    rows = single.var_names.get_indexer([text.get_text() for text in ax.get_yticklabels()])
    assert np.allclose(ax.images[0].get_array().filled(0), bd.get.adjacency(single, fdr=0.05).toarray()[rows][:, rows])


def test_heatmap_puts_linked_genes_side_by_side(fit):
    rng = np.random.default_rng(0)
    shared = rng.poisson(1.0, (800, 3))
    adata = fit(AnnData((np.tile(shared, 3) + rng.poisson(0.5, (800, 9))).astype(np.float32)))
    blocks = [int(text.get_text()) % 3 for text in bd.pl.heatmap(adata).get_yticklabels()]
    assert len(blocks) == 9
    assert np.count_nonzero(np.diff(blocks)) == 2


def test_hubs_sums_the_same_edges_in_each_group_and_marks_the_rewired(compared, read):
    plot = read(bd.pl.hubs(compared, top=8))
    genes, counts = zip(*(text.get_text().split(" ", 1) for text in plot.axes[0].get_yticklabels()), strict=True)
    linked = set(read.pairs(bd.get.edges(compared, fdr=0.05)))
    direct = set(read.pairs(bd.get.edges(compared, evidence="direct")))
    for gene, count in zip(genes, counts, strict=True):
        n_edges, n_direct = (sum(gene in pair for pair in pairs) for pairs in (linked, direct))
        assert count == (f"({n_edges}, {n_direct} direct)" if n_direct else f"({n_edges})")
    for dots, group in zip(plot.find("strengths"), [CTRL, CASE], strict=True):
        for gene, total in zip(genes, dots.get_offsets()[:, 0], strict=True):
            own = bd.get.pairs(compared, group, gene=gene)
            sizes = own["estimate"][[pair in linked for pair in read.pairs(own)]].abs()
            # An estimate counts against the sum if its sign is not that of the edge.
            assert np.isclose([np.dot(signs, sizes) for signs in product([1, -1], repeat=len(sizes))], total).any()
    rewired = set(bd.get.rewiring(compared).query("padj <= 0.05")["gene"])
    assert {genes[round(band.get_y() + 0.4)] for band in plot.find("rewired")} == rewired & set(genes) != set()


def test_hubs_of_one_network_are_split_by_sign(single):
    ax = bd.pl.hubs(single, fdr=None)
    table = bd.get.hubs(single, fdr=None).set_index("gene").loc[[text.get_text() for text in ax.get_yticklabels()]]
    direct, others = np.reshape([bars.datavalues for bars in ax.containers], (2, 2, -1))
    assert np.array_equal(direct + others, table[["n_positive", "n_negative"]].T)
    only_direct = bd.get.hubs(single, evidence="direct").set_index("gene").loc[table.index]
    assert np.array_equal(direct, only_direct[["n_positive", "n_negative"]].T)


def test_joint_levels_match_a_cross_table_of_normalised_counts():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.uniform(0.5, 2, (400, 1)) * np.arange(1, 7))
    adata = AnnData(counts.astype(np.float32), var=pd.DataFrame({"symbol": list("ABCDEF")}, list("pqrstu")))
    adata.obs["half"] = np.repeat(["one", "two"], 200)
    adata.obs["size"] = counts.sum(axis=1)
    options = {"library_size": "size", "target_sum": 20, "max_count": 12, "qc": (0.3, 2)}
    bd.tl.bridge(adata, groupby="half", gene_symbols="symbol", **options)
    levels = np.minimum(np.rint(counts * 20 / counts.sum(axis=1, keepdims=True)), 12).astype(int)
    cells = (adata.obs["bridge_used"] & (adata.obs["half"] == "two")).to_numpy()
    assert cells.sum() < 200

    # Other genes may be gone, and either kind of name will do.
    table = bd.get.joint_levels(adata[:, ["p", "s"]], "D", "p").query("group == 'two'")
    observed = table.set_index(["level_a", "level_b"])["n_cells"]
    assert observed[observed > 0].to_dict() == pd.DataFrame(levels[cells][:, [3, 0]]).value_counts().to_dict()
    margins = [table.groupby(level)["share"].transform("sum") for level in ("level_a", "level_b")]
    assert np.allclose(table["expected"], cells.sum() * margins[0] * margins[1])

    adata.X[:, 0] += 3
    with pytest.raises(ValueError, match="changed since the fit"):
        bd.get.joint_levels(adata, "D", "A")


@pytest.mark.parametrize("color", ["ratio", "share"])
def test_pair_writes_each_number_in_its_square(compared, color):
    ax = bd.pl.pair(compared, "A$1", "GENE7", CASE, color=color)
    table = bd.get.joint_levels(compared, "A$1", "GENE7", CASE)
    written = {text.get_position(): int(text.get_text().replace(",", "")) for text in ax.texts}
    assert written == table.set_index(["level_a", "level_b"])["n_cells"].to_dict()
    expected = 100 * table["share"] if color == "share" else np.log2((table["n_cells"] + 1) / (table["expected"] + 1))
    assert np.allclose(ax.images[0].get_array().filled(0)[table["level_b"], table["level_a"]], expected)
    assert ax.get_xlabel() == "Level of A$1"


def test_pair_pools_many_levels_without_losing_a_cell(fit):
    counts = np.random.default_rng(0).negative_binomial(1, 0.1, (300, 3))
    ax = bd.pl.pair(fit(AnnData(counts.astype(np.float32)), max_count="max"), "0", "1")
    starts = [[int(text.get_text().split("-")[0]) for text in axis.get_ticklabels()] for axis in (ax.xaxis, ax.yaxis)]
    assert max(map(len, starts)) <= 9 < counts.max()
    expected, *_ = np.histogram2d(counts[:, 0], counts[:, 1], [[*borders, 1000] for borders in starts])
    assert {text.get_position(): int(text.get_text()) for text in ax.texts} == dict(np.ndenumerate(expected))


def test_cv_marks_the_chosen_penalty(counts, fit, read):
    adata = fit(counts[:, :8].copy(), groupby="condition", lam="cv")
    plot = read(bd.pl.cv(adata))
    for panel, row in enumerate(bd.get.summary(adata).itertuples()):
        assert plot.find("chosen", panel)[0].get_xdata()[0] == row.lam
        assert np.allclose(plot.axes[panel].lines[0].get_xydata(), bd.get.cv(adata, row.group)[["lam", "loss"]])


@pytest.mark.filterwarnings("ignore:QC removed")
@pytest.mark.parametrize("log", [True, False])
def test_library_size_needs_no_fit(counts, read, log):
    adata = counts.copy()
    adata.obs["size"] = np.random.default_rng(0).lognormal(7, 0.8, adata.n_obs).round()
    mask, qc = np.arange(adata.n_obs) >= 7, (1 / 20, 2)
    plot = read(bd.pl.library_size(adata, groupby="condition", library_size="size", mask_obs=mask, log=log, qc=qc))
    for panel, group in enumerate([CTRL, CASE]):
        sizes = adata.obs["size"][mask & (adata.obs["condition"] == group)]
        median = sizes.median()
        assert plot.find("median", panel)[0].get_xdata()[0] == median
        assert [line.get_xdata()[0] for line in plot.find("cut-off", panel)] == pytest.approx([median / 20, median * 2])
        totals = [bars.get_data().values.sum() for bars in plot.axes[panel].patches]
        assert totals == [len(sizes), sizes.between(median / 20, median * 2).sum()]
    assert "7 cells (not in mask_obs)" in plot.caption
    assert not read(bd.pl.library_size(adata, library_size="size", qc=False, log=log)).find("cut-off")


@pytest.mark.parametrize("plot", [bd.pl.volcano, bd.pl.weights])
def test_pairs_can_go_unnamed(compared, plot):
    def n_named(top):
        figure = plot(compared, top=top, show=False).figure
        figure.canvas.draw()
        return sum(
            "\N{EN DASH}" in text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))
        )

    assert n_named(0) == 0
    assert n_named(2) > 0
