"""One gene or module, with a dot per donor."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .. import get
from .._checks import check_choice
from .._docs import documented
from .._messages import arg, func, some
from .._store import read_subset, require_gene_tests
from .._types import Label
from ._canvas import Canvas, name_axes, say_empty
from ._findings import Findings, choose_findings
from ._glossary import TESTED, Palette, Panels
from ._palettes import choose_palette, group_colors
from ._style import NORMAL, PLAIN, shortened

_OF_GENES, _OF_MODULES = ("coupling", "expression"), ("activity", "coherence")
_VALUES = {
    "coupling": "Coupling (correlation)",
    "expression": "Expression (mean level)",
    "activity": "Activity (mean level)",
    "coherence": "Coherence (Cronbach's alpha)",
}


@documented(TESTED)
def donors(
    adata: AnnData,
    name: str,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    test: Literal["coupling", "expression", "activity", "coherence"] | None = None,
    palette: Palette = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw one gene or module with a dot for each donor, joined where donors are paired.

    The values are those of :func:`scbdgm.get.donor_values`. A dot's area shows the donor's cells, and a bar the
    group's value in the test.

    Parameters
    ----------
    adata
        With a comparison by donor from :func:`scbdgm.tl.compare`.
    name
        A gene, or a module of :func:`scbdgm.get.module_differences`.
    {group}
    {reference}
    test
        Draw only a gene's ``"coupling"`` or ``"expression"``, or a module's ``"activity"`` or ``"coherence"``. By
        default each of the two gets a panel.
    palette
        Colours of the groups: the name of a colormap, a list, or a dict by group. By default those of the user's
        Scanpy plots.
    {within}
    {key}
    {caption}
    {ax}
    {show}

    Returns
    -------
    The figure or, with ``test``, the axes.

    Examples
    --------
    .. plot::

        >>> adata = bd.sim.changed_programs(60, paired=True)
        >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
        >>> bd.tl.compare(adata, "disease", "control")
        >>> figure = bd.pl.donors(adata, bd.get.rewiring(adata)["gene"][0])
    """
    check_choice("test", test, (*_VALUES, None))
    subset = read_subset(adata, key, within)
    if subset.settings.sample_key is None:
        raise ValueError(f"This fit knows no donors. Run {func('tl.bridge')} again with {arg('sample_key')}.")
    findings = choose_findings(subset, group, reference, "donor", 0.05)
    require_gene_tests(findings.comparison)
    label, tests = _choose_tests(findings, name, test)
    sides = [findings.comparison.reference, findings.comparison.group]
    colors = choose_palette(palette, _side_colors(findings, sides, palette))
    values = findings.read(get.donor_values)

    canvas = Canvas(ax, len(tests), (2.3, 2.9))
    for panel, one in zip(canvas.axes, tests, strict=True):
        own = values[(values["test"] == one) & (values["name"] == label)]
        means, verdict = _outcome(findings, label, one)
        _draw_donors(panel, own, sides, colors, means, paired=findings.comparison.paired)
        name_axes(panel, title=f"{shortened(label)}\n{verdict}", y=_VALUES[one])
        panel.title.set_fontsize(NORMAL)
    whose = "" if subset.within is None else f"'s {subset.within} cells"
    text = f"A dot is a donor{whose}, larger with more cells. A bar is the group's value in the test."
    return canvas.finish(text, caption, show)


def _choose_tests(findings: Findings, name: str, test: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the label of the gene or module, and its tests."""
    modules = list(findings.modules["module"].unique())
    is_gene, is_module = findings.subset.find_genes([name])[0] >= 0, str(name) in modules
    if is_module and not (is_gene and test in _OF_GENES):
        label, tests = str(name), _OF_MODULES
    else:
        try:
            label, tests = findings.subset.labels[findings.subset.find_gene(name)], _OF_GENES
        except ValueError as error:
            raise ValueError(f"{error} Nor is it one of the tested modules: {some(modules) or 'none'}.") from None
    if test is not None and test not in tests:
        kind = "module" if tests is _OF_MODULES else "gene"
        raise ValueError(f"{label!r} is a {kind}, so {arg('test')} must be {tests[0]!r} or {tests[1]!r}, not {test!r}.")
    return label, tests if test is None else (test,)


def _side_colors(findings: Findings, sides: list[str], palette: Palette) -> dict[str, str]:
    """Return the groups' default colours; a list of colours is for the two that are drawn."""
    subset = findings.subset
    of_all = group_colors(subset.adata, subset.settings.groupby, subset.groups)
    return of_all if isinstance(palette, dict) else {side: of_all[side] for side in sides}


def _outcome(findings: Findings, label: str, test: str) -> tuple[list[float], str]:
    """Return the reference's and the group's value in the test, and what it found."""
    if test in _OF_MODULES:
        row = findings.modules.set_index(["module", "test"]).loc[label, test]
        means = [row["value_reference"], row["value_group"]]
    else:
        row = findings.genes.reindex([label]).iloc[0]
        means = [row["coupling_reference"], row["coupling_group"]]
    if test == "expression":
        return [], f"log2 fold change {row['expression_change']:.2f}"
    return ([], "not tested") if np.isnan(row["padj"]) else (means, f"padj {row['padj']:.2g}")


def _draw_donors(
    ax: Axes, values: pd.DataFrame, sides: list[str], colors: dict[str, str], means: list[float], *, paired: bool
) -> None:
    places = []
    for across, side in enumerate(sides):
        own = values[values["group"] == side].set_index("donor")
        x = across + (
            0 if paired else _side_by_side(own["value"].to_numpy(), np.ptp(values["value"]) if len(own) else 0)
        )
        places.append(own.assign(x=x)[["x", "value"]])
        areas = 8 + 42 * own["n_cells"] / values["n_cells"].max()
        style = {"edgecolors": "#333333", "linewidths": 0.4, "alpha": 0.9, "zorder": 3, "gid": "donors"}
        ax.scatter(*places[-1].to_numpy().T, areas, colors[side], **style)  # type: ignore[arg-type, misc]
    if paired:
        both = pd.concat(places, axis=1, join="inner").to_numpy().reshape(-1, 2, 2)
        ax.add_collection(LineCollection(list(both), colors="#aaaaaa", linewidths=0.7, zorder=2, gid="pairs"))
    for across, mean in enumerate(means):
        ax.plot([across - 0.27, across + 0.27], [mean, mean], color="black", linewidth=1.4, zorder=4, gid="mean")
    names = [f"{shortened(side, 16)}\nn = {len(own)}" for side, own in zip(sides, places, strict=True)]
    ax.set_xticks([0, 1], names, **PLAIN)
    ax.set_xlim(-0.55, 1.55)
    ax.margins(y=0.08)
    if values.empty:
        ax.set_yticks([])
        say_empty(ax, "no values")


def _side_by_side(values: NDArray, span: float) -> NDArray[np.float64]:
    """Return shifts that put dots of about the same height next to each other."""
    band = pd.Series(np.floor(values / (span / 22 or 1)))
    shifts = band.groupby(band).cumcount() - (band.map(band.value_counts()) - 1) / 2
    return shifts.to_numpy(np.float64) * min(0.11, 0.4 / max(shifts.abs().max(), 1))
