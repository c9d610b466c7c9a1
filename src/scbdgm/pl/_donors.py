"""One gene, module, link or edge, with a dot per donor."""

import textwrap
from dataclasses import dataclass
from typing import Literal

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import get
from .._adata import in_memory
from .._checks import as_label, check_choice
from .._docs import documented
from .._messages import arg, func, some
from .._results import LINK_SIGN, STATISTICS, ComparisonView, SubsetView
from .._types import Label
from ._canvas import Canvas, Entry, dot, name_axes, say_empty
from ._glossary import ASSOCIATED, Palette, Panels
from ._palettes import NO_COLOR, choose_palette, group_colors
from ._sample_dots import MOST_INTERVALS, draw_groups, draw_trends
from ._style import NORMAL, SMALL, decimal, shortened, signed

_OF_GENE = ("coupling", "expression", "gained", "lost")
_MIXED, _MOST_CATEGORIES = "mixed or none", 20


@dataclass(frozen=True)
class _Outcome:
    """What one test found: the lines of its panel's title, and the reference's and the group's value."""

    lines: list[str]
    means: tuple[float, ...] = ()


@documented(ASSOCIATED)
def donors(
    adata: AnnData,
    name: str,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    test: Literal["coupling", "expression", "gained", "lost", "activity", "coherence", "link", "pair"] | None = None,
    color: str | None = None,
    palette: Palette = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw one gene, module, link or edge with a dot for each donor, joined where donors are paired.

    The values are those of :func:`scbdgm.get.donor_values`, and a title gives the difference with its 95% interval.
    A number from :func:`scbdgm.tl.associate` is drawn as a trend with its band, and an interaction as one per label.

    Parameters
    ----------
    {adata}
    name
        A gene, a module of :func:`scbdgm.get.module_differences`, or as ``"A ~ B"`` the link of two modules or the
        edge of two genes.
    {group}
    {reference}
    test
        Draw only a gene's ``"coupling"``, its ``"expression"`` or its tie to the module that it ``"gained"`` or
        ``"lost"``, or a module's ``"activity"`` or ``"coherence"``. By default each gets a panel; on given axes,
        only the first two of a gene's do.
    color
        A column of ``obs`` to colour the donors by, such as their batch. By default their group.
    palette
        Colours of the groups, or of the labels of ``color``: the name of a colormap, a list, or a dict. By default
        those of the user's Scanpy plots.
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

        >>> adata = bd.sim.changed_programs(60, paired=True)
        >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
        >>> bd.tl.compare(adata, "disease", "control")
        >>> figure = bd.pl.donors(adata, bd.get.module_differences(adata)["module"][0])
    """
    check_choice("test", test, (*_tests_of("gene"), *_tests_of("module"), *_tests_of("link"), *_tests_of("pair"), None))
    subset = SubsetView.open(adata, key, within)
    comparison = _choose_by_donor(subset, group, reference, term)
    label, kind = _find(comparison, name, test)
    tests = _choose_tests(comparison, label, kind, test, has_room=ax is None)
    values = comparison.sample_values.query("name == @label and test in @tests")
    groups = sorted(set(comparison.samples["group"])) if comparison.term else [comparison.reference, comparison.group]
    has_trait = "trait" in values and values["trait"].notna().any()
    by_group = _group_colors(subset, groups, palette if color is None else None)
    labels, colors = (values["group"], by_group) if color is None else _by_column(comparison, values, color, palette)
    values = values.assign(color=labels.map(colors))

    entries: list[Entry] = [(dot(colors[own]), shortened(own, 20)) for own in colors if own in set(labels)]
    if color is not None:
        entries.insert(0, (None, shortened(color, 20)))
    elif not has_trait or len(groups) == 1:
        entries = []  # the axis names the groups
    width = 2.7 if has_trait else max(2.2, 0.7 + 0.35 * len(groups))
    canvas = Canvas(ax, len(tests), (width + 0.9 * (len(tests) == 1), 3.2), margin=1.0 * bool(entries))
    for panel, shown in zip(canvas.axes, tests, strict=True):
        own, outcome = values[values["test"] == shown], _outcome(comparison, label, shown)
        if has_trait:
            # Beside the colours of a column, those of the groups would mean two things.
            lines = by_group if color is None and len(groups) > 1 else dict.fromkeys(groups, "black")
            draw_trends(panel, own, lines, paired=comparison.paired)
        else:
            draw_groups(panel, own, groups, () if comparison.term else outcome.means, paired=comparison.paired)
        y = comparison.axis(shown)
        title = "\n".join(textwrap.fill(line, 30, break_on_hyphens=False) for line in outcome.lines)
        name_axes(panel, title=title, x=(comparison.trait or "") if has_trait else "", y=y)
        panel.title.set_fontsize(SMALL + 0.5)
        panel.yaxis.label.set_fontsize(NORMAL - 0.5)
        panel.margins(y=0.06)
        if own.empty:
            say_empty(panel, "no values")
    canvas.legend(entries)
    named = LINK_SIGN.join(map(comparison.module_title, label.split(LINK_SIGN) if kind == "link" else [label]))
    canvas.headline(f"{label if kind in ('gene', 'pair') else named}\n{comparison.title}")
    return canvas.finish(_caption(comparison, kind), caption, show)


def _choose_by_donor(
    subset: SubsetView, group: Label | None, reference: Label | None, term: str | None
) -> ComparisonView:
    """Return the test by donor. Without donors only a term has samples to draw, which are bins of cells."""
    has_donors = subset.settings.sample_key is not None
    if not has_donors and not any(one.term for one in subset.comparisons(group, reference, None, term)):
        raise ValueError(f"This fit knows no donors. Run {func('tl.bridge')} again with {arg('sample_key')}.")
    comparison = subset.comparison(group, reference, "donor" if has_donors else None, 0.05, term)
    comparison.require("gene")
    return comparison


def _find(comparison: ComparisonView, name: str, test: str | None) -> tuple[str, str]:
    """Return the label of what was named, and whether it is a gene, a module, a link or a pair."""
    modules, subset = list(comparison.module_tests["module"].unique()), comparison.subset
    if str(name) in modules and not (subset.find_genes([name])[0] >= 0 and test in _OF_GENE):
        return str(name), "module"
    if set(ends := str(name).split(LINK_SIGN)) <= set(modules) and len(ends) == 2:
        comparison.require("link")
        links = comparison.tests("link").index.intersection([LINK_SIGN.join(ends), LINK_SIGN.join(ends[::-1])])
        if links.empty:
            raise ValueError(f"The link {name!r} has no test{subset.place}. {func('get.module_links')} lists all.")
        return links[0], "link"
    if len(ends) == 2 and subset.find_genes([name])[0] < 0 and subset.find_genes(ends).max() >= 0:
        return _find_pair(comparison, list(map(subset.find_gene, ends))), "pair"
    try:
        return subset.find_gene(name), "gene"
    except ValueError as error:
        raise ValueError(f"{error} Nor is it one of the tested modules: {some(modules) or 'none'}.") from None


def _find_pair(comparison: ComparisonView, genes: list[str]) -> str:
    names = comparison.sample_values.query("test == 'pair'")["name"]
    found = names[names.isin([LINK_SIGN.join(genes), LINK_SIGN.join(genes[::-1])])]
    if found.empty:
        raise ValueError(
            f"The pair {LINK_SIGN.join(genes)!r} has no values by donor{comparison.subset.place}. Those are kept for "
            f"the significant pooled edges and for pairs that differ at p < 0.05; {func('get.donor_values')} has all."
        )
    return found.iloc[0]


def _tests_of(kind: str) -> list[str]:
    """Return the values of samples that a kind of feature has."""
    declared = [name for name, statistic in STATISTICS.items() if statistic.of == kind and statistic.measure]
    return [*_OF_GENE, *declared] if kind == "gene" else declared


def _choose_tests(comparison: ComparisonView, label: str, kind: str, test: str | None, *, has_room: bool) -> list[str]:
    tests = _tests_of(kind)
    if kind == "gene":
        traded = comparison.genes.reindex(index=[label], columns=["gained", "lost"]).fillna("").iloc[0]
        tests = [name for name in tests if traded.get(name, True)]
    if test is None:
        return tests if has_room else tests[:2]
    if test in _tests_of(kind) and test not in tests:
        raise ValueError(f"{label!r} has {test} no module{comparison.subset.place}. {func('get.ties')} has its ties.")
    if test not in tests:
        raise ValueError(
            f"{label!r} is a {kind}, so {arg('test')} must be {' or '.join(map(repr, tests))}, not {test!r}."
        )
    return [test]


def _outcome(comparison: ComparisonView, label: str, test: str) -> _Outcome:
    """Return what a test found, in words and numbers."""
    heading = comparison.pair_difference if test == "pair" else test.capitalize()
    if test in STATISTICS:
        row = comparison.tests(test).loc[label]
    else:
        row = comparison.genes.reindex([label]).iloc[0]
        if test == "expression":
            return _Outcome([heading, f"log2 fold change {signed(row['expression_change'])}", "not tested"])
        if test == "coupling":
            row = row.rename({"coupling_change": "delta"}).rename(lambda name: name.replace("coupling", "value"))
        else:
            heading = f"{heading}: {comparison.module_title(row[test])}"
            row = comparison.read(get.ties).set_index(["gene", "module"]).loc[label, row[test]]
    if pd.isna(row["padj"]):
        reasons = row.reindex(["gap", "untestable"]).dropna()
        return _Outcome([heading, ": ".join(["not tested", *filter(None, reasons)])])
    # A gene's test is of all its ties, which can change while its coupling does not.
    verdict = f"{'own ties: ' * (test == 'coupling')}padj {row['padj']:.2g}"
    if row["padj"] <= comparison.fdr and row.get("carried_by"):
        verdict += f", carried by {row['carried_by']}"
    return _Outcome([heading, _effect(row), verdict], (row["value_reference"], row["value_group"]))


def _effect(row: pd.Series) -> str:
    """Write a test's difference, with its interval if it has one: "+0.31 (0.12 to 0.50)"."""
    interval = f" ({decimal(row['ci_low'])} to {decimal(row['ci_high'])})" if pd.notna(row.get("ci_low")) else ""
    return signed(row["delta"]) + interval


def _group_colors(subset: SubsetView, groups: list[str], palette: Palette) -> dict[str, str]:
    """Return the groups' colours; a list of colours is for those that are drawn."""
    are_fitted = subset.grouped and set(groups) <= set(subset.groups)
    of_all = group_colors(subset.adata, subset.settings.groupby, subset.groups if are_fitted else groups)
    return choose_palette(palette, of_all if isinstance(palette, dict) else {one: of_all[one] for one in groups})


def _by_column(
    comparison: ComparisonView, values: pd.DataFrame, column: str, palette: Palette
) -> tuple[pd.Series, dict[str, str]]:
    """Return the label that the cells of each row of ``values`` share in a column of ``obs``, and the colours."""
    subset, obs = comparison.subset, in_memory(comparison.subset.adata.obs)
    settings = subset.settings
    if not isinstance(column, str) or column not in obs:
        raise ValueError(
            f"{arg('color')} must be a column of `obs`, not {column!r}. They are: {some(obs.columns, 20)}."
        )
    if comparison.unit != "donor":
        raise ValueError(f"{arg('color')} colours donors. Run {func('tl.bridge')} again with {arg('sample_key')}.")
    keys = {"donor": settings.sample_key} | ({} if comparison.term else {"group": settings.groupby})
    sources = keys | {"label": column} | ({} if subset.within is None else {"within": settings.within})
    if missing := [name for name in sources.values() if name not in obs]:
        raise ValueError(f"{arg('color')} needs the fit's columns of `obs`. Restore {some(missing)}.")
    cells = pd.DataFrame({name: obs[source].array for name, source in sources.items()}).drop_duplicates().dropna()
    cells = cells.astype(object).map(as_label)
    cells = cells if subset.within is None else cells[cells["within"] == subset.within]
    shared = cells.drop_duplicates(list(keys), keep=False)
    labels = values[list(keys)].merge(shared, how="left")["label"].fillna(_MIXED).set_axis(values.index)
    if shared.empty or (labels.nunique() > _MOST_CATEGORIES and column != settings.sample_key):
        raise ValueError(
            f"{arg('color')} must be a label of whole donors with at most {_MOST_CATEGORIES} values, as a batch is; "
            f"{column!r} is not. Test a number with {func('tl.associate')}."
        )
    categories = list(map(as_label, obs[column].astype("category").cat.categories))
    return labels, choose_palette(palette, group_colors(subset.adata, column, categories)) | {_MIXED: NO_COLOR}


def _caption(comparison: ComparisonView, kind: str) -> str:
    text = f"A dot is {'a donor' if comparison.unit == 'donor' else 'a bin of cells'}, larger with more cells"
    if comparison.unit == "donor" and comparison.term and comparison.paired:
        text = "A dot is a sample, joined to the others of its donor and larger with more cells"
    text += ", with its 95% interval." if len(comparison.samples) <= MOST_INTERVALS else "."
    if comparison.term:
        return f"{text} Line and band: the fit of {comparison.formula}, with its 95% interval."
    return f"{text} A bar is the group's {'own estimate' if kind == 'pair' else 'value in the test'}."
