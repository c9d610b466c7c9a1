"""Recognise column labels and the names of genes and cells."""

import re
from collections.abc import Sequence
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
    re.compile(r"(cell)?barcodes?|cells?|cell(ids?|names?)|obsnames"),
    re.compile(r"samples?|sample(ids?|names?)"),
)
_NEUTRAL_LABEL = re.compile(r"id|names?|index|rownames?|unnamed0")  # not "ids": IDS is a gene
_ANNOTATION_LABEL = re.compile(
    r"chr|chromosome|start|end|strand|(gene)?length|ncounts?(rna)?|totalcounts|ngenes|nfeaturerna|numi"
    r"|(seurat)?clusters?|leiden|louvain|batch|donor|patient|condition|group|celltype|replicate"
)
_TOTAL_LABEL = re.compile(r"(grand|row|col|column)?(totals?|sums?)|summe|gesamt")

BARCODE = re.compile(r"(?<![A-Z])[ACGTN]{12,}(?![A-Za-z])")
GENE_ID = re.compile(r"ENS[A-Z]*G\d{6,}|FBgn\d{7}|WBGene\d{8}|AT[1-5CM]G\d{5}")


def _key(label: str) -> str:
    return re.sub(r"[\W_]", "", label).lower()


def gene_column(labels: Sequence[str]) -> int | None:
    """Return the position of the label that most clearly heads gene names."""
    return _best(labels, _GENE_LABELS)


def cell_column(labels: Sequence[str]) -> int | None:
    """Return the position of the label that most clearly heads cell names."""
    return _best(labels, _CELL_LABELS)


def _best(labels: Sequence[str], patterns: Sequence[re.Pattern[str]]) -> int | None:
    keys = [_key(label) for label in labels]
    return next((i for pattern in patterns for i, key in enumerate(keys) if pattern.fullmatch(key)), None)


def heads_names(label: str) -> bool:
    """Tell whether a label is empty or says that its column holds names."""
    return not label or _best([label], (*_GENE_LABELS, *_CELL_LABELS, _NEUTRAL_LABEL)) is not None


def heads_annotation(label: str) -> bool:
    """Tell whether a label is known to head something other than counts."""
    return heads_names(label) or bool(_ANNOTATION_LABEL.fullmatch(_key(label)))


def heads_total(label: str) -> bool:
    """Tell whether a label marks a row or column of sums."""
    return bool(_TOTAL_LABEL.fullmatch(_key(label)))


def mostly(pattern: re.Pattern[str], names: Sequence[str]) -> bool:
    """Tell whether more than half of the names hold the pattern."""
    return sum(bool(pattern.search(name)) for name in names) > len(names) / 2


def unique_names(names: Sequence[str], kind: str, path: Path) -> pd.Index:
    """Make repeated names unique as scanpy does, and log which."""
    index = pd.Index(list(names))
    repeated = index[index.duplicated()].unique()
    if len(repeated):
        logger.warning("%s: repeated %s names were made unique with -1, -2, ...: %s", path, kind, some(repeated))
    return make_index_unique(index)
