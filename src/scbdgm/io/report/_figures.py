"""The report's figures, as images inside the page."""

from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import matplotlib.pyplot as plt

from ... import pl
from ..._store import Study, Subset
from ...pl._findings import Findings
from ...pl._gene_colors import modules_of
from ._summary import has_changes

# Figures take most of a report's time and size, so only this many comparisons or subsets get their own.
MAX_SECTIONS = 6
# Drawn at one and a half times the size shown, for dense screens.
_DOTS_PER_INCH, _PIXELS_PER_INCH = 150, 100


@dataclass(frozen=True)
class Image:
    """A figure in base 64, with its caption as text."""

    png: str
    width: int
    caption: str


def draw_figures(study: Study, findings: list[Findings], fdr: float) -> dict[str, Any]:
    """Return the figures of the whole ``study``, the ``sections`` by heading, and how many are ``left_out``."""
    if not findings:
        sections = [(subset.within or "The network", _of_fit(subset, fdr)) for subset in study.select()[:MAX_SECTIONS]]
        return {"study": [], "sections": sections, "left_out": len(study.select()) - len(sections)}
    detailed = ([one for one in findings if has_changes(one)] or findings[:1])[:MAX_SECTIONS]
    sections = [(f"{one.title}, by {one.comparison.unit}", _of_comparison(one)) for one in detailed]
    latest, overall = findings[0].comparison, []
    if any(len(one.modules) for one in findings if one.comparison.call == latest.call):
        overall.append(_image(study.read, pl.overview, fdr=fdr))
    return {"study": overall, "sections": sections, "left_out": len(findings) - len(sections)}


def _of_fit(subset: Subset, fdr: float) -> list[Image]:
    images = [_image(subset.read, pl.network, fdr=fdr)]
    for group in subset.groups[:2]:
        if (membership := modules_of(subset, [group], group)) is not None and len(membership):
            images.append(_image(subset.read, pl.modules, group, fdr=fdr))
    return [*images, _image(subset.read, pl.hubs, fdr=fdr)]


def _of_comparison(findings: Findings) -> list[Image]:
    read, one = findings.subset.read, findings.comparison
    groups, options = (one.group, one.reference), {"fdr": findings.fdr, "unit": one.unit}
    images = [_image(read, pl.compare, *groups, top=40, **options)]
    if not findings.tests_genes:
        return [*images, _image(read, pl.volcano, *groups, **options)]
    images.append(_image(read, pl.rewiring, *groups, **options))
    if findings.is_by_donor:
        changed = findings.modules[findings.modules["padj"] <= findings.fdr].sort_values(
            "test", ascending=False, kind="stable"
        )
        for name in [*changed["module"][:1], *findings.rewired[:1]]:
            images.append(_image(read, pl.donors, name, *groups))
    if len(findings.changed_pairs):
        images.append(_image(read, pl.differences, *groups, top=40, **options))
    return images


def _image(read: Callable[..., Any], plot: Callable[..., Any], *arguments: object, **options: object) -> Image:
    # Jupyter's backend turns interactive mode on as it loads, which the end of `ioff` would undo for good.
    plt.draw_if_interactive()
    with plt.ioff():  # no window may open
        figure = read(plot, *arguments, show=False, **options).figure
    try:
        (caption,) = figure.findobj(lambda artist: artist.get_gid() == "caption")
        caption.set_visible(False)
        figure.savefig(png := BytesIO(), format="png", dpi=_DOTS_PER_INCH, facecolor="white")
    finally:
        plt.close(figure)
    width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
    return Image(b64encode(png.getvalue()).decode(), width, caption.get_text().replace("\n", " "))
