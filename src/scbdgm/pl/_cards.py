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

from .._results import ComparisonView
from ._choose import among
from ._gene_colors import module_by_gene
from ._palettes import GOLD, GREY
from ._style import PLAIN, SMALL, decimal, shortened, signed

_GENES_PER_CARD = 7
# In inches, which are also the units of the layout, from a card's upper left corner.
_WIDTH, _GAP, _LINE, _NOTES_DEPTH = 1.62, 0.025, 0.13, 1.62
_RING_CENTRE, _RING = np.array([_WIDTH / 2, -0.95]), np.array([0.31, 0.39])
_COLUMNS, _LINE_LENGTH, _NOTE_LINES = 2, 28, 3
_NO_MODULE = "In no module"


@dataclass(frozen=True)
class Card:
    """One module, with the lines of text that each group's panel has under its genes."""

    module: str
    label: str
    genes: list[str]
    notes: Mapping[str, list[str]]
    compared: str  # the group beside which the changes stand


def choose_cards(comparison: ComparisonView, edges: pd.DataFrame, n_cards: int) -> list[Card]:
    """Return cards for the modules of the first findings.

    There are none unless more modules changed than pairs, whose lines would cross the cards.
    """
    findings = comparison.findings[~comparison.findings["is_foreign"]]
    changed = set(findings[["module", "module_a", "module_b"]].stack().dropna())
    if len(changed) <= len(comparison.found("pair")):
        return []
    members = comparison.membership[comparison.membership["gene"].isin(comparison.genes.index)]
    module_of = module_by_gene(members)
    paired = comparison.found("pair")[["gene_a", "gene_b"]].to_numpy().ravel()
    notable = pd.Index([*comparison.rewired, *paired], dtype=object).unique()
    cards: list[Card] = []
    for module in _modules_in_order(findings, module_of):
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
            label, notes = comparison.module_notes.get(module, ""), _notes(comparison, module, genes)
            cards.append(Card(module, label, genes, notes, comparison.group))
    return cards


def _modules_in_order(findings: pd.DataFrame, module_of: pd.Series) -> list[str]:
    """Return the modules that the findings are of, or whose genes they are of."""
    modules = findings[["module", "module_a", "module_b"]]
    genes = findings[["gene", "gene_a", "gene_b"]]
    of_genes = genes.map(lambda gene: module_of.get(gene, _NO_MODULE), na_action="ignore")
    return list(pd.Series(np.hstack([modules, of_genes]).ravel()).dropna().unique())


def _notes(comparison: ComparisonView, module: str, genes: list[str]) -> dict[str, list[str]]:
    """Say beside the group what changed, and beside the reference what the values were."""
    changed = comparison.found("module").query("module == @module").sort_values("test")
    before = [f"{row.test} {decimal(row.value_reference)}" for row in changed.itertuples()]
    after = [f"{row.test} {decimal(row.value_group)} ({signed(row.delta)})" for row in changed.itertuples()]
    for link in comparison.found("link").itertuples():
        if module in (link.module_a, link.module_b) and len(after) < _NOTE_LINES - 1:
            other = link.module_b if module == link.module_a else link.module_a
            name = f"link to {_first_word(other)}"
            before.append(f"{name} {decimal(link.value_reference)}")
            after.append(f"{name} {decimal(link.value_group)}")
    if rewired := [gene for gene in genes if gene in comparison.rewired]:
        room = _NOTE_LINES - len(after)
        after += textwrap.wrap(f"rewired: {', '.join(rewired)}", _LINE_LENGTH - 3, max_lines=room, placeholder=" ...")
    return {comparison.reference: before, comparison.group: after}


def _first_word(module: str) -> str:
    """Name a module in the little room beside a number."""
    word = module.split("_")[0][:9]
    return word if word == module else f"{word}\N{HORIZONTAL ELLIPSIS}"


def card_layout(cards: Sequence[Card]) -> tuple[pd.DataFrame, NDArray[np.float64]]:
    """Return each gene's place, in a ring on its card, and two corners around all cards."""
    size, corners = _grid(cards)
    places = []
    for card, corner in zip(cards, corners, strict=True):
        angles = np.pi / 2 - np.linspace(0, 2 * np.pi, len(card.genes), endpoint=False)
        ring = corner + _RING_CENTRE + _RING * np.column_stack([np.cos(angles), np.sin(angles)])
        places.append(pd.DataFrame(ring, pd.Index(card.genes, dtype=object), ["x", "y"]))
    low = corners.min(axis=0) - np.array([2 * _GAP, size[1]])
    high = corners.max(axis=0) + np.array([size[0] + 2 * _GAP, _GAP])
    return pd.concat(places), np.array([low, high])


def draw_cards(ax: Axes, cards: Sequence[Card], group: str) -> NDArray[np.float64]:
    """Draw the cards of one group's panel, and return spots that the names of genes must avoid."""
    (width, height), corners = _grid(cards)
    ax.spines[:].set_visible(False)
    ax.plot([_GAP, corners[:, 0].max() + width - _GAP], [_GAP / 2] * 2, "k", lw=1)  # ties the title to its cards
    frame: dict[str, Any] = {"boxstyle": "round,pad=0,rounding_size=0.07", "fc": "#f6f6f6", "lw": 0, "zorder": -2}
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": SMALL, "in_layout": False, **PLAIN}
    spots = []
    for card, (left, top) in zip(cards, corners, strict=True):
        ax.add_patch(FancyBboxPatch((left + _GAP, top - height + _GAP), width - 2 * _GAP, height - 2 * _GAP, **frame))
        middle = left + width / 2
        ax.text(middle, top - _LINE, shortened(card.module.replace("_", " "), _LINE_LENGTH - 2), gid="module", **style)
        ax.text(middle, top - 2 * _LINE, shortened(card.label, _LINE_LENGTH + 2), color=GREY, **style)
        for number, note in enumerate(card.notes[group]):
            text = ax.text(middle, top - _NOTES_DEPTH - number * _LINE, note, gid="note", **style)
            # A change in activity has the colour of the genes; one in dependence would go unseen.
            if group == card.compared and not note.startswith("activity"):
                text.set_bbox({"facecolor": GOLD, "alpha": 0.6, "linewidth": 0, "pad": 0.8})
        # The same spots in every panel give a gene's name the same place in each.
        spots += [(x, top - depth) for x in np.linspace(left, left + width, 20) for depth in (2 * _LINE, _NOTES_DEPTH)]
        spots += [(x, top - depth) for x in (left - _GAP, left + width + _GAP) for depth in np.linspace(0, height, 20)]
        spots += list(np.array([left, top]) + _RING_CENTRE + 0.4 * _RING * [[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    return np.array(spots)


def _grid(cards: Sequence[Card]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the size of a card, and the upper left corner of each."""
    n_lines = max(len(lines) for card in cards for lines in card.notes.values())
    size = np.array([_WIDTH, _NOTES_DEPTH + n_lines * _LINE])
    rows, columns = np.divmod(np.arange(len(cards)), _COLUMNS)
    return size, np.column_stack([columns, -rows]) * size
