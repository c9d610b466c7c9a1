"""The only code that knows how a result is laid out in an AnnData. docs/format.md describes it.

Readers take everything from ``uns`` and match genes by name, because subsetting slices ``varp`` but not
``uns``, and ``concat`` drops ``varp``.
"""

from ._formats import (
    has_ties,
    is_format_1,
    read_inflation,
    require_gene_tests,
    require_ties,
    warn_of_older_correlations,
    warn_of_older_gene_test,
)
from ._module_slots import choose_modules, network_modules, read_module_numbers, write_modules
from ._records import Modules, StoredComparison, StoredNetwork, Uncompared, edge_matrix, select_rows
from ._saving import make_savable
from ._score_slots import changing_result, check_scores_writable, scores_key, write_scores
from ._slots import check_writable, read_depths, read_study, read_subset, result_keys, update, write
from ._study import Study, Subset, latest_comparisons

__all__ = [
    "Modules",
    "StoredComparison",
    "StoredNetwork",
    "Study",
    "Subset",
    "Uncompared",
    "changing_result",
    "check_scores_writable",
    "check_writable",
    "choose_modules",
    "edge_matrix",
    "has_ties",
    "is_format_1",
    "latest_comparisons",
    "make_savable",
    "network_modules",
    "read_depths",
    "read_inflation",
    "read_module_numbers",
    "read_study",
    "read_subset",
    "require_gene_tests",
    "require_ties",
    "result_keys",
    "scores_key",
    "select_rows",
    "update",
    "warn_of_older_correlations",
    "warn_of_older_gene_test",
    "write",
    "write_modules",
    "write_scores",
]
