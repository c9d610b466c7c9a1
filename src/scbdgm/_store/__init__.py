"""The only code that knows how a result is laid out in an AnnData. docs/format.md describes it.

Readers take everything from ``uns`` and match genes by name, because subsetting slices ``varp`` but not
``uns``, and ``concat`` drops ``varp``.
"""

from ._changes import hash_column
from ._module_slots import choose_modules, read_module_numbers, write_modules
from ._records import (
    CHANGES,
    REPLICATION_KEY,
    Modules,
    State,
    StoredComparison,
    StoredNetwork,
    Uncompared,
    edge_matrix,
    select_rows,
)
from ._saving import make_savable
from ._score_slots import changing_result, check_scores_writable, score_columns, scores_key, write_scores
from ._slots import (
    already_read,
    check_can_change,
    check_writable,
    read_cell_columns,
    read_study,
    read_subset,
    result_keys,
    update,
    write,
)
from ._study import Study, Subset, find_in, latest_comparisons

__all__ = [
    "CHANGES",
    "REPLICATION_KEY",
    "Modules",
    "State",
    "StoredComparison",
    "StoredNetwork",
    "Study",
    "Subset",
    "Uncompared",
    "already_read",
    "changing_result",
    "check_can_change",
    "check_scores_writable",
    "check_writable",
    "choose_modules",
    "edge_matrix",
    "find_in",
    "hash_column",
    "latest_comparisons",
    "make_savable",
    "read_cell_columns",
    "read_module_numbers",
    "read_study",
    "read_subset",
    "result_keys",
    "score_columns",
    "scores_key",
    "select_rows",
    "update",
    "write",
    "write_modules",
    "write_scores",
]
