"""The dots of donors, for comparisons and for associations."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

import scbdgm as bd

LEVEL = "CD4/CD8"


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


def test_a_link_has_each_donors_interval_and_can_be_named_either_way(programs, read):
    link = bd.get.module_links(programs, within=LEVEL).iloc[0]
    plot = read(bd.pl.donors(programs, f"{link.module_b} ~ {link.module_a}", within=LEVEL))
    values = bd.get.donor_values(programs, within=LEVEL).query(f"name == '{link.module_a} ~ {link.module_b}'")
    for whiskers, group in zip(plot.find("intervals"), ["control", "disease"], strict=True):
        own = values[values["group"] == group]
        expected = own["value"].to_numpy()[:, None] + np.outer(own["se"], [-1.96, 1.96])
        assert np.allclose(np.array(whiskers.get_segments())[:, :, 1], expected)
    assert f"padj {link.padj:.2g}" in plot.axes[0].get_title()


def test_a_rewired_gene_shows_the_module_that_it_lost(programs, read):
    row = bd.get.rewiring(programs, within=LEVEL).query("lost != '' and gained == ''").iloc[0]
    plot = read(bd.pl.donors(programs, row.gene, within=LEVEL))
    tie = bd.get.ties(programs, within=LEVEL).set_index(["gene", "module"]).loc[row.gene, row.lost]
    assert plot.axes[2].get_title().startswith(f"Lost: {row.lost}")
    assert [bar.get_ydata()[0] for bar in plot.find("mean", 2)] == [tie.value_reference, tie.value_group]
    with pytest.raises(ValueError, match="has gained no module"):
        bd.pl.donors(programs, row.gene, test="gained", within=LEVEL)


def test_donors_are_coloured_by_the_batch_of_each_sample(programs, read):
    adata = programs.copy()
    obs, gene, colors = adata.obs, adata.var_names[0], {"1": "#111111", "2": "#222222"}
    obs["batch"] = 1 + (obs["donor"].cat.codes + obs["condition"].cat.codes) % 2
    first = obs.query("cell_type == @LEVEL").iloc[0]
    obs.loc[first.name, "batch"] = 3 - first.batch
    plot = read(bd.pl.donors(adata, gene, test="expression", color="batch", palette=colors, within=LEVEL))
    expected = obs.groupby(["condition", "donor"], observed=True)["batch"].last().astype(str).map(colors)
    expected[first.condition, first.donor] = "#e4e4e4"
    values = bd.get.donor_values(adata, within=LEVEL).query("test == 'expression' and name == @gene")
    for dots, group in zip(plot.find("donors"), ["control", "disease"], strict=True):
        assert list(map(to_hex, dots.get_facecolors())) == list(expected[group][values.query("group == @group").donor])
    assert plot.legend == ["batch", "1", "2", "mixed or none"]
    for column, message in (("absent", "must be a column of `obs`"), ("total_counts", "label of whole donors")):
        with pytest.raises(ValueError, match=message):
            bd.pl.donors(adata, gene, color=column, within=LEVEL)


@pytest.mark.parametrize(("term", "n_lines"), [(None, 1), ("age:sex", 2), ("site", 3)])
def test_a_term_is_drawn_as_its_trend_with_a_band(associated, read, term, n_lines):
    module = bd.get.module_differences(associated)["module"][0]
    plot = read(bd.pl.donors(associated, module, test="activity", term=term))
    values = bd.get.donor_values(associated, term=term).query("test == 'activity' and name == @module")
    assert len(plot.find("trend")) == len(plot.find("band")) == n_lines
    heights = np.concatenate([line.get_ydata() for line in plot.find("trend")])
    assert set(heights.round(5)) == set(values["fitted"].round(5))
    highest = max(band.get_paths()[0].vertices[:, 1].max() for band in plot.find("band"))
    assert highest == pytest.approx((values["fitted"] + 1.96 * values["fitted_se"]).max())
    if term != "site":
        assert np.allclose(plot.find("donors")[0].get_offsets(), values.sort_values("trait")[["trait", "value"]])
        assert plot.axes[0].get_xlabel() == "age"


@pytest.mark.parametrize("draw", [bd.pl.overview, bd.pl.rewiring, bd.pl.modules])
def test_plots_of_findings_take_a_term(associated, draw):
    for term, title in ((None, "age 75.5 against age 30.5"), ("age:sex", "interaction age:sex")):
        assert any(title in text.get_text() for text in draw(associated, term=term).figure.findobj(plt.Text))


def test_plots_of_pairs_pass_over_an_association(compared, associated, read):
    adata = compared.copy()
    adata.obs["age"] = 30.5 + adata.obs["donor"].cat.codes
    bd.tl.associate(adata, "age")
    assert read(bd.pl.compare(adata)).headline.startswith("$a^$ against _ctrl")
    for draw in (bd.pl.volcano, bd.pl.weights, bd.pl.differences, bd.pl.agreement):
        assert draw(adata).get_title().startswith("$a^$ against _ctrl")
    for draw in (bd.pl.volcano, bd.pl.differences):
        assert draw(adata, term="age").get_title().startswith("age")
    for draw in (bd.pl.weights, bd.pl.agreement):
        with pytest.raises(ValueError, match="the term age"):
            draw(associated)


def test_a_value_of_cells_needs_no_donors(read):
    adata = bd.sim.changed_programs(60, 40)
    adata.obs["pseudotime"] = np.linspace(0, 1, adata.n_obs)
    bd.tl.bridge(adata)
    bd.tl.associate(adata, "pseudotime")
    plot = read(bd.pl.donors(adata, adata.var_names[0], test="expression"))
    assert len(plot.find("donors")[0].get_offsets()) == 10
    assert "a bin of cells" in plot.caption
