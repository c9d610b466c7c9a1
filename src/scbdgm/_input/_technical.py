"""Recognises the genes that follow the handling of cells more than their biology."""

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import as_label
from ._features import spellings

# A pattern must match a whole name, in any letter case outside (?-i:...). "~" stands for a separator, because
# Seurat writes "_" as "-" and R writes both as ".". Look-alikes are many: MT1A, MTOR, MRPL13, RPS6KA1, HBEGF.
_BARE_MITOCHONDRIAL = r"nd[1-6]|nd4l|cox3|coi{1,3}|atp[68]|cytb|cob1"  # as NCBI and fungi name them
_NAMES = {
    "mitochondrial": (
        r"(?-i:MT-)\d|mt[-_:.](?!\d[a-z]?(~|$)).+|mt(nd[1-6]|nd4l|co[1-3]|atp[68]|cyb)",
        rf"({_BARE_MITOCHONDRIAL})(~\d)?",
        r"nduo~[1-6]|ndfl~4|ctc~[1-3]|ctb~1|atp~6|MTCE~\d+",  # worm
        r"Q0\d{3}|(15|21)S~rRNA|SPMIT\w*~\d+|ATMG\d{5}",  # yeasts, Arabidopsis
        r"(NC~002333|AY172581)~\d+(~\d+)?",  # the RNAs of zebrafish and rat
    ),
    "chloroplast": (r"ATCG\d{5}",),
    "ribosomal": (
        r"(at)?rp[ls]~?\d+~?([a-hxy]{0,2}|a?l|rt)\d?(~\d)?",
        r"(rplp~?\dl?|rpsa[ab]?|rla~[0-2])(~\d)?",
        r"rpp(0[a-c]?|[12][a-e]|[12]0[1-3])|(?-i:sta)",  # yeasts and plants; the fly's RPSA
    ),
    "haemoglobin": (r"hb[abdegmqz]\d?|hb[ab]~[a-z]+\d?|hbq1[ab]|hb(a[ade]|b[aer])\d?(~\d)?",),
    # Immediate early genes and heat shock proteins, which warm digestion of a tissue induces.
    "dissociation stress": (
        r"fosb?|jun[bd]?|egr[123]|atf3|ier[235]|dusp1|zfp36|nr4a1|btg2|klf[246]|socs3|ppp1r15a|gadd45[bg]|cyr61|ccn1",
        r"hspa(1[ab]|6|8)|hsp90a[ab]1|hsp[bdeh]1|dnaj[ab]1|dnajb4|bag3|ubc",
        r"(?-i:(fosa|junb|egr2|ier2|klf[26]|socs3|gadd45[bg]|dnajb1)[ab]|hsp70(l|~\d)|hsp90aa1~\d)",  # zebrafish
        r"(?-i:kay|Jra|Hr38|Hsp(2[2367]|68|83|70[AB][a-c]+)|hsp~(16~\d+|70))",  # fly, worm
    ),
    # Antibodies against nothing. "IgG", "IgG-Fc" and "anti-mouse IgG1" have a target.
    "isotype control": (
        r".*isotype.*|.*IgG.*(iso|control|ctrl)(\W.*|_.*)?|(iso|control|ctrl)\W?_?.*IgG.*",
        r"((ADT|AB|CITE|prot)~)?((mouse|rat|m|r)\W?_?)?(?-i:IgG)(1|2[abc])(\W?_?(k|kappa))?(~(total~?seq.*|ADT|prot))?",
    ),
}
# References of two genomes add the genome's name, some tools the gene's id, and Xenopus laevis its subgenome.
_GENOME = r"GRC[a-z]\d+[a-z]?|(hg|mm|rn|dm|ce|danRer|galGal)\d+|human|mouse"
_BEFORE, _AFTER = rf"(.*[_|]|({_GENOME})~+)?", rf"(\.[LS])?(~+({_GENOME}|ENS[A-Z]*G[\d.]+))?"


def _whole_name(*patterns: str) -> re.Pattern[str]:
    return re.compile(f"{_BEFORE}({'|'.join(patterns)}){_AFTER}".replace("~", "[-_.|]"), re.IGNORECASE)


_PATTERNS = {kind: _whole_name(*patterns) for kind, patterns in _NAMES.items()}
# These are also old names of the prostaglandin synthases, or other species' genes, so they count only in company.
_DOUBTFUL = r"(cox[12]|cob|atp9|oli1|var1|ai[1-4]|ai5~(alpha|beta)|bi[2-4])(~\d)?"
_MAYBE_MITOCHONDRIAL = _whole_name(_DOUBTFUL)
_COMPANY = _whole_name(_BARE_MITOCHONDRIAL, "cob")
# In Arabidopsis these are genes of disease resistance, and others that only share a name with an animal's.
_PLANT_ID = re.compile(r"AT[1-5]G\d{5}", re.IGNORECASE)
_OTHER_IN_PLANTS = _whole_name(r"rps[2456]|rpp2[ab]|cob|oli1|var1", *_NAMES["dissociation stress"])
# One try rules out most names.
_ANY = _whole_name(*chain(*_NAMES.values()), _DOUBTFUL, _PLANT_ID.pattern)

_ID_COLUMN = re.compile(r"(gene|ensembl|feature)[-_. ]?ids?|accession|id", re.IGNORECASE)
_CHROMOSOME_COLUMN = re.compile(r"chr|chrom|chromosome([-_. ]name)?|seq_?names?", re.IGNORECASE)
_MITOCHONDRION = re.compile(r"(.*_)?(chr)?(M|MT|MtDNA|Mito|mitochondri\w+)", re.IGNORECASE)


def technical_kinds_in_var(var: pd.DataFrame, labels: Iterable[object]) -> NDArray[np.object_]:
    """Return the kind of each gene of a whole ``var``, by its label, its other names and its chromosome."""
    ids = [values for name, values in var.items() if _ID_COLUMN.fullmatch(str(name))]
    kinds = technical_kinds(labels, *spellings(var), *ids)
    for name, values in var.items():
        if _CHROMOSOME_COLUMN.fullmatch(str(name)):
            kinds[[_MITOCHONDRION.fullmatch(text) is not None for text in _as_texts(values)]] = "mitochondrial"
    return kinds


def technical_kinds(*names: Iterable[object]) -> NDArray[np.object_]:
    """Return each gene's kind, or an empty string, given one or more lists of the genes' names."""
    return _kinds(tuple(dict.fromkeys(map(_as_texts, names)))).copy()


@lru_cache(maxsize=2)  # each cell type asks about the same tens of thousands of names
def _kinds(lists: tuple[tuple[str, ...], ...]) -> NDArray[np.object_]:
    candidates = [(position, name) for names in lists for position, name in enumerate(names) if _ANY.fullmatch(name)]

    def named(pattern: re.Pattern[str]) -> NDArray[np.bool_]:
        marked = np.zeros(len(lists[0]), bool)
        marked[[position for position, name in candidates if pattern.fullmatch(name)]] = True
        return marked

    found = {kind: named(pattern) for kind, pattern in _PATTERNS.items()}
    kinds = np.select(list(found.values()), list(found), "").astype(object)
    doubtful, company = named(_MAYBE_MITOCHONDRIAL), named(_COMPANY)
    if company.any() and np.sum(doubtful | company) > 1:
        kinds[doubtful] = "mitochondrial"
    if named(_PLANT_ID).any():
        kinds[named(_OTHER_IN_PLANTS) & ~found["mitochondrial"] & ~found["chloroplast"]] = ""
    return kinds


def _as_texts(names: Iterable[object]) -> tuple[str, ...]:
    return tuple(map(as_label, names))
