import io
import warnings
from functools import partial

import matplotlib.pyplot as plt
import pytest
import scanpy as sc
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import scbdgm as bd

# Each plot with its number of panels for two groups.
PLOTS = {
    "network": (bd.pl.network, 2),
    "compare": (bd.pl.compare, 2),
    "neighborhood": (partial(bd.pl.neighborhood, gene=r"$\oops_$"), 2),
    "differences": (bd.pl.differences, 1),
    "volcano": (bd.pl.volcano, 1),
    "weights": (bd.pl.weights, 1),
    "heatmap": (bd.pl.heatmap, 2),
    "hubs": (bd.pl.hubs, 1),
    "pair": (partial(bd.pl.pair, gene_a=r"$\oops_$", gene_b="_under"), 2),
    "library_size": (partial(bd.pl.library_size, groupby="condition"), 2),
}


@pytest.mark.parametrize("name", PLOTS)
def test_plots_draw_odd_names_without_warnings_or_side_effects(compared, name):
    plot, n_panels = PLOTS[name]
    settings, columns = dict(plt.rcParams), list(compared.obs)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = plot(compared)
        result.figure.savefig(io.BytesIO(), format="pdf")
    assert isinstance(result, Axes if n_panels == 1 else Figure)
    drawn, page = result.figure.get_tightbbox(), result.figure.bbox_inches.padded(0.02)
    assert page.contains(*drawn.min)
    assert page.contains(*drawn.max)
    assert dict(plt.rcParams) == settings
    assert list(compared.obs) == columns


@pytest.mark.parametrize("name", PLOTS)
def test_plots_of_an_empty_result_go_on_the_given_axes(empty, read, name):
    plot, n_panels = PLOTS[name]
    figure, axes = plt.subplots(1, n_panels)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        drawn = read(plot(empty, ax=axes))
    assert drawn.figure is figure
    assert len(plt.get_fignums()) == 1
    if name != "library_size":
        texts = [text.get_text().lower() for text in figure.findobj(plt.Text)]
        assert any("no edge" in text or "no changed pairs" in text for text in texts)


@pytest.mark.parametrize(
    ("show", "autoshow", "own_axes", "expected"),
    [
        (None, True, False, 1),
        (None, False, False, 0),
        (None, True, True, 0),
        (True, False, True, 1),
        (False, True, False, 0),
    ],
)
def test_showing_follows_scanpy(single, monkeypatch, request, show, autoshow, own_axes, expected):
    calls = []
    monkeypatch.setattr(plt, "show", lambda: calls.append(1))
    request.addfinalizer(partial(setattr, sc.settings, "autoshow", sc.settings.autoshow))
    sc.settings.autoshow = autoshow
    assert isinstance(bd.pl.hubs(single, show=show, ax=plt.gca() if own_axes else None), Axes)
    assert len(calls) == expected


def test_names_stay_text_in_an_svg(single):
    with plt.rc_context({"svg.fonttype": "none"}):
        bd.pl.network(single, genes=single.var_names).figure.savefig(svg := io.StringIO(), format="svg")
    assert all(f">{gene}</text>" in svg.getvalue() for gene in single.var_names)
