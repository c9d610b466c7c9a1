"""The only code that knows how a result is laid out in an AnnData. docs/format.md describes it.

Readers take everything from ``uns`` and match genes by name, because subsetting slices ``varp`` but not
``uns``, and ``concat`` drops ``varp``.
"""

from ._comparison_record import StoredComparison, Uncompared
from ._module_slots import (
    Modules,
    check_scores_writable,
    choose_modules,
    read_membership,
    read_modules,
    write_modules,
    write_scores,
)
from ._network_record import StoredNetwork, edge_matrix
from ._packing import FORMAT_VERSION
from ._result import Result, Study, present_genes, select_edges, select_rows
from ._saving import make_savable
from ._slots import check_writable, is_result, read, read_cells, read_study, update, write

__all__ = [
    "FORMAT_VERSION",
    "Modules",
    "Result",
    "StoredComparison",
    "StoredNetwork",
    "Study",
    "Uncompared",
    "check_scores_writable",
    "check_writable",
    "choose_modules",
    "edge_matrix",
    "is_result",
    "make_savable",
    "present_genes",
    "read",
    "read_cells",
    "read_membership",
    "read_modules",
    "read_study",
    "select_edges",
    "select_rows",
    "update",
    "write",
    "write_modules",
    "write_scores",
]
