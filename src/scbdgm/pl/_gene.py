"""One gene across a study: its partners' estimates by group and cell type."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._docs import documented
from .._messages import some
from .._results import DEFAULT_FDR, ComparisonView, StudyView, SubsetView, detectable_note
from .._types import Evidence, Label
from .._words import at_fdr
from ._canvas import Canvas, Entry, dot, name_axes, say_empty
from ._choose import among, first_rows, scale_note, touching
from ._edge_panels import ranked_edges, technical_genes
from ._evidence import FAINT, carrier_entries, caveats, edge_noun, mark_carried, with_evidence
from ._glossary import FITTED, Palette, Panels
from ._palettes import GOLD, GREY, choose_palette, group_colors
from ._style import NORMAL, PAGE, PLAIN, SMALL, Z_95, shortened, top_of

_COLUMNS, _NAMES, _LEGEND = 4, 0.8, 1.1  # panels in a row, and the inches to their left and right
_OF_REWIRED = 5  # so many partners come first from the subsets in which the gene is rewired


@dataclass(frozen=True)
class _View:
    """The gene in one subset, with that subset's latest comparisons."""

    subset: SubsetView
    gene: str
    tested: list[ComparisonView]
    edges: pd.DataFrame  # its rows of `ranked_edges`

    @property
    def is_fitted(self) -> bool:
        return any(self.gene in self.subset.fitted_genes(group) for group in self.subset.groups)

    @property
    def is_rewired(self) -> bool:
        return any(self.gene in one.rewired for one in self.tested)

    @property
    def has_pair_tests(self) -> bool:
        return any(one.genes["n_tested"].get(self.gene, 0) for one in self.tested)

    @property
    def changed(self) -> list[str]:
        """The partners whose pair differs."""
        return [name for one in self.tested for name in _partners(one.found("pair"), self.gene)]


@documented(FITTED)
def gene(
    adata: AnnData,
    gene: str,
    *,
    fdr: float | None = 0.05,
    evidence: Evidence | None = None,
    top: int | None = 10,
    palette: Palette = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw a gene's partners in every cell type: each group's estimate of the same pairs, with a 95% interval.

    A direct edge is strong, and any other pair faint.

    The values are those of ``get.pairs(adata, gene=gene)``. A title says what the latest :func:`scbdgm.tl.compare`
    found for the gene, and the pairs that differ are on gold. For a gene that was not fitted, the error says why.

    Parameters
    ----------
    {adata}
    gene
        The gene's name or symbol.
    fdr
        A partner has an edge with ``padj`` at most this in some network. None takes all selected edges, and marks
        the changes at 0.05.
    {evidence}
    top
        Draw this many partners: those whose pair differs, those of a direct edge, a few from where the gene is
        rewired, then those found in most cell types. None draws all.
    palette
        Colours of the groups: the name of a colormap, a list, or a dict by group. By default those of the user's
        Scanpy plots.
    within
        One subset of the fit's ``within``. By default each in which the gene was fitted gets a panel.
    {key}
    {caption}
    {ax}
    {show}

    Returns
    -------
    The axes or, with several panels, the figure.

    Examples
    --------
    .. plot::

        >>> adata = bd.sim.two_conditions(20, 250, change=0.3)
        >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
        >>> bd.tl.compare(adata, "disease", "control")
        >>> ax = bd.pl.gene(adata, bd.get.differences(adata)["gene_a"][0])
    """
    study = StudyView.open(adata, key, within)
    chosen, label = study.subsets, study.find_gene(gene)
    latest = study.comparisons(fdr=fdr or DEFAULT_FDR, kind="groups")
    views = []
    for subset in chosen:
        edges = touching(ranked_edges(subset, subset.groups, fdr, evidence), [label])
        views.append(_View(subset, label, [found for found in latest if found.subset is subset], edges))
    absent = [view.subset.within for view in views if not view.is_fitted]
    views = sorted((view for view in views if view.is_fitted), key=lambda view: not (view.is_rewired or view.changed))
    partners = _choose_partners(views)
    drawn = first_rows(partners, top)
    groups = list(dict.fromkeys(group for view in views for group in view.subset.groups))
    colors = choose_palette(palette, group_colors(adata, chosen[0].settings.groupby, groups))

    n_columns = min(len(views), _COLUMNS + (len(views) > 3 * _COLUMNS))
    width = min((PAGE[0] - _LEGEND) / n_columns, 2.4 + _NAMES / n_columns)
    height = 1.1 + max(len(drawn), 4) * min(0.07 + 0.05 * len(groups), 0.5) + 0.4 * (len(views) <= _COLUMNS)
    canvas = Canvas(ax, len(views), (width, height), margin=_LEGEND, n_columns=n_columns)
    for number, (panel, view) in enumerate(zip(canvas.axes, views, strict=True)):
        verdicts = _verdicts(view.tested, label) if view.tested or not latest else ["not compared"]
        title = "\n".join(filter(None, [shortened(view.subset.within or "", 24), *verdicts]))
        name_axes(panel, title=title, x="Estimate" if number >= len(views) - n_columns else "")
        panel.title.set_fontsize(SMALL)
        if drawn.empty:
            say_empty(panel, f"no {edge_noun(evidence)}s {at_fdr(fdr)}")
        else:
            _draw_estimates(panel, view, drawn, colors, fdr)
            panel.tick_params(axis="y", length=0, labelleft=number % n_columns == 0 or not canvas.is_own)
    entries: list[Entry] = [(dot(colors[group], 5), shortened(group, 16)) for group in groups if chosen[0].grouped]
    if has_changes := any(view.changed for view in views):
        entries.append((Patch(color=GOLD, alpha=0.45, linewidth=0), f"differs\n{at_fdr(latest[0].fdr)}"))
    shown = pd.concat([among(view.edges, [label, *drawn])[["estimate", "carried_by"]] for view in views])
    canvas.legend(entries + carrier_entries(shown["carried_by"]) if len(drawn) else [])
    canvas.headline(f"Partners of {label}")

    text = (
        f"{top_of(len(drawn), len(partners), f'{evidence} partner' if evidence else 'partner', fdr)} in some network."
    )
    text += " Lines are 95% intervals for these cells; a row without a dot was not fitted."
    if len(drawn) and chosen[0].has_state_test:
        text += " Strong: direct edges, which the cells' state does not explain. Faint: the others."
    text += caveats(max((view.subset for view in views), key=lambda subset: subset.state_caveat), shown)
    if any(view.has_pair_tests for view in views):
        found = "Of these pairs, only those on gold were" if has_changes else "None of its pairs was"
        text += f" {found} found to differ between groups {at_fdr(latest[0].fdr)}. {latest[0].unit_note}"
        canvas.notes.append(detectable_note(latest, ["gene", "pair"]))
    elif len(groups) > 1:
        text += " No difference is tested here."
    text += f" {label} was not fitted in {some(absent, 8)}." if absent else ""
    return canvas.finish(text + scale_note(views[0].subset, views[0].subset.groups), caption, show)


def _choose_partners(views: list[_View]) -> pd.Index:
    """Return the partners whose pair differs, the direct ones, a few from where the gene is rewired, and the rest."""
    rewired = [view for view in views if view.is_rewired]
    leading = [name for view in views for name in view.changed]
    ranked = _ranked_partners(views)
    direct = {name for view in views for name in _partners(view.edges[view.edges["is_direct"]], view.gene)}
    leading += [name for name in ranked if name in direct]
    leading += _ranked_partners(rewired)[:_OF_REWIRED] if rewired else []
    return pd.Index([*leading, *ranked], dtype=object).unique()


def _partners(pairs: pd.DataFrame, gene: str) -> list[str]:
    own = touching(pairs, [gene])
    return list(own["gene_a"].where(own["gene_a"] != gene, own["gene_b"]))


def _ranked_partners(views: list[_View]) -> list[str]:
    """Return the gene's partners, those of most subsets first and technical ones last."""
    by_subset = [_partners(view.edges, view.gene) for view in views]
    in_turn = pd.concat([pd.Series(names, dtype=object) for names in by_subset]).sort_index(kind="stable")
    n_subsets = in_turn.value_counts()
    technical = {name for view in views for name in technical_genes(view.subset).index}
    return sorted(in_turn.unique(), key=lambda name: (name in technical, -n_subsets[name]))


def _verdicts(tested: list[ComparisonView], gene: str) -> list[str]:
    """Say what the comparisons of one subset found for the gene, as the lines of a title."""
    rows = {one: one.genes.loc[gene] for one in tested if one.has_test("gene") and gene in one.genes.index}
    rewired = {one: row for one, row in rows.items() if row["padj"] <= one.fdr}
    if len(rewired) > 1 or (rewired and len(rows) > 1):
        return textwrap.wrap(f"rewired in {some((one.group for one in rewired), 3)}", 26)
    for one, row in rewired.items():
        traded = [f"{word} {one.module_title(row[word])}" for word in ("gained", "lost") if row.get(word)]
        lines = [line for text in traded for line in textwrap.wrap(text, 26, break_on_hyphens=False)]
        return [f"rewired, padj {row['padj']:.2g}", *lines]
    if any(pd.notna(row["padj"]) for row in rows.values()):
        return ["no rewiring found"]
    return [row["expression"] or "not tested" for row in list(rows.values())[:1]]


def _draw_estimates(ax: Axes, view: _View, partners: pd.Index, colors: dict[str, str], fdr: float | None) -> None:
    pairs, ends = pd.DataFrame({"gene_a": view.gene, "gene_b": partners}), []
    for number, (group, color) in enumerate(colors.items()):
        if group not in view.subset.groups:
            continue
        own = with_evidence(view.subset, [group], view.subset.pair_estimates(group, pairs), fdr)
        rows, reach = own.index + 0.7 * ((number + 0.5) / len(colors) - 0.5), Z_95 * own["se"]
        inks = [to_rgba(color, FAINT if is_faint else 1.0) for is_faint in own["is_faint"]]
        ax.hlines(rows, own["estimate"] - reach, own["estimate"] + reach, inks, linewidth=1.1, gid="intervals")
        sizes = np.where(own["is_direct"], 26, 14.5)
        ax.scatter(own["estimate"], rows, sizes, inks, edgecolors="#333333", linewidths=0.3, zorder=2, gid="estimates")
        mark_carried(ax, np.column_stack([own["estimate"], rows]), own["carried_by"])
        ends += [own["estimate"] + side * np.minimum(reach, 1.5 * reach.median()) for side in (-1, 1) if len(own)]
    # The interval of a barely expressed partner would squeeze all others together, so it may run off the panel.
    shown = np.concatenate([[0.0], *ends])
    margin = 0.08 * np.ptp(shown) or 0.1
    ax.set(xlim=(shown.min() - margin, shown.max() + margin), ylim=(len(partners) - 0.5, -0.5))
    ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    ax.axvline(0, color=GREY, linewidth=0.5, zorder=0)
    ax.spines["left"].set_visible(False)
    for row in range(0, len(partners), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="#f5f5f5", linewidth=0, zorder=-2)
    for changed in np.flatnonzero(partners.isin(view.changed)):
        ax.axhspan(changed - 0.45, changed + 0.45, color=GOLD, alpha=0.45, linewidth=0, zorder=-1, gid="highlights")
    ax.set_yticks(range(len(partners)), partners, fontsize=NORMAL - 1, **PLAIN)
