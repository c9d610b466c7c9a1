"""All that plots, writers and the command may know of a result: the getters' tables, and a few facts beside them.

They see no stored record, so a change of layout or of statistic does not reach them.
"""

from .._samples._donors import MIN_CELLS_PER_SAMPLE
from .._samples._statistics import STATISTICS, Statistic, statistics_of
from .._store import REPLICATION_KEY, result_keys
from ..get._modules import module_notes
from ..get._selection import has_groups
from ..get._tests import DEFAULT_FDR, FOREIGN, LINK_SIGN, MARKS_OF_A_SUBSET
from ..model.inference._donor_support import FEW_CELLS
from ._causes import Causes, circularity_caution
from ._comparison import ComparisonView, by_first_finding, findings_of, scope_of
from ._modules import ModulesView
from ._notes import agreement_sentence, detectable_note, other_cells_note, question_of
from ._replication import MEASURES, ReplicationView
from ._study import StudyView
from ._subset import SubsetView

__all__ = [
    "DEFAULT_FDR",
    "FEW_CELLS",
    "FOREIGN",
    "LINK_SIGN",
    "MARKS_OF_A_SUBSET",
    "MEASURES",
    "MIN_CELLS_PER_SAMPLE",
    "REPLICATION_KEY",
    "STATISTICS",
    "Causes",
    "ComparisonView",
    "ModulesView",
    "ReplicationView",
    "Statistic",
    "StudyView",
    "SubsetView",
    "agreement_sentence",
    "by_first_finding",
    "circularity_caution",
    "detectable_note",
    "findings_of",
    "has_groups",
    "module_notes",
    "other_cells_note",
    "question_of",
    "result_keys",
    "scope_of",
    "statistics_of",
]
