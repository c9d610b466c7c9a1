"""Tells direct edges from the others in every plot: which are kept, how they look, and what a caption says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from .. import get
from .._messages import some
from .._results import FEW_CELLS, SubsetView
from .._types import Evidence
from .._words import counted
from ._canvas import Entry

FAINT = 0.35  # the opacity of an edge that is not direct
NEGATIVE_NOTE = "Negative edges seldom hold in another cohort."
# None is the red, blue or gold that have meanings of their own.
_STATE_COLORS = ("#009e73", "#e66100", "#9a3fd0", "#00a5c8", "#a08c00")
DIRECT_COLOR, OTHER_COLOR = "#222222", "#909090"
_CARRIER_MARKERS = {"one donor": "D", FEW_CELLS: "^"}
# More would be no picture at all.
_MOST_DIRECT = 500


def edge_noun(evidence: Evidence | None) -> str:
    """Write "edge", or "direct edge"."""
    return "edge" if evidence is None else f"{evidence} edge"


def with_evidence(subset: SubsetView, groups: Sequence[str], pairs: pd.DataFrame, fdr: float | None) -> pd.DataFrame:
    """Give pairs ``is_direct``, ``is_faint``, ``via`` and ``carried_by``, from their edges in any of the groups.

    If the fit did not test edges given the state, none is direct and none is faint.
    """
    edges = pd.concat([subset.read(get.edges, group, fdr=fdr) for group in groups])
    wanted = _unordered(pairs)
    direct = set(_unordered(edges[edges["evidence"] == "direct"])) if subset.has_state_test else set()
    is_direct = np.array([pair in direct for pair in wanted], bool)

    def first_text(column: str) -> pd.Series:
        texts = zip(_unordered(edges), edges.get(column, []), strict=False)
        by_pair = {pair: text for pair, text in reversed(list(texts)) if text}
        return pd.Series([by_pair.get(pair, "") for pair in wanted], pairs.index, object)

    return pairs.assign(
        is_direct=is_direct,
        is_faint=~is_direct & subset.has_state_test,
        via=first_text("via"),
        carried_by=first_text("carried_by"),
    )


def _unordered(pairs: pd.DataFrame) -> list[frozenset[str]]:
    return list(map(frozenset, pairs[["gene_a", "gene_b"]].to_numpy(object)))


def keeping_direct(edges: pd.DataFrame, count: int) -> pd.DataFrame:
    """Keep about ``count`` rows, in their order: all direct edges, and at least half of ``count`` of the others."""
    is_direct = edges["is_direct"]
    n_others = max(count - is_direct.sum(), count // 2)
    is_kept = np.where(is_direct, is_direct.cumsum() <= _MOST_DIRECT, (~is_direct).cumsum() <= n_others)
    return edges[is_kept]


def state_colors(edges: pd.DataFrame) -> dict[str, str]:
    """Colour the few factors that are behind most of these edges."""
    counts = edges["via"][edges["via"] != ""].value_counts().sort_index()
    commonest = counts.sort_values(ascending=False, kind="stable").index
    return dict(zip(commonest, _STATE_COLORS, strict=False))


def mark_carried(ax: Axes, places: ArrayLike, carried_by: pd.Series) -> None:
    """Mark the edges that one donor or a few cells carry, each at its place."""
    for carrier in _CARRIER_MARKERS:
        if (is_carried := (carried_by == carrier).to_numpy()).any():
            mark = _carrier_mark(carrier)
            mark.set_data(*np.asarray(places)[is_carried].T)
            ax.add_artist(mark).set_gid(carrier)


def carrier_entries(carried_by: pd.Series) -> list[Entry]:
    """Return the legend of `mark_carried`."""
    entries: list[Entry] = [(_carrier_mark(name), name) for name in _CARRIER_MARKERS if (carried_by == name).any()]
    return [(None, "Carried by"), *entries] if entries else []


def _carrier_mark(carrier: str) -> Line2D:
    return Line2D([], [], ls="none", marker=_CARRIER_MARKERS[carrier], ms=3, mfc="white", mec="k", mew=0.6, zorder=2.8)


def evidence_note(
    subset: SubsetView, drawn: pd.DataFrame, edges: pd.DataFrame, *, by_group: bool = False, strong: str = "Strong"
) -> str:
    """Tell in a caption what stands out among the ``drawn`` of some ``edges``, and how far to trust it."""
    if drawn.empty or not subset.has_state_test:
        return caveats(subset, drawn)
    n_drawn, n_direct = drawn["is_direct"].sum(), edges["is_direct"].sum()
    if n_direct and not n_drawn:
        return f" All are faint: none of the direct edges is drawn ({n_direct:,}).{caveats(subset, drawn)}"
    if not n_drawn:
        return f" All are faint: none is direct, that is, holds given the cells' state.{caveats(subset, drawn)}"
    which = f"{n_drawn:,} of " * bool(n_drawn < n_direct) + counted(n_direct, "direct edge")
    note = f" {strong}: {which}, which the cells' state does not explain"
    note += ", each in the groups where it was found" if by_group else ""
    note += ". Faint: the others." if drawn["is_faint"].any() or by_group else "."
    return note + caveats(subset, drawn)


def caveats(subset: SubsetView, drawn: pd.DataFrame) -> str:
    """Tell in a caption why some edges may not be what they seem."""
    sentences = [subset.state_caveat if len(drawn) else "", NEGATIVE_NOTE if (drawn["estimate"] < 0).any() else ""]
    return "".join(f" {sentence}" for sentence in sentences if sentence)


def carried_note(edges: pd.DataFrame) -> str:
    """Name in a caption the carried edges, where a plot has no place to mark them."""
    note = ""
    for carrier in _CARRIER_MARKERS:
        own = edges[edges["carried_by"] == carrier]
        names = [f"{first} ~ {second}" for first, second in own[["gene_a", "gene_b"]].to_numpy()]
        note += f" Carried by {carrier}: {some(names, 2)}." if names else ""
    return note
