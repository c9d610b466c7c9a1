"""Direct edges are strong in every plot, and the others faint."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import scbdgm as bd
from scbdgm.pl import _network

NEGATIVE = "Negative edges seldom hold"


def direct_pairs(adata, read, group=None):
    return set(read.pairs(bd.get.edges(adata, group, evidence="direct")))


def strong_lines(plot, panel=0):
    return {pair for pair, (_, color) in plot.lines(panel).items() if color[3] == 1}


def test_network_has_direct_edges_strong_and_the_others_in_their_states_colour(ties, read):
    plot, state = read(bd.pl.network(ties)), bd.get.edges(ties, evidence="state")
    assert strong_lines(plot) == direct_pairs(ties, read)
    key = dict(zip(plot.legend, plot.axes[0].get_legend().legend_handles, strict=True))
    colors = [plot.lines()[pair][1] for pair in read.pairs(state)]
    assert [to_hex(color) for color in colors] == [to_hex(key[via].get_color()) for via in state["via"]]
    assert len(set(map(to_hex, colors))) == 3
    assert max(color[3] for color in colors) < 0.4
    assert f"Strong: {len(strong_lines(plot))} direct edges" in plot.caption
    assert "Faint: the others" in plot.caption


def test_the_cut_spares_direct_edges_of_a_low_score(ties, read, monkeypatch):
    direct = direct_pairs(ties, read)
    assert not direct <= set(read.pairs(bd.get.edges(ties).head(30)))
    monkeypatch.setattr(_network, "_EDGES_PER_FIGURE", 10)
    plot = read(bd.pl.network(ties))
    assert strong_lines(plot) == direct
    assert len(plot.lines()) == len(direct) + 5
    assert set(read(bd.pl.network(ties, top=len(direct))).lines()) == direct
    assert f"4 of {len(direct)} direct edges" in read(bd.pl.network(ties, top=4)).caption


@pytest.mark.parametrize("draw", [bd.pl.network, partial(bd.pl.compare, reference="a")])
def test_an_edge_is_strong_in_the_group_where_it_is_direct(ties_by_group, read, draw):
    own = [direct_pairs(ties_by_group, read, group) for group in "ab"]
    assert frozenset(["G84", "G85"]) in own[0] - own[1]
    for evidence in (None, "direct"):
        plot = read(draw(ties_by_group, evidence=evidence))
        assert [strong_lines(plot, panel) for panel in (0, 1)] == own
        assert (set(plot.lines(1)) == own[1]) == (evidence == "direct")


def test_an_edge_of_one_donor_is_marked_in_its_group_or_named(ties_by_group, read):
    plot = read(bd.pl.network(ties_by_group, evidence="direct"))
    middle = np.mean([plot.positions()[gene] for gene in ("G80", "G81")], axis=0)
    assert np.allclose(plot.find("one donor", 0)[0].get_xydata(), [middle])
    assert not plot.find("one donor", 1)
    assert "one donor" in plot.legend
    for draw in (bd.pl.heatmap, bd.pl.hubs):
        assert "Carried by one donor: G80 ~ G81." in read(draw(ties_by_group, genes=["G80", "G81"])).caption
    assert len(read(bd.pl.gene(ties_by_group, "G81")).find("one donor")[0].get_xdata()) == 1
    titles = [ax.get_title() for ax in bd.pl.pair(ties_by_group, "G80", "G81").axes[:2]]
    assert ["carried by one donor" in title for title in titles] == [True, False]


def test_captions_doubt_negative_edges_only_where_one_is_drawn(ties, read):
    for first, second, is_negative in [("G82", "G83", True), ("G60", "G61", False)]:
        plots = [draw(ties, genes=[first, second]) for draw in (bd.pl.network, bd.pl.heatmap, bd.pl.hubs)]
        plots += [bd.pl.neighborhood(ties, first), bd.pl.gene(ties, first), bd.pl.pair(ties, first, second)]
        assert [NEGATIVE in read(plot).caption for plot in plots] == [is_negative] * 6


def test_heatmap_frames_direct_edges_and_veils_the_others(ties, read):
    plot = read(bd.pl.heatmap(ties, top=None))
    names = [text.get_text() for text in plot.axes[0].get_yticklabels()]
    for gid, evidence in [("direct", "direct"), ("faint", "state")]:
        middles = [path.vertices[:4].mean(axis=0).round().astype(int) for path in plot.find(gid)[0].get_paths()]
        expected = read.pairs(bd.get.edges(ties, evidence=evidence))
        assert {frozenset([names[x], names[y]]) for x, y in middles} == set(expected)
    alone = bd.pl.heatmap(ties, evidence="direct").images[0].get_array().filled(0)
    assert np.count_nonzero(alone) == 2 * len(direct_pairs(ties, read))


@pytest.mark.parametrize("evidence", ["direct", "state"])
def test_hubs_count_one_kind_of_edge(ties, evidence):
    ax = bd.pl.hubs(ties, evidence=evidence, top=None)
    drawn = pd.Series(sum(bars.datavalues for bars in ax.containers), [one.get_text() for one in ax.get_yticklabels()])
    expected = bd.get.hubs(ties, evidence=evidence).query("degree > 0").set_index("gene")["degree"]
    assert drawn.to_dict() == expected.to_dict()


def test_a_genes_partner_is_strong_in_the_group_where_it_is_direct(ties_by_group, read):
    plot = read(bd.pl.gene(ties_by_group, "G85"))
    assert [dots.get_facecolors()[0, 3] == 1 for dots in plot.find("estimates")] == [True, False]


def test_a_gene_with_edges_of_the_state_alone_has_no_direct_ones(ties, read):
    edge = bd.get.edges(ties, evidence="state").iloc[0]
    assert f"state: {edge.via}" in bd.pl.pair(ties, edge.gene_a, edge.gene_b).get_title()
    assert "none is direct" in read(bd.pl.neighborhood(ties, edge.gene_a)).caption
    for draw in (bd.pl.neighborhood, bd.pl.gene):
        assert read(draw(ties, edge.gene_a, evidence="direct")).texts("empty") == ["No direct edges at FDR 5%"]


def test_the_map_joins_modules_that_share_a_direct_edge(ties_by_group, read):
    sets = {"left": ["G60", "G62", "G0"], "right": ["G61", "G63", "G1"], "apart": ["G20", "G21", "G22"]}
    adata = bd.tl.compare(ties_by_group, "a", "b", gene_sets=sets, copy=True)
    plot = read(bd.pl.modules(adata, evidence="direct"))
    assert len(plot.find("direct links")[0].get_segments()) == 1
    assert plot.legend[plot.legend.index("Direct edges") + 1] == "2"


def test_too_few_genes_for_a_state_are_said_in_the_caption(single, read):
    assert "Only 20 genes tell the cells' state" in read(bd.pl.network(single)).caption


@pytest.mark.parametrize(
    "draw",
    [
        *(bd.pl.network, bd.pl.compare, bd.pl.heatmap, bd.pl.hubs),
        *(partial(draw, gene="gene0") for draw in (bd.pl.neighborhood, bd.pl.gene)),
    ],
)
def test_an_older_result_has_no_direct_edges(before_state_test, read, draw):
    adata, _ = before_state_test
    with pytest.raises(ValueError, match=r"Run `?\S*tl\.bridge"):
        draw(adata, evidence="direct")
    plot = read(draw(adata))
    assert "did not test edges given the cells' state" in plot.caption
    assert not any("direct" in text.get_text().lower() for text in plot.figure.findobj(plt.Text))
