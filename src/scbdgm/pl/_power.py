"""What more donors, or more cells, would let a study find."""

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._docs import documented
from .._results import StudyView
from .._types import Label, Unit
from .._words import listed
from ._canvas import Canvas, name_axes
from ._glossary import ASSOCIATED, Panels

_TIMES = np.array([1, 1.5, 2, 3, 4, 6, 8])
_WAYS = {"more donors": ("#332288", "-"), "more cells of each": ("#e69f00", "--")}


@documented(ASSOCIATED, {"within": "One subset of the fit's ``within``. By default the median is over all of them."})
def power(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    unit: Unit | None = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw for each kind of test how the detectable change shrinks with more donors, and with more cells of each.

    The lines are medians of ``detectable`` in :func:`scbdgm.get.power`.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {unit}
    {term}
    {within}
    {key}
    {caption}
    {ax}
    {show}

    Returns
    -------
    The figure or, with one panel, the axes.

    Examples
    --------
    .. plot::

        >>> adata = bd.sim.changed_programs(60)
        >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
        >>> bd.tl.compare(adata, "disease", "control")
        >>> figure = bd.pl.power(adata)
    """
    comparisons = StudyView.open(adata, key, within).comparisons(group, reference, unit, term, required=True)

    def medians(times_donors: float, times_cells: float) -> pd.Series:
        table = pd.concat([one.power(times_donors, times_cells) for one in comparisons])
        return table.groupby("test", sort=False)["detectable"].median()

    by_donor = comparisons[0].unit == "donor"
    curves = {"more donors": pd.DataFrame([medians(times, 1) for times in _TIMES], _TIMES)} if by_donor else {}
    curves["more cells of each"] = pd.DataFrame([medians(1, times) for times in _TIMES], _TIMES)
    tests = curves["more cells of each"].columns
    if tests.empty:
        raise ValueError("Nothing could be tested here, so there is no power to project. Fit more genes.")
    canvas = Canvas(ax, len(tests), (2.3, 2.3), margin=1.3, n_columns=min(len(tests), 3))
    for panel, test in zip(canvas.axes, tests, strict=True):
        lines = [
            panel.plot(_TIMES, curve[test], _WAYS[way][1], color=_WAYS[way][0])[0] for way, curve in curves.items()
        ]
        panel.set(ylim=(0, None), xticks=[1, 2, 4, 6, 8])
        name_axes(panel, title=test.capitalize(), x="Times as many cells in all", y="Detectable change")
    canvas.legend(list(zip(lines, curves, strict=True)))
    canvas.headline(f"What a larger study would find: {comparisons[0].question}")
    gains = [f"{1 - (curve.loc[2] / curve.loc[1]).median():.0%} with {way}" for way, curve in curves.items()]
    text = (
        "The change that would be found four times in five at FDR 5%, in the median feature. Twice the cells in all "
        f"lower it by {listed(gains)}. {comparisons[0].unit_note}"
    )
    return canvas.finish(text, caption, show)
