"""The statistics that a design tests, each declared once.

A declaration is all that a new one needs: it is then measured, tested, adjusted, stored, tabulated and drawn.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from ._edge_changes import changed_edges
from ._gene_test import rewired_genes
from ._module_tests import changed_activity, changed_coherence

if TYPE_CHECKING:
    from ._samples import Samples
    from ._tables import Tested
    from ._testing import Tester
    from ._values import Measured

Feature = Literal["module", "link", "gene", "tie", "pair"]


@dataclass(frozen=True, kw_only=True)
class Statistic:
    """One kind of test."""

    name: str
    of: Feature
    measure: Callable[[Samples], Measured] | None  # each sample's values
    axis: str
    sentence: str  # of a finding, from the columns of its row and how the value `differs`
    definition: str  # for a methods section
    noun: str = ""  # what its value is, if its name does not say
    large: float  # an effect of this size ranks alike in every statistic
    is_correlation: bool = False  # and so lies between -1 and 1
    test: Callable[[Tester], Tested] | None = None  # if not by the regression of its values
    is_dependence: bool = True  # or else it is expression, and no part of the test of the whole network
    is_finding: bool = True  # or else it is the detail of another

    @property
    def measured(self) -> str:
        """Names its value in a sentence."""
        return self.noun or self.name

    @property
    def count_column(self) -> str:
        """Its column in ``get.overview``."""
        return f"n_{self.name}s" if self.name == self.of else f"n_{self.name}"


STATISTICS: dict[str, Statistic] = {}
# The values of samples that explain a gene's test.
GENE_AXES = {
    "coupling": "Correlation with its usual partners",
    "expression": "Expression (log2)",
    "gained": "Correlation with the module",
    "lost": "Correlation with the module",
}


def declare(statistic: Statistic) -> None:
    """Add a statistic to all later tests."""
    STATISTICS[statistic.name] = statistic


def statistics_of(feature: Feature) -> list[Statistic]:
    """Return the statistics of one kind of feature."""
    return [statistic for statistic in STATISTICS.values() if statistic.of == feature]


declare(
    Statistic(
        name="activity",
        of="module",
        measure=lambda samples: samples.activity(),
        test=changed_activity,
        axis="Activity (log2 pseudobulk expression)",
        sentence="The activity of {feature} {differs} (log2)",
        definition=(
            "A module's activity is its pseudobulk expression: log2(1 + a gene's mean count in a sample), averaged "
            "over its genes, with size factors that the steadiest genes set."
        ),
        large=0.5,
        is_dependence=False,
    )
)
declare(
    Statistic(
        name="coherence",
        of="module",
        measure=lambda samples: samples.coherence(),
        test=changed_coherence,
        axis="Coherence (mean correlation)",
        sentence="The coherence of {feature} {differs}",
        definition="A module's coherence is the mean correlation of two of its genes, at equal depth and expression.",
        large=0.25,
        is_correlation=True,
    )
)
declare(
    Statistic(
        name="link",
        noun="a link",
        of="link",
        measure=lambda samples: samples.links(),
        axis="Correlation of the two modules",
        sentence="The link of {feature} {differs}",
        definition="The link of two modules is the correlation of their scores, at equal depth and expression.",
        large=0.5,
        is_correlation=True,
    )
)
declare(
    Statistic(
        name="gene",
        noun="a gene's ties",
        of="gene",
        measure=None,
        test=rewired_genes,
        axis=GENE_AXES["coupling"],
        sentence="{feature} is rewired{traded}",
        definition=(
            "A gene was called rewired if its own ties changed: the strength or direction of its correlations with "
            "the broad latent factors of the cells' state, beyond what these did as a whole, or its correlation "
            "with a close neighbour. These allow for depth and for each gene's expression in the sample."
        ),
        large=0.5,
        is_correlation=True,
    )
)
declare(
    Statistic(
        name="tie",
        of="tie",
        measure=lambda samples: samples.ties(),
        axis="Correlation with the module",
        sentence="The tie of {feature} {differs}",
        definition="A gene's tie to a module is its correlation with the module's other genes.",
        large=0.5,
        is_correlation=True,
        is_finding=False,
    )
)
declare(
    Statistic(
        name="pair",
        noun="an edge's weight",
        of="pair",
        measure=lambda samples: samples.shared["pair"],
        test=changed_edges,
        axis="Weight, at equal depth",
        sentence="The edge of {feature} {change}: allowing for depth and expression, its weight {differs}",
        definition=(
            "An edge's weight in each sample was one Newton step from a fit of the model to all samples, allowing for "
            "depth and expression. The edges of the pooled cells shared half of the error rate, and those that one "
            "group alone selected shared the other half with all remaining pairs."
        ),
        large=0.5,
    )
)
