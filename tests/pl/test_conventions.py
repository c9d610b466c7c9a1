import io
import pickle
import re
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import scbdgm as bd

# Each plot with its number of panels for two groups.
PLOTS = {
    "network": (bd.pl.network, 2),
    "compare": (bd.pl.compare, 2),
    "neighborhood": (partial(bd.pl.neighborhood, gene=r"$\oops_$"), 2),
    "gene": (partial(bd.pl.gene, gene=r"$\oops_$"), 1),
    "differences": (bd.pl.differences, 1),
    "volcano": (bd.pl.volcano, 1),
    "weights": (bd.pl.weights, 1),
    "heatmap": (bd.pl.heatmap, 2),
    "hubs": (bd.pl.hubs, 1),
    "pair": (partial(bd.pl.pair, gene_a=r"$\oops_$", gene_b="_under"), 2),
    "library_size": (partial(bd.pl.library_size, groupby="condition"), 2),
    "modules": (bd.pl.modules, 1),
    "overview": (bd.pl.overview, 1),
    "rewiring": (bd.pl.rewiring, 1),
    "donors": (partial(bd.pl.donors, name=r"$\oops_$"), 2),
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
    assert result.figure.get_figwidth() <= 8.27
    assert min(text.get_fontsize() for text in result.figure.findobj(plt.Text) if text.get_text().strip()) >= 7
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
    if name not in ("library_size", "donors"):
        texts = " ".join(text.get_text() for text in figure.findobj(plt.Text))
        assert re.search("(?i)no (edge|changed pairs|modules|genes rewired)", texts)


@pytest.mark.parametrize("name", sorted(PLOTS.keys() - {"library_size", "overview", "gene"}))
def test_plots_take_one_subset(programs, name):
    first, second = programs.var_names[:2]
    genes = {"neighborhood": {"gene": first}, "pair": {"gene_a": first, "gene_b": second}, "donors": {"name": first}}
    plot = partial(PLOTS[name][0], programs, **genes.get(name, {}))
    with pytest.raises(ValueError, match="Name one subset with `within`"):
        plot()
    assert any("$B^$" in text.get_text() for text in plot(within="$B^$").figure.findobj(plt.Text))


@pytest.mark.parametrize("name", PLOTS)
def test_plots_take_the_users_colours_and_can_go_without_a_caption(compared, name):
    plot, green = PLOTS[name][0], ListedColormap(["#00ff01"])
    options = {"palette": ["#00ff01"]}
    if name in ("heatmap", "pair", "overview"):
        options = {"cmap": green}
    elif name in ("network", "compare", "neighborhood", "differences"):
        options = {"edge_palette": ["#00ff01"], "labels": False}
    figure = plot(compared, caption=False, **options).figure
    figure.canvas.draw()
    red, green, blue, _ = np.asarray(figure.canvas.buffer_rgba()).reshape(-1, 4).T
    assert np.sum((red < 60) & (green > 240) & (blue < 60)) > 30
    assert not figure.findobj(lambda artist: artist.get_gid() == "caption")


def test_many_groups_fit_a_page(counts, fit):
    adata = counts[:, :10].copy()
    adata.obs["batch"] = np.arange(adata.n_obs) % 10
    adata = fit(adata, groupby="batch")
    for plot in (bd.pl.network, bd.pl.heatmap, partial(bd.pl.pair, gene_a="GENE5", gene_b="GENE6")):
        figure = plot(adata)
        assert len(figure.axes) >= 10
        assert np.all(figure.get_size_inches() <= [8.27, 11.01])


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


@pytest.mark.parametrize("is_composed", [False, True])
def test_text_stays_editable(single, is_composed):
    ax = plt.figure().subfigures(1, 2)[0].subplots() if is_composed else None
    bd.pl.network(single, genes=single.var_names[:8], ax=ax)
    plt.savefig(svg := io.StringIO(), format="svg")
    assert all(f">{gene}</text>" in svg.getvalue() for gene in single.var_names[:8])
    plt.savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()


def test_a_figure_can_be_pickled_and_added_to_a_multipage_pdf(single):
    figure = pickle.loads(pickle.dumps(bd.pl.hubs(single).figure))
    with PdfPages(pdf := io.BytesIO()) as pages:
        pages.savefig(figure)
    assert b"/Type3" in pdf.getvalue()  # drawn and embedded by the same settings, the user's
