"""Tools that compute a result and store it in the AnnData."""

from ._associate import associate
from ._bridge import bridge
from ._compare import compare
from ._gene_sets import label_modules
from ._modules import modules
from ._replicate import replicate
from ._score_modules import score_modules

__all__ = ["associate", "bridge", "compare", "label_modules", "modules", "replicate", "score_modules"]
