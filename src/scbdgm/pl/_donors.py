"""One gene, module or link, with a dot per donor."""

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
from .._store import Subset, has_ties, latest_comparisons, read_subset, require_gene_tests
from .._types import Label
from ..get._module_tests import LINK_SIGN, link_names
from ._canvas import Canvas, Entry, dot, name_axes, say_empty
from ._findings import Findings, choose_findings, effect_of
from ._glossary import ASSOCIATED, Palette, Panels
from ._palettes import NO_COLOR, choose_palette, group_colors
from ._sample_dots import MOST_INTERVALS, draw_groups, draw_trends
from ._style import NORMAL, SMALL, shortened, signed

_TESTS = {"gene": ("coupling", "expression", "gained", "lost"), "module": ("activity", "coherence"), "link": ("link",)}
_AXES = {
    "coupling": "Correlation with its usual partners",
    "expression": "Expression (log2)",
    "gained": "Correlation with the module",
    "lost": "Correlation with the module",
    "activity": "Activity (mean log2 expression)",
    "coherence": "Coherence (mean correlation)",
    "link": "Correlation of the two modules",
}
_OLDER_AXES = {
    "expression": "Expression (mean level)",
    "activity": "Activity (mean level)",
    "coherence": "Coherence (Cronbach's alpha)",
}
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
    test: Literal["coupling", "expression", "gained", "lost", "activity", "coherence", "link"] | None = None,
    color: str | None = None,
    palette: Palette = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw one gene, module or link with a dot for each donor, joined where donors are paired.

    The values are those of :func:`scbdgm.get.donor_values`, and a title gives the difference with its 95% interval.
    A number from :func:`scbdgm.tl.associate` is drawn as a trend with its band, and an interaction as one per label.

    Parameters
    ----------
    {adata}
    name
        A gene, a module of :func:`scbdgm.get.module_differences`, or the link of two modules as ``"A ~ B"``.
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
    check_choice("test", test, (*_AXES, None))
    subset = read_subset(adata, key, within)
    findings = _choose_by_donor(subset, group, reference, term)
    one = findings.comparison
    label, kind = _find(findings, name, test)
    tests = _choose_tests(findings, label, kind, test, has_room=ax is None)
    values = findings.read(get.donor_values).query("name == @label and test in @tests")
    groups = sorted(set(one.samples["group"])) if one.term else [one.reference, one.group]
    has_trait = "trait" in values and values["trait"].notna().any()
    by_group = _group_colors(subset, groups, palette if color is None else None)
    labels, colors = (values["group"], by_group) if color is None else _by_column(findings, values, color, palette)
    values = values.assign(color=labels.map(colors))

    entries: list[Entry] = [(dot(colors[own]), shortened(own, 20)) for own in colors if own in set(labels)]
    if color is not None:
        entries.insert(0, (None, shortened(color, 20)))
    elif not has_trait or len(groups) == 1:
        entries = []  # the axis names the groups
    width = 2.7 if has_trait else max(2.2, 0.7 + 0.35 * len(groups))
    canvas = Canvas(ax, len(tests), (width + 0.9 * (len(tests) == 1), 3.2), margin=1.0 * bool(entries))
    for panel, shown in zip(canvas.axes, tests, strict=True):
        own, outcome = values[values["test"] == shown], _outcome(findings, label, shown)
        if has_trait:
            # Beside the colours of a column, those of the groups would mean two things.
            lines = by_group if color is None and len(groups) > 1 else dict.fromkeys(groups, "black")
            draw_trends(panel, own, lines, paired=one.paired)
        else:
            draw_groups(panel, own, groups, () if one.term else outcome.means, paired=one.paired)
        y = (_AXES if has_ties(one) else _AXES | _OLDER_AXES)[shown]
        title = "\n".join(textwrap.fill(line, 30, break_on_hyphens=False) for line in outcome.lines)
        name_axes(panel, title=title, x=one.trend["trait"] if has_trait else "", y=y)
        panel.title.set_fontsize(SMALL + 0.5)
        panel.yaxis.label.set_fontsize(NORMAL - 0.5)
        panel.margins(y=0.06)
        if own.empty:
            say_empty(panel, "no values")
    canvas.legend(entries)
    named = LINK_SIGN.join(map(findings.module_title, label.split(LINK_SIGN) if kind == "link" else [label]))
    canvas.headline(f"{label if kind == 'gene' else named}\n{findings.title}")
    return canvas.finish(_caption(findings), caption, show)


def _choose_by_donor(subset: Subset, group: Label | None, reference: Label | None, term: str | None) -> Findings:
    """Return the test by donor. Without donors only a term has samples to draw, which are bins of cells."""
    has_donors = subset.settings.sample_key is not None
    if not has_donors and not any(one.term for _, one in latest_comparisons([subset], group, reference, None, term)):
        raise ValueError(f"This fit knows no donors. Run {func('tl.bridge')} again with {arg('sample_key')}.")
    findings = choose_findings(subset, group, reference, "donor" if has_donors else None, 0.05, term)
    require_gene_tests(findings.comparison)
    return findings


def _find(findings: Findings, name: str, test: str | None) -> tuple[str, str]:
    """Return the label of what was named, and whether it is a gene, a module or a link."""
    modules, subset = list(findings.modules["module"].unique()), findings.subset
    if str(name) in modules and not (subset.find_genes([name])[0] >= 0 and test in _TESTS["gene"]):
        return str(name), "module"
    if set(ends := str(name).split(LINK_SIGN)) <= set(modules) and len(ends) == 2:
        links = _links(findings).index.intersection([LINK_SIGN.join(ends), LINK_SIGN.join(ends[::-1])])
        if links.empty:
            raise ValueError(f"The link {name!r} has no test{subset.place}. {func('get.module_links')} lists all.")
        return links[0], "link"
    try:
        return subset.labels[subset.find_gene(name)], "gene"
    except ValueError as error:
        raise ValueError(f"{error} Nor is it one of the tested modules: {some(modules) or 'none'}.") from None


def _links(findings: Findings) -> pd.DataFrame:
    return findings.links.set_axis(link_names(findings.links))


def _choose_tests(findings: Findings, label: str, kind: str, test: str | None, *, has_room: bool) -> list[str]:
    tests = list(_TESTS[kind])
    if kind == "gene":
        row = findings.genes.reindex(index=[label], columns=tests[2:]).fillna("").iloc[0]
        tests = tests[:2] + [name for name, module in row.items() if module]
    if test is None:
        return tests if has_room else tests[:2]
    if test in _TESTS[kind] and test not in tests:
        raise ValueError(f"{label!r} has {test} no module{findings.subset.place}. {func('get.ties')} has its ties.")
    if test not in tests:
        raise ValueError(
            f"{label!r} is a {kind}, so {arg('test')} must be {' or '.join(map(repr, tests))}, not {test!r}."
        )
    return [test]


def _outcome(findings: Findings, label: str, test: str) -> _Outcome:
    """Return what a test found, in words and numbers."""
    heading = test.capitalize()
    if test in _TESTS["module"]:
        row = findings.modules.set_index(["module", "test"]).loc[label, test]
    elif test == "link":
        row = _links(findings).loc[label]
    else:
        row = findings.genes.reindex([label]).iloc[0]
        if test == "expression":
            return _Outcome([heading, f"log2 fold change {signed(row['expression_change'])}", "not tested"])
        if test == "coupling":
            row = row.rename({"coupling_change": "delta"}).rename(lambda name: name.replace("coupling", "value"))
        else:
            heading = f"{heading}: {findings.module_title(row[test])}"
            row = findings.read(get.ties).set_index(["gene", "module"]).loc[label, row[test]]
    if pd.isna(row["padj"]):
        reasons = row.reindex(["gap", "untestable"]).dropna()
        return _Outcome([heading, ": ".join(["not tested", *filter(None, reasons)])])
    # A gene's test is of all its ties, which can change while its coupling does not.
    verdict = f"{'own ties: ' * (test == 'coupling')}padj {row['padj']:.2g}"
    if row["padj"] <= findings.fdr and row.get("carried_by"):
        verdict += f", carried by {row['carried_by']}"
    return _Outcome([heading, effect_of(row), verdict], (row["value_reference"], row["value_group"]))


def _group_colors(subset: Subset, groups: list[str], palette: Palette) -> dict[str, str]:
    """Return the groups' colours; a list of colours is for those that are drawn."""
    are_fitted = subset.grouped and set(groups) <= set(subset.groups)
    of_all = group_colors(subset.adata, subset.settings.groupby, subset.groups if are_fitted else groups)
    return choose_palette(palette, of_all if isinstance(palette, dict) else {one: of_all[one] for one in groups})


def _by_column(
    findings: Findings, values: pd.DataFrame, column: str, palette: Palette
) -> tuple[pd.Series, dict[str, str]]:
    """Return the label that the cells of each row of ``values`` share in a column of ``obs``, and the colours."""
    subset, obs = findings.subset, in_memory(findings.subset.adata.obs)
    settings = subset.settings
    if not isinstance(column, str) or column not in obs:
        raise ValueError(
            f"{arg('color')} must be a column of `obs`, not {column!r}. They are: {some(obs.columns, 20)}."
        )
    if not findings.is_by_donor:
        raise ValueError(f"{arg('color')} colours donors. Run {func('tl.bridge')} again with {arg('sample_key')}.")
    keys = {"donor": settings.sample_key} | ({} if findings.comparison.term else {"group": settings.groupby})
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


def _caption(findings: Findings) -> str:
    one = findings.comparison
    text = f"A dot is {'a donor' if findings.is_by_donor else 'a bin of cells'}, larger with more cells"
    if findings.is_by_donor and one.term and one.paired:
        text = "A dot is a sample, joined to the others of its donor and larger with more cells"
    text += ", with its 95% interval." if len(one.samples) <= MOST_INTERVALS else "."
    if one.term:
        return f"{text} Line and band: the fit of {one.formula}, with its 95% interval."
    return f"{text} A bar is the group's value in the test."
