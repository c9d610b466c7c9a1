"""The weights as a clustered matrix."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.cluster import hierarchy
from threadpoolctl import threadpool_limits

from .. import get
from .._docs import documented
from .._results import SubsetView
from .._types import Evidence, Label
from .._words import at_fdr
from ._canvas import Canvas, say_empty
from ._choose import among, choose_groups, first_rows, known_genes, scale_note, title_of
from ._edge_panels import changed_among, comparison_between, difference_note, edge_panels, ranked_edges, technical_note
from ._evidence import FAINT, carried_note, edge_noun, evidence_note
from ._glossary import FITTED, Cmap, Panels
from ._palettes import GOLD, GREY, LIGHT_GREY, choose_cmap, signed_root
from ._style import LARGE, PLAIN, SMALL

_TREE_SHARE = 0.12
_MOST_GENES = 55  # whose names fit across a page
_SQUARE = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])


@documented(FITTED)
def heatmap(
    adata: AnnData,
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
    evidence: Evidence | None = None,
    top: int | Literal["auto"] | None = "auto",
    genes: Iterable[str] | None = None,
    cmap: Cmap = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw the weights as a clustered matrix; several groups are on one scale, as in :func:`compare`.

    Direct edges are framed, and the others are faint.

    Genes are clustered by average linkage on the cosine distance between their weights, taking each gene to
    be tied to itself as strongly as to its closest neighbour.

    Parameters
    ----------
    {adata}
    {group}
    {fdr}
    {evidence}
    top
        The number of genes, from the direct edges and then the first rows of :func:`scbdgm.get.edges`; None takes all
        with an edge. ``"auto"`` takes 40, or up to 55 to hold the direct edges; and fewer for several groups, whose
        panels are small.
    genes
        Draw these genes instead.
    {cmap}
    {within}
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

        >>> adata = bd.datasets.pbmc68k_reduced()
        >>> bd.tl.bridge(adata, bd.pp.select_genes(adata, 100))
        >>> ax = bd.pl.heatmap(adata, top=30)
    """
    subset = SubsetView.open(adata, key, within)
    groups, chosen = choose_groups(subset, group), known_genes(subset, genes)
    colors = choose_cmap(cmap).with_extremes(bad=LIGHT_GREY)
    edges, comparison = ranked_edges(subset, groups, fdr, evidence), comparison_between(subset, groups, None, fdr)
    ranked = pd.DataFrame({"gene": pd.unique(edges[["gene_a", "gene_b"]].to_numpy(object).ravel())})
    n_top = _usual_size(edges, len(groups)) if top == "auto" else top
    names = pd.Index(sorted(chosen or first_rows(ranked, n_top)["gene"]), dtype=object)
    drawn = among(edges, list(names))
    by_group = [panel.edges for panel in edge_panels(subset, groups, drawn, fdr, evidence, comparison)]
    matrices = [_weight_matrix(own, names) for own in by_group]
    kind = f"{edge_noun(evidence)}s {at_fdr(fdr)}"
    changed = changed_among(comparison, drawn)
    order, branches = _cluster(matrices)
    side = float(np.clip(1.0 + 0.115 * len(names), 3.0, 9.0))
    canvas = Canvas(ax, len(groups), (side, side * (1 + _TREE_SHARE) + 0.1), margin=0.8)
    inches = canvas.inches.min() - 0.8 * canvas.is_own  # less the names
    has_room = 72 * inches >= SMALL * len(names)
    smoothing = "nearest" if has_room else "antialiased"  # no edge may fall between pixels
    # A fixed aspect makes the constrained layout cut off names; an own figure is about square anyway.
    aspect: Literal["auto", "equal"] = "auto" if canvas.is_own else "equal"
    largest = max(np.abs(matrix).max(initial=0) for matrix in matrices) or 1.0
    norm = signed_root(largest)
    for panel, one, own, matrix in zip(canvas.axes, groups, by_group, matrices, strict=True):
        panel.set(xticks=[], yticks=[])
        # Even a blank title keeps room for the tree below it.
        panel.set_title(title_of(subset, one) or " ", fontsize=LARGE, y=1 + _TREE_SHARE * bool(branches), **PLAIN)
        panel.spines[:].set(visible=True, color=LIGHT_GREY, linewidth=0.6)
        if names.empty:
            say_empty(panel, f"no {kind}")
            continue
        unfitted = ~names.isin(subset.read(get.hubs, one)["gene"])
        matrix[unfitted] = matrix[:, unfitted] = np.nan
        np.fill_diagonal(matrix, np.nan)
        image = panel.imshow(matrix[order][:, order], colors, norm, aspect=aspect, interpolation=smoothing)
        _show_evidence(panel, own, names[order])
        panel.tick_params(length=0, pad=2)
        if has_room:
            panel.set_xticks(range(len(names)), names[order], rotation=90, fontsize=SMALL, **PLAIN)
            panel.set_yticks(range(len(names)), names[order], fontsize=SMALL, **PLAIN)
        marks = _places(changed, names[order]).T
        panel.plot(*marks, "o", ms=3.5, mfc=GOLD, mec="black", mew=0.4, scalex=False, scaley=False, gid="highlights")
        tree = LineCollection(branches, colors=GREY, linewidths=0.6, transform=panel.get_xaxis_transform())
        panel.add_collection(tree, autolim=False).set_clip_on(False)
    if len(names):
        canvas.colorbar(image, f"{'Weight' if comparison is None else 'Estimate'} (square-root scale)")
    which = f"{len(names):,} chosen" if chosen else f"{len(names):,} of the {len(ranked):,} linked"
    text = f"{which} genes, with their {kind}. Grey: the diagonal, and genes that were not fitted."
    text += evidence_note(
        subset, drawn, among(edges, chosen), by_group=len(groups) > 1 and comparison is None, strong="Framed"
    )
    text += carried_note(drawn)
    text += "" if chosen else technical_note(subset)
    if len(groups) > 1:
        text += f" {difference_note(subset, groups, comparison, len(changed), fdr)}"
    if not has_room:
        text += " The genes are too many to name."
    return canvas.finish(text + scale_note(subset, groups) if len(names) else f"No {kind}.", caption, show)


def _usual_size(edges: pd.DataFrame, n_groups: int) -> int:
    if n_groups > 1:
        return 26 if n_groups <= 4 else 12
    direct = edges[edges["is_direct"] & ~edges["is_technical"]]
    return int(np.clip(len({*direct["gene_a"], *direct["gene_b"]}), 40, _MOST_GENES))


def _places(pairs: pd.DataFrame, names: pd.Index) -> NDArray[np.int64]:
    """Return the column and row of each pair's two squares."""
    ends = np.column_stack([names.get_indexer(pairs[end]) for end in ("gene_a", "gene_b")])
    return np.vstack([ends, ends[:, ::-1]])


def _show_evidence(ax: Axes, edges: pd.DataFrame, names: pd.Index) -> None:
    """Veil the squares of faint edges, and frame those of direct ones."""
    faint, direct = (_places(edges[edges[column]], names)[:, None] + _SQUARE for column in ("is_faint", "is_direct"))
    veils = PolyCollection(list(faint), facecolors="white", alpha=1 - 1.5 * FAINT, linewidths=0, gid="faint")
    frames = PolyCollection(list(direct), facecolors="none", edgecolors="black", linewidths=0.7, gid="direct")
    ax.add_collection(veils, autolim=False)
    ax.add_collection(frames, autolim=False)


def _weight_matrix(edges: pd.DataFrame, names: pd.Index) -> NDArray[np.float64]:
    half = np.zeros((len(names), len(names)))
    half[names.get_indexer(edges["gene_a"]), names.get_indexer(edges["gene_b"])] = (
        np.where(edges["kind"] == "positive", 1, -1) * edges["size"]
    )
    return half + half.T


def _cluster(matrices: Sequence[NDArray]) -> tuple[NDArray[np.int64], list[NDArray]]:
    """Return the order of the genes, and the tree's lines in columns across and shares of the axes up."""
    if (n_genes := len(matrices[0])) < 3:
        return np.arange(n_genes), []
    # Without the diagonal, two genes that are linked only to each other would have nothing in common.
    profiles = np.hstack([matrix + np.diag(np.maximum(np.abs(matrix).max(axis=1), 1e-9)) for matrix in matrices])
    profiles /= np.linalg.norm(profiles, axis=1, keepdims=True)
    with threadpool_limits(1, "blas"):  # ties are many, and rounding that differs by thread would break them
        distances = np.maximum(1 - (profiles @ profiles.T)[np.triu_indices(n_genes, k=1)], 0)
    merges = hierarchy.linkage(distances, "average", optimal_ordering=n_genes <= 300)
    order = hierarchy.leaves_list(merges)
    # `hierarchy.dendrogram` recurses, and fails on the long chains that a sparse network gives.
    across, up, branches = list(np.argsort(order).astype(float)), [1.005] * n_genes, []
    for left, right, height in zip(*merges[:, :2].astype(int).T, merges[:, 2], strict=True):
        up.append(1.005 + (_TREE_SHARE - 0.01) * height / (merges[-1, 2] or 1))
        across.append((across[left] + across[right]) / 2)
        branches.append(
            np.column_stack([np.repeat([across[left], across[right]], 2), [up[left], up[-1], up[-1], up[right]]])
        )
    return order, branches
