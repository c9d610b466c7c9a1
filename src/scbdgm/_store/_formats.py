"""What older formats lack, and how they are brought up to date. docs/format.md describes each."""

from collections.abc import Mapping
from typing import Any

from .._messages import func
from ._records import StoredComparison, StoredNetwork

FORMAT_VERSION = 2


def migrate(stored: Mapping[str, Any]) -> Mapping[str, Any]:
    """Spell out what an older version took for granted. Records keep their entries; new ones have defaults."""
    if stored["format_version"] > 1:
        return stored
    comparisons = {number: {**old, "call": int(number)} for number, old in stored.get("comparisons", {}).items()}
    return {**stored, "comparisons": comparisons}


def is_format_1(record: StoredNetwork | StoredComparison) -> bool:
    """Tell a network without its pairs' correlations and scores, or a comparison of pairs alone."""
    return (record.pair_ranking if isinstance(record, StoredNetwork) else record.pval) is None


def require_gene_tests(comparison: StoredComparison) -> None:
    """Refuse a comparison that has only pairs."""
    if is_format_1(comparison):
        raise ValueError(f"This comparison is from a release that tested only pairs. Run {func('tl.compare')} again.")
