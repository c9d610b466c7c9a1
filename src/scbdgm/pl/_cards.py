"""Lays a comparison out as cards: a few genes of each module that changed most, with what was found."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch
from numpy.typing import NDArray

from ._choose import among
from ._findings import Findings
from ._palettes import GREY
from ._style import PLAIN, SMALL, decimal, shortened, signed

_GENES_PER_CARD = 7
# In inches, which are also the units of the layout.
_CARD, _RING, _GAP = np.array([1.62, 1.9]), np.array([0.35, 0.39]), 0.025
_LINE = 0.125
_COLUMNS, _LINE_LENGTH, _NOTE_LINES = 2, 28, 3
_NO_MODULE = "In no module"


@dataclass(frozen=True)
class Card:
    """One module, with the lines of text that each group's panel has under its genes."""

    module: str
    label: str
    genes: list[str]
    notes: Mapping[str, list[str]]


def choose_cards(findings: Findings, edges: pd.DataFrame, n_cards: int) -> list[Card]:
    """Return cards for the largest changes in activity and for the clearest changes in dependence, in turn.

    There are none unless more modules changed than pairs, whose lines would cross the cards.
    """
    if findings.changed_modules["module"].nunique() <= len(findings.changed_pairs):
        return []
    members = findings.membership[findings.membership["gene"].isin(findings.genes.index)]
    module_of = members.drop_duplicates("gene").set_index("gene")["module"]
    paired = findings.changed_pairs[["gene_a", "gene_b"]].to_numpy().ravel()
    notable = pd.Index([*findings.rewired, *paired], dtype=object).unique()
    cards: list[Card] = []
    for module in _most_changed(findings, list(module_of.reindex(notable).fillna(_NO_MODULE))):
        # A gene has one place, though gene sets may overlap.
        own = (
            notable.difference(module_of.index, sort=False)
            if module == _NO_MODULE
            else members["gene"][members["module"] == module]
        )
        free = pd.Index(own).difference([gene for card in cards for gene in card.genes], sort=False)
        linked = among(edges, list(free))[["gene_a", "gene_b"]].to_numpy().ravel()
        genes = list(dict.fromkeys([*notable[notable.isin(free)], *free[:3], *linked, *free]))[:_GENES_PER_CARD]
        if len(cards) < n_cards and (len(genes) > 1 or notable.isin(genes).any()):
            cards.append(Card(module, findings.module_notes.get(module, ""), genes, _notes(findings, module, genes)))
    return cards


def _most_changed(findings: Findings, of_notable_genes: list[str]) -> list[str]:
    changed = findings.changed_modules.sort_values("delta", key=lambda delta: -delta.abs(), kind="stable")
    links = findings.changed_links[["module_a", "module_b"]].to_numpy().ravel()
    by_dependence = [*of_notable_genes, *changed["module"][changed["test"] == "coherence"], *links]
    by_activity = changed["module"][changed["test"] == "activity"]
    turns = pd.concat([pd.Series(list(dict.fromkeys(one)), dtype=object) for one in (by_activity, by_dependence)])
    technical = set(findings.modules["module"][findings.modules["technical"] != ""])
    return sorted(turns.sort_index(kind="stable").unique(), key=lambda module: module in technical)


def _notes(findings: Findings, module: str, genes: list[str]) -> dict[str, list[str]]:
    """Say beside the group what changed, and beside the reference what the values were."""
    changed = findings.changed_modules[findings.changed_modules["module"] == module].sort_values("test")
    before = [f"{row.test} {decimal(row.value_reference)}" for row in changed.itertuples()]
    after = [f"{row.test} {decimal(row.value_group)} ({signed(row.delta)})" for row in changed.itertuples()]
    for link in findings.changed_links.itertuples():
        if module in (link.module_a, link.module_b) and len(after) < _NOTE_LINES - 1:
            other = link.module_b if module == link.module_a else link.module_a
            name = f"link to {other if len(other) < 10 else other[:7] + '...'}"
            before.append(f"{name} {decimal(link.value_reference)}")
            after.append(f"{name} {decimal(link.value_group)}")
    if rewired := [gene for gene in genes if gene in findings.rewired]:
        room = _NOTE_LINES - len(after)
        after += textwrap.wrap(f"rewired: {', '.join(rewired)}", _LINE_LENGTH - 3, max_lines=room, placeholder=" ...")
    return {findings.comparison.reference: before, findings.comparison.group: after}


def card_layout(cards: Sequence[Card]) -> tuple[pd.DataFrame, NDArray[np.float64]]:
    """Return each gene's place, in a ring on its card, and two corners of all cards."""
    places = []
    for card, corner in zip(cards, _corners(cards), strict=True):
        angles = np.pi / 2 - np.linspace(0, 2 * np.pi, len(card.genes), endpoint=False)
        ring = corner + _CARD * [0.5, 0.5] + _RING * np.column_stack([np.cos(angles), np.sin(angles)])
        places.append(pd.DataFrame(ring, pd.Index(card.genes, dtype=object), ["x", "y"]))
    return pd.concat(places), np.array([_corners(cards).min(axis=0), _corners(cards).max(axis=0) + _CARD])


def draw_cards(ax: Axes, cards: Sequence[Card], group: str) -> NDArray[np.float64]:
    """Draw the cards of one group's panel, and return spots on their texts, which the names of genes must avoid."""
    spots = []
    ax.spines[:].set_visible(False)
    right = _corners(cards)[:, 0].max() + _CARD[0]
    ax.plot([_GAP, right - _GAP], [_CARD[1] + 0.015] * 2, color="black", linewidth=1)  # ties the title to its cards
    for card, corner in zip(cards, _corners(cards), strict=True):
        frame: dict[str, Any] = {"facecolor": "#f6f6f6", "linewidth": 0, "zorder": -2, "gid": "card"}
        ax.add_patch(FancyBboxPatch(corner + _GAP, *(_CARD - 2 * _GAP), "round,pad=0,rounding_size=0.07", **frame))
        middle, top = corner + _CARD * [0.5, 1]
        lines = [(top - 0.14, shortened(card.module, _LINE_LENGTH - 3), "black", "module")]
        lines.append((top - 0.14 - _LINE, shortened(card.label, _LINE_LENGTH), GREY, "module label"))
        first = corner[1] + _NOTE_LINES * _LINE
        lines += [(first - number * _LINE, note, "black", "note") for number, note in enumerate(card.notes[group])]
        for height, text, color, gid in lines:
            style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": SMALL, "in_layout": False, **PLAIN}
            ax.text(middle, height, text, color=color, gid=gid, **style)
        # The same spots in every panel give a gene's name the same place in each.
        across = corner[0] + np.linspace(0, _CARD[0], 20)
        spots += [(x, y) for x in across for y in (top - 0.14 - _LINE, first)]
        spots += [(x, y) for x in across[[0, -1]] for y in np.linspace(first, top, 14)]
    return np.array(spots)


def _corners(cards: Sequence[Card]) -> NDArray[np.float64]:
    rows, columns = np.divmod(np.arange(len(cards)), _COLUMNS)
    return np.column_stack([columns, -rows]) * _CARD
