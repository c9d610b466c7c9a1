"""Recognise column labels and the names of genes and cells."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
from anndata.utils import make_index_unique

from ..._messages import logger, some

# Labels are matched in lower case and without punctuation. Symbols come before ids, because panels use them.
_GENE_LABELS = (
    re.compile(r"(gene|hgnc|mgi|hugo|approved|official|officialgene)?symbols?|(externalgene|gene|feature)names?"),
    re.compile(r"genes?|genelist|features?"),
    re.compile(r"(gene|feature|otu|asv)(stable)?ids?|(ensembl|entrez)(gene)?(ids?)?|taxon|taxa"),
)
_CELL_LABELS = (
    re.compile(r"(cell)?barcodes?|cells?|cellnames?|obsnames|bcwells"),
    re.compile(r"(cell|entity|bc)(ids?|index)"),  # CosMx has numbers under this label, and names under "cell"
    re.compile(r"samples?|sample(ids?|names?)"),
)
_COUNT_LABELS = (re.compile(r"(raw|umi)?counts?|umis?|molecules"), re.compile(r"values?|freq|expression"))
_SET_LABELS = (
    re.compile(r"source|(gene)?set(name)?|gsname|pathway|term|module|signature|program"),
    re.compile(
        r"(geneset|set|pathway|term|module|signature|program|cluster|celltype)(s|names?|ids?)"
        r"|tf|transcriptionfactor|regulon|regulator|(seurat)?clusters?|leiden|louvain|group|within|celltype|category"
        r"|modulecolou?rs?"
    ),
    re.compile(r"name|description"),
    re.compile(r"id"),
)
# clusterProfiler's geneID holds a list.
_LIST_LABEL = re.compile(
    r"(marker|target|member)?genes|(gene)?symbols|gene(names|list|ids?|1)|targets|markers|members"
    r"|coreenrichment|leadingedge|leadgenes|intersections?"
)
_MEMBER_LABELS = (
    re.compile(r"target"),
    *_GENE_LABELS,
    re.compile(rf"{_LIST_LABEL.pattern}|(marker|target)(gene)?|member|names"),  # Scanpy's markers are "names"
)
_STACKED_LABELS = ({"values", "ind"}, {"value", "L1"})  # what R's stack() and melt() make of a list of sets
_WEIGHT_LABELS = (
    re.compile(r"weights?|loadings?|coef(ficient)?s?"),
    re.compile(r"mor|modeofregulation|sign|direction|regulation|updown"),
)
_CHANGE_LABEL = re.compile(r"(avg)?log2?(fc|foldchanges?)")
_NEUTRAL_LABEL = re.compile(r"id|names?|index|rownames?|unnamed0")  # not "ids": IDS is a gene
_GROUPING_LABEL = re.compile(
    r"chr|chrom|chromosome(name)?|seqnames?|strand"
    r"|(seurat)?clusters?|leiden|louvain|batch|donor|patient|condition|group|celltype|replicate"
)
_MEASURE_LABEL = re.compile(
    r"(gene)?(start|end)(position|bp)?|(gene|exon|transcript|effective|eff)?length(bp)?|width|.*gccontent"
    r"|(row)?means?|average|median|variances?|dispersions?"
    r"|ncounts?(rna)?|totalcounts|ngenes|ncells(bycounts)?|meancounts|nfeaturerna|numi"
    r"|basemean|log2?(fc|foldchange)|pval(ue)?|padj"
)
# What R, readr, pandas and people write above row numbers.
_NUMBERING_LABEL = re.compile(r"X(\.\d+)?|\.{3}\d+|Unnamed: [\d.]+|level_0|index|N[or]\.|")
_TOTAL_LABEL = re.compile(r"(grand|row|col|column)?(totals?|sums?)|summe|gesamt")


def _key(label: str) -> str:
    return re.sub(r"[\W_]", "", label).lower()


def gene_column(labels: Sequence[str]) -> int | None:
    """Return the position of the label that most clearly heads gene names."""
    return _best(labels, _GENE_LABELS)


def cell_column(labels: Sequence[str]) -> int | None:
    """Return the position of the label that most clearly heads cell names."""
    return _best(labels, _CELL_LABELS)


def count_column(labels: Sequence[str]) -> int | None:
    """Return the position of the label that most clearly heads the counts of a long table."""
    return _best(labels, _COUNT_LABELS)


def gene_id_column(labels: Sequence[str]) -> int | None:
    """Return the position of the label that heads gene ids."""
    return _best(labels, _GENE_LABELS[-1:])


def set_columns(labels: Sequence[str]) -> list[int]:
    """Return the positions of the labels that may head the names of gene sets, the clearest first."""
    return _ranked(labels, [re.compile(r"ind|l1")] if _are_stacked(labels) else _SET_LABELS)


def member_columns(labels: Sequence[str]) -> list[int]:
    """Return the positions of the labels that may head the genes of sets, the clearest first."""
    return _ranked(labels, [re.compile(r"values?")] if _are_stacked(labels) else _MEMBER_LABELS)


def _are_stacked(labels: Sequence[str]) -> bool:
    return set(labels) - {""} in _STACKED_LABELS


def weight_columns(labels: Sequence[str]) -> list[int]:
    """Return the positions of the labels that head weights, and then of those that head signs."""
    return _ranked(labels, _WEIGHT_LABELS)


def change_column(labels: Sequence[str]) -> int | None:
    """Return the position of the label that heads log fold changes."""
    return _best(labels, [_CHANGE_LABEL])


def _best(labels: Sequence[str], patterns: Sequence[re.Pattern[str]]) -> int | None:
    return next(iter(_ranked(labels, patterns)), None)


def _ranked(labels: Sequence[str], patterns: Sequence[re.Pattern[str]]) -> list[int]:
    keys = [_key(label) for label in labels]
    return list(dict.fromkeys(i for pattern in patterns for i, key in enumerate(keys) if pattern.fullmatch(key)))


def heads_list(label: str) -> bool:
    """Tell whether a label may head several genes in each row."""
    return bool(_LIST_LABEL.fullmatch(_key(label)))


def heads_names(label: str) -> bool:
    """Tell whether a label is empty or says that its column holds names."""
    return not label or _best([label], (*_GENE_LABELS, *_CELL_LABELS, _NEUTRAL_LABEL)) is not None


def heads_annotation(label: str) -> bool:
    """Tell whether a label is known to head something other than counts."""
    return heads_names(label) or heads_measure(label) or bool(_GROUPING_LABEL.fullmatch(_key(label)))


def heads_group(label: str) -> bool:
    """Tell whether a label heads cells or their groups, such as samples or donors."""
    return _best([label], (*_CELL_LABELS, _GROUPING_LABEL)) is not None


def heads_measure(label: str) -> bool:
    """Tell whether a label is known to head numbers that are no counts of a gene in a cell."""
    return bool(_MEASURE_LABEL.fullmatch(_key(label)))


def numbers_rows(label: str, values: Sequence[str]) -> bool:
    """Tell whether a leading column only numbers the rows, as each round trip through R or pandas adds one."""
    if not all(map(str.isdecimal, values)):
        return False
    return bool(_NUMBERING_LABEL.fullmatch(label)) or (counts_up(values) and len(values) > 3)


def counts_up(values: Sequence[str]) -> bool:
    """Tell whether the values are 0, 1, 2 and so on, or 1, 2, 3."""
    return any(list(values) == [*map(str, range(start, start + len(values)))] for start in (0, 1))


def heads_total(label: str) -> bool:
    """Tell whether a label marks a row or column of sums."""
    return bool(_TOTAL_LABEL.fullmatch(_key(label)))


def within_fields(numbers: Iterable[str], fields: Iterable[object]) -> list[str]:
    """Name cells that are numbered anew in each field of view, as CosMx does. Squidpy gives the same names."""
    return [f"{number}_{field}" for number, field in zip(numbers, fields, strict=True)]


def unique_names(names: Sequence[str], kind: str, path: Path) -> pd.Index:
    """Make repeated names unique as scanpy does, and log which."""
    index = pd.Index(list(names))
    repeated = index[index.duplicated()].unique()
    if len(repeated):
        logger.warning("%s: repeated %s names were made unique with -1, -2, ...: %s", path, kind, some(repeated))
    return make_index_unique(index)


def log_alike(names: Iterable[str], label: str, path: Path) -> None:
    """Point to the distinct names in a column that may be spellings of one."""
    spellings = defaultdict(list)
    for name in names:
        spellings[" ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())].append(name)
    if alike := [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]:
        logger.warning("%s: %r has labels that look alike but stay apart: %s", path, label, some(alike))
