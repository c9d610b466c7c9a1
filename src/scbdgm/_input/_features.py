"""Tells genes from the other features of a count matrix, by their declared type and by their names."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import as_label, as_names
from .._messages import arg, func, logger, some, warn
from ._labels import POSSIBLE_GAPS

# A pattern must match a whole name, in any letter case outside (?-i:...). "~" stands for a separator, because
# Seurat writes "_" as "-" and R writes both as ".". Before adding one, think of other species' genes:
# blanks, ab, hto, Max, ADT1 and ERCC1 are real.
_NAMES = {
    "antibodies and tags": (
        r".+~(p|st)AbO",  # BD Rhapsody
        r"(.*~)?(total~?seq~?[A-D]?|isotype|hashtag\d*)(~.*|\d+)?",
        r"(ADT|(?-i:AB|CITE|prot))~(?!ENS|FBgn)[a-z].*|.+~(ADT|(?-i:PROT|CITE|Ab))",
        r"(.*~)?anti~(human|mouse|rat)~.+|(?-i:(Hu|Ms|HuMs|HuMsRt|MsRt)\.[A-Za-z].*)|(.*~)?IgG\w*~(control|ctrl)(~.*)?",
        r"(?-i:HTO)(~.+|\d+(~.*)?)|CMO3\d\d|sample~?tag~?\d+(~.*)?",
    ),
    "control probes": (
        r"(neg(ative)?~?control|unassigned|deprecated)~?(probe|codeword).*",  # Xenium
        r"(intergenic~region|genomic~?control)~?\d+|(?-i:antisense_[A-Z].*)",
        r"(neg~?(prb|probe)|system~?control|false~?code).*|(negative|blank)(~?\d+)?",  # CosMx, GeoMx, MERSCOPE
        r"(?-i:(NEG|POS)_[A-H])",  # nCounter
    ),
    "spike-ins": (r"(.*~)?ERCC~?00\d{3}|SIRV\d+",),
    "guides": (r"(.*~)?(s?gRNA|non~?targeting)(~.*|\d+)?",),
    "peaks": (r"chr[\dXYMU][\w.]*~\d{3,}~\d{3,}|(\d+|[XY]|(GL|KI)[\d.]+):\d+-\d+",),
    "counters": (
        r"X?~*(no~feature|ambiguous|too~low~aQual|not~aligned|alignment~not~unique)",  # HTSeq
        r"N~(unmapped|multimapping|noFeature|ambiguous)",  # STAR
        r"unassigned~(ambiguity|chimera|duplicate|multimapping|mappingquality|nofeatures|secondary|unmapped)",
        r"unmapped|no~match|bad~struct|(grand~?)?totals?|sum",
    ),
    "metadata": (
        r"fov|(cell|entity|sample|slide|donor|patient|batch|fov)~?(id|index)(~numeric)?|orig~ident",
        r"cell|barcode|sample|slide|donor|patient|batch|condition|replicate|(seurat~)?clusters?|leiden|louvain",
        r"((cell|nucleus|nuc)~?)?(area(~um2)?|volume|width|height|perimeter|aspect~?ratio)",
        r"eccentricity|circularity|solidity|anisotropy|perimeter~area~ratio",
        r"(center|centroid|global|local|spatial|(?-i:min|max))~?[xyz](~(local|global)~(px|mm))?",
        r"[xyz]~(centroid|location|coord|(slide|fov|local|global)~(px|mm))",
        r"array~(row|col)|pxl~(row|col)~in~fullres|in~tissue|image(row|col)|(umap|tsne)~?\d",
        r"(?-i:(Mean|Max)\.(?!ENS|FBgn)[A-Z].*)",  # a stain's intensity
        r"n~?(counts?|features?|genes?|umis?|reads)(~[a-z].*)?|(log1p~)?total~(counts?|reads|umis?)(~.+)?",
        r"(percent|pct)~[a-z].*|(library|lib)~size|size~?factors?|doublet~scores?",
        r"(transcript|barcode|nucleus|(control|unassigned|deprecated|genomic)~\w+)~counts?",
    ),
}
# Scanpy and R append "-1" and ".1" to a repeated name.
_KIND_OF_NAME = re.compile(
    "|".join(
        f"(?P<kind{number}>(?:{'|'.join(patterns)})(?:[-.]\\d)?)".replace("~", r"[-_.:| ]")
        for number, patterns in enumerate(_NAMES.values())
    ),
    re.IGNORECASE,
)
# How microbes and worms name their genes: areA is no area, and pct-1 no percentage.
_SURE_GENE = re.compile(r"[a-z]{3}[A-Z]|[a-z]{3,4}-\d+(\.\d+)?")

_TYPE_COLUMN = re.compile(r"(feature[._ ]?(bio)?)?types?([-_.]\d+)?|modality", re.IGNORECASE)
_GENE_TYPES = {"gene expression", "gex"}
_OTHER_TYPES = {"antibody capture", "adt", "hto", "peaks", "atac", "spike-in"}
# Where SeuratDisk, sceasy and loom files leave the names when the index is mere row numbers.
_CONVERTED_NAMES = ("_index", "original_index", "features", "name", "Gene")
_SYMBOLS = re.compile(r"((gene|hgnc|mgi)[-_. ]?)?symbols?|(gene|feature)[-_. ]?(short_)?names?", re.IGNORECASE)
_GENE_IDS = re.compile(r"(gene|ensembl|ensembl[-_. ]gene)[-_. ]?ids?", re.IGNORECASE)
_PROBE_IDS = re.compile(r"probe[-_. ]?ids?", re.IGNORECASE)
# An id that more features share, such as "not found", stands in for a missing one.
_MOST_PROBES = 20
_ANTIBODY_KINDS = {"antibodies and tags", "antibody capture", "adt", "protein", "prot", "protein expression"}


def is_gene(var: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the features that make up the library size and the default genes. A gene's first probe stands for all."""
    return (feature_kinds(var) == "") & ~is_further_probe(var)


def is_antibody(var: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the antibodies that stand beside genes."""
    kinds = feature_kinds(var)
    return np.isin(kinds, [kind for kind in set(kinds) if kind.casefold() in _ANTIBODY_KINDS])


def is_further_probe(var: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the features that are counted with another one of their gene."""
    return first_probes(var) != np.arange(len(var))


def first_probes(var: pd.DataFrame) -> NDArray[np.int64]:
    """Return for each feature the position of the first by name that measures its gene."""
    firsts, ids = np.arange(len(var)), _gene_ids(var)
    if ids is None or ids.is_unique:
        return firsts
    texts = as_names(ids)
    codes = pd.factorize(texts)[0]
    is_id = ~texts.str.strip().str.casefold().isin(["", *POSSIBLE_GAPS]) & (np.bincount(codes)[codes] <= _MOST_PROBES)
    if not _columns_like(var, _PROBE_IDS):
        is_id &= texts.str.contains(r"\d")  # a word such as "novel" is a placeholder
    probes = np.flatnonzero(is_id & (feature_kinds(var) == ""))
    probes = probes[np.argsort(as_names(var.index)[probes].to_numpy(str), kind="stable")]
    _, first, gene = np.unique(codes[probes], return_index=True, return_inverse=True)
    firsts[probes] = probes[first[gene]]
    return firsts


def _gene_ids(var: pd.DataFrame) -> pd.Index | pd.Series | None:
    """Return what tells each feature's gene. Names do so only beside ids of probes, as two genes can share one."""
    if ids := _columns_like(var, _GENE_IDS):
        return var[ids[0]]
    if not _columns_like(var, _PROBE_IDS):
        return None
    if symbols := _columns_like(var, _SYMBOLS):
        return var[symbols[0]]
    names = as_names(var.index)
    stems = names.str.replace(r"-\d+$", "", regex=True)
    return stems.where(stems.isin(names), names)  # a name that was made unique, and not NKX2-1


def _columns_like(var: pd.DataFrame, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in var.columns.drop_duplicates(keep=False) if pattern.fullmatch(str(name))]


def feature_kinds(var: pd.DataFrame) -> NDArray[np.object_]:
    """Return what each feature is, or "" for a gene. Without genes, the commonest kind takes their place."""
    kinds = _declared_kinds(var)
    for names in spellings(var):
        kinds = np.where(kinds == "", _kinds_by_name(tuple(names.tolist())), kinds)
    if np.sum(kinds == "") < 2 and np.any(kinds != ""):
        found, sizes = np.unique(kinds[kinds != ""], return_counts=True)
        kinds[kinds == found[sizes.argmax()]] = ""
    return kinds


def spellings(var: pd.DataFrame) -> list[pd.Index | pd.Series]:
    """Return the features' names, and the columns in which other software keeps their symbols."""
    return [feature_names(var), *(var[name] for name in _columns_like(var, _SYMBOLS))]


def symbols_of_numbered(var: pd.DataFrame) -> str | None:
    """Return the column of symbols, if the genes' names are mere numbers."""
    is_numbered = all(name.isdigit() for name in feature_names(var))
    return next(iter(_columns_like(var, _SYMBOLS)), None) if is_numbered else None


def is_metadata(names: Iterable[str]) -> NDArray[np.bool_]:
    """Mark the names that head a property of cells, such as ``fov`` or ``nCount_RNA``, and no counts."""
    return _kinds_by_name(tuple(names)) == "metadata"


def feature_names(var: pd.DataFrame) -> pd.Index:
    """Return the index, or the names that a converter left in a column beside an index of row numbers."""
    if all(str(name).isdigit() for name in var.index):
        for name in _CONVERTED_NAMES:
            if list(var.columns).count(name) == 1 and var[name].isna().sum() <= 1:
                return as_names(var[name])
    return as_names(var.index)


def warn_of_probes(var: pd.DataFrame) -> None:
    """Name the genes whose features are summed."""
    names, firsts = feature_names(var), first_probes(var)
    if len(summed := np.flatnonzero(np.bincount(firsts) > 1)):
        warn(
            f"{len(summed):,} genes are measured by several features, as by probes, which would have false edges with "
            f"each other. Each gene's counts are summed, under its first feature's name: {some(names[summed], 4)}. "
            "To keep them apart, drop the ids of genes and probes from `var`."
        )


def report_other_features(var: pd.DataFrame) -> None:
    """Say which features are no genes; loudly, if only their names tell."""
    kinds, names = feature_kinds(var), feature_names(var)
    if not (others := kinds != "").any():
        return
    listed = "; ".join(f"{kind} ({some(names[kinds == kind], 3)})" for kind in dict.fromkeys(kinds[others]))
    log = logger.info if np.all(_declared_kinds(var)[others] != "") else logger.warning
    log(
        f"{others.sum():,} features are no genes, and no part of the library size or the default genes: {listed}. "
        f"{func('tl.bridge')} fits one only if {arg('genes')} names it."
    )


def _declared_kinds(var: pd.DataFrame) -> NDArray[np.object_]:
    """Read columns of types. Only beside Cell Ranger's word for genes is every other type no gene: not lncRNA."""
    kinds = np.full(len(var), "", object)
    for name, values in var.items():
        if not _TYPE_COLUMN.fullmatch(str(name)):
            continue
        codes, found = pd.factorize(values)
        types = [as_label(value) for value in found]
        folded = {text.casefold() for text in types} - {"", "nan"}
        others = folded - _GENE_TYPES if folded & _GENE_TYPES else folded & _OTHER_TYPES
        if "rna" in folded:
            others |= folded & {"protein", "prot"}
        declared = np.array([*(text if text.casefold() in others else "" for text in types), ""], object)
        kinds = np.where(kinds == "", declared[codes], kinds)
    return kinds


@lru_cache(maxsize=4)  # one call asks several times about tens of thousands of names
def _kinds_by_name(names: tuple[object, ...]) -> NDArray[np.object_]:
    texts = [as_label(name).strip() for name in names]
    kind_of_group = {f"kind{number}": kind for number, kind in enumerate(_NAMES)}
    kinds = np.full(len(texts), "", object)
    for position, text in enumerate(texts):
        if (match := _KIND_OF_NAME.fullmatch(text)) and not _SURE_GENE.fullmatch(text):
            kinds[position] = kind_of_group[str(match.lastgroup)]
    # Flies have genes named y and z, but none named x.
    for axes in (["x", "y", "z"], ["X", "Y", "Z"]):
        if axes[0] in texts and axes[1] in texts:
            kinds[[text in axes for text in texts]] = "metadata"
    return kinds
