"""Colours of genes: by module, by a column of ``var``, or by their change in a comparison."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_hex
from matplotlib.ticker import MaxNLocator

from .._adata import in_memory
from .._checks import as_label
from .._messages import arg, func, some
from .._results import DEFAULT_FDR, STATISTICS, ComparisonView, SubsetView
from .._words import at_fdr
from ._canvas import Entry, dot
from ._glossary import Cmap, Palette
from ._palettes import NO_COLOR, category_colors, choose_cmap, choose_palette, signed_root, stored_colors
from ._style import shortened

_MAX_LISTED = 12
_CHANGES = {"coupling": "Coupling,\nchange", "expression": "Expression,\nlog2 fold change"}


@dataclass(frozen=True)
class GeneColors:
    """Values by group and gene, and their colours: a ``palette`` for categories, or a ``scale`` for numbers."""

    title: str
    values: Mapping[str, pd.Series]
    palette: Mapping[str, str] = field(default_factory=dict)
    scale: ScalarMappable | None = None
    missing: str = "none"  # what a gene without a value is
    ringed: Sequence[str] = ()  # the significant genes
    ring: str = ""  # what a ring means
    note: str = ""  # for the caption

    def of(self, group: str, genes: Iterable[str]) -> list[str]:
        """Return the colours of some genes."""
        values = self.values[group].reindex(list(genes))
        if self.scale is None:
            return [self.palette.get(value, NO_COLOR) for value in values]
        colors = self.scale.to_rgba(values.to_numpy(np.float64))
        return [NO_COLOR if pd.isna(value) else to_hex(rgba) for value, rgba in zip(values, colors, strict=True)]

    def legend(self, genes: Sequence[str]) -> list[Entry]:
        """Explain the colours that these genes have."""
        values = pd.concat([by_gene.reindex(genes) for by_gene in self.values.values()])
        entries: list[Entry] = [(None, self.title)]
        if self.scale is not None and values.notna().any():
            low, high = self.scale.get_clim()
            ticks = [
                tick for tick in MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high)[::-1] if low <= tick <= high
            ]
            colors = self.scale.to_rgba(np.array(ticks))
            entries += [(dot(rgba), f"{round(tick, 10) + 0:g}") for tick, rgba in zip(ticks, colors, strict=True)]
        elif self.scale is None:
            sizes = values.value_counts()
            commonest = sorted(sizes.index, key=lambda name: (-sizes[name], name))[:_MAX_LISTED]
            entries += [(dot(color), shortened(name)) for name, color in self.palette.items() if name in commonest]
            if n_others := len(sizes) - len(commonest):
                entries.append((dot("none", ring=0), f"and {n_others:,} more"))
        if values.isna().any():
            entries.append((dot(NO_COLOR), self.missing))
        if set(self.ringed) & set(genes):
            entries.append((dot("white", ring=1.4), self.ring))
        return entries


def color_genes(
    subset: SubsetView,
    groups: Sequence[str],
    color: str | None,
    palette: Palette,
    cmap: Cmap,
    comparison: ComparisonView | None = None,
    fdr: float | None = None,
) -> GeneColors | None:
    """Return the colours that ``color`` asks for. A change is that of ``comparison``, or of the latest comparison."""
    if color is None:
        return None
    if color in ("auto", "module"):
        memberships = {group: modules_of(subset, groups, group, comparison) for group in groups}
        found = {group: table for group, table in memberships.items() if table is not None and len(table)}
        if found and color == "auto" and subset.tested_modules() is None and len(groups) > 1:
            # Each group's own modules would recolour its genes, as if they had changed.
            owner = next(iter(found))
            return replace(_by_module(subset, dict.fromkeys(groups, found[owner]), palette), title=f"Module in {owner}")
        if found:
            return _by_module(subset, memberships, palette)
        if color == "auto" or any(table is not None for table in memberships.values()):
            return None
        if color not in subset.adata.var:
            raise ValueError(f"This result has no modules. Run {func('tl.modules')} first.")
    elif color in _CHANGES:
        compared = groups[0] if len(groups) == 1 and subset.comparisons(groups[0]) else None
        comparison = comparison or subset.comparison(compared, None, None, fdr or DEFAULT_FDR)
        return _by_change(comparison, groups, color, cmap)
    return _by_column(subset, groups, color, palette, cmap)


def modules_of(
    subset: SubsetView, groups: Sequence[str], group: str, comparison: ComparisonView | None = None
) -> pd.DataFrame | None:
    """Return the modules to show in one of ``groups``: its own if it is alone, and else those that were tested."""
    tested = subset.tested_modules() if comparison is None else comparison.modules
    own = subset.own_modules(group)
    choices = (own, tested) if len(groups) == 1 and comparison is None else (tested, own)
    return next((modules.members for modules in choices if modules is not None), None)


def module_by_gene(membership: pd.DataFrame) -> pd.Series:
    """Return each gene's module; of overlapping gene sets, the first."""
    return membership.drop_duplicates("gene").set_index("gene")["module"]


def module_colors(subset: SubsetView, membership: pd.DataFrame, palette: Palette) -> dict[str, str]:
    """Colour modules by their order, so that each has one colour in all plots; those without a gene here come last."""
    is_absent = ~membership["gene"].isin(subset.labels).groupby(membership["module"].to_numpy(), sort=False).any()
    return choose_palette(palette, category_colors(list(is_absent.sort_values(kind="stable").index)))


def by_module_change(comparison: ComparisonView, test: str, cmap: Cmap) -> GeneColors:
    """Colour modules, by name, by a significant change in activity or coherence; the others stay grey."""
    changed = comparison.findings.query("test == @test").set_index("module")["delta"]
    # The darkest colours would hide a ring.
    scale = ScalarMappable(
        signed_root(np.max(1.5 * changed.abs().to_numpy(), initial=STATISTICS[test].large)), choose_cmap(cmap)
    )
    title = f"{test.capitalize()} of the\nmodule, change"
    return GeneColors(title, {"": changed}, scale=scale, missing="no change found")


def signed_scale(values: pd.Series, cmap: Cmap, least: float) -> ScalarMappable:
    """Centre a colormap on zero. A few extreme values would wash out the others, so they are clipped."""
    reach = max(least, values.abs().quantile(0.98)) if values.notna().any() else least
    # The darkest colours would hide a ring.
    return ScalarMappable(Normalize(-1.2 * reach, 1.2 * reach), choose_cmap(cmap))


def _by_module(subset: SubsetView, memberships: Mapping[str, pd.DataFrame | None], palette: Palette) -> GeneColors:
    values = {
        group: pd.Series(dtype=object) if table is None else module_by_gene(table)
        for group, table in memberships.items()
    }
    tables = [table for table in memberships.values() if table is not None]
    return GeneColors("Module", values, module_colors(subset, pd.concat(tables), palette))


def _by_change(comparison: ComparisonView, groups: Sequence[str], color: str, cmap: Cmap) -> GeneColors:
    comparison.require("gene")
    change = comparison.genes[f"{color}_change"]
    return GeneColors(
        _CHANGES[color],
        dict.fromkeys(groups, change),
        scale=signed_scale(change, cmap, least=0.2 if color == "coupling" else 1.0),
        missing="not tested",
        ringed=list(comparison.rewired),
        ring=f"rewired {at_fdr(comparison.fdr)}",
        note=f"Colour: the change in {color}, {comparison.group} against {comparison.reference}.",
    )


def _by_column(subset: SubsetView, groups: Sequence[str], name: str, palette: Palette, cmap: Cmap) -> GeneColors:
    var = in_memory(subset.adata.var)
    if not isinstance(name, str) or name not in var:
        raise ValueError(
            f"{arg('color')} must be 'module', 'coupling', 'expression', None or a column of `var`, not {name!r}. "
            f"The columns are: {some(var.columns, 20) or 'none'}."
        )
    positions = subset.positions
    column = var[name].iloc[positions[positions >= 0]].set_axis(subset.labels[positions >= 0])
    title = shortened(name)
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        numbers = column.astype(np.float64).replace([-np.inf, np.inf], np.nan)
        if numbers.min() < 0 < numbers.max():
            scale = signed_scale(numbers, cmap, least=1e-12)
        else:
            low, high = np.nan_to_num([numbers.min(), numbers.max()])
            scale = ScalarMappable(Normalize(low, high if high > low else low + 1), choose_cmap(cmap, "viridis"))
        return GeneColors(title, dict.fromkeys(groups, numbers), scale=scale, missing="no value")
    categories = var[name].astype("category").cat.categories
    defaults = stored_colors(subset.adata, name, categories) or category_colors(list(map(as_label, categories)))
    texts = column.astype(object).map(as_label, na_action="ignore")
    return GeneColors(title, dict.fromkeys(groups, texts), choose_palette(palette, defaults), missing="no value")
