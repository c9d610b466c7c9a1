"""Recognises the genes that follow the handling of cells more than their biology."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .._checks import as_label

# A pattern must match a whole symbol, in any letter case.
_SYMBOLS = {
    "mitochondrial": r"mt[-:.].+",
    "ribosomal": r"rp[ls]\d+[aelxy]?\d?(?:[-.]\d)?|rplp\d|rpsa",
    "haemoglobin": r"hb[abdegmqz]\d?|hb[ab]-[a-z]+\d?",
    # Immediate early genes and heat shock proteins, which warm digestion of a tissue induces.
    "dissociation stress": (
        r"fosb?|jun[bd]?|egr[123]|atf3|ier[235]|dusp1|zfp36|nr4a1|btg2|klf[246]|socs3|ppp1r15a|gadd45[bg]|cyr61|ccn1"
        r"|hspa(?:1[ab]|6|8)|hsp90a[ab]1|hsp[bdeh]1|dnaj[ab]1|dnajb4|bag3|ubc"
    ),
}
_PATTERNS = {kind: re.compile(pattern, re.IGNORECASE) for kind, pattern in _SYMBOLS.items()}


def technical_kinds(*spellings: Iterable[object]) -> NDArray[np.object_]:
    """Return each gene's kind, or an empty string, given one or more lists of the genes' names."""
    return np.array([_kind(names) for names in zip(*spellings, strict=True)], object)


def _kind(names: tuple[object, ...]) -> str:
    texts = [as_label(name) for name in names]
    return next((kind for kind, pattern in _PATTERNS.items() if any(map(pattern.fullmatch, texts))), "")
