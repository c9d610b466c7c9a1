"""Read a Matrix Market file with the lists of genes and cells beside it.

Cell Ranger, STARsolo, Parse, kb-python and alevin-fry differ only in how they name these files, in whether
the lists have a header, and in which way round the matrix is.
"""

import re
from collections.abc import Sequence
from inspect import signature
from itertools import product
from pathlib import Path

import pandas as pd
from anndata import AnnData
from scipy import sparse
from scipy.io import mmread

from ..._messages import arg, logger, some
from .._files import existing, open_bytes, reading
from .._obs import read_obs
from ..text._names import cell_column, gene_column, gene_id_column, unique_names
from ..text._sheet import Sheet
from ._genomes import GENES, with_one_genome

# How the name of a list ends, without .tsv, .csv or .txt.
_GENE_LISTS = ("features", "genes", "all_genes", "quants_mat_cols")
_CELL_LISTS = ("barcodes", "cell_metadata", "quants_mat_rows", "cells")
_MATRIX = re.compile(r"(?!\._).*\.mtx(\.gz)?")  # macOS leaves ._ files beside the real ones
# Among several matrices, these hold all counts of each gene: not only spliced ones, nor shared-out reads.
_MAIN_MATRIX = re.compile(r"(.*matrix|DGE|quants_mat|cells_x_genes(\.total)?)\.mtx(\.gz)?")
_UNFILTERED = re.compile(r"(?<![a-z])(raw|unfiltered)(?![a-z])")
_GENOME_PREFIX = re.compile(r"(.+?)_+ENS[A-Z]*G\d+")
# Recent scipy warns unless it is told which sparse class to return; scipy before 1.15 cannot be told.
_AS_ARRAY = {"spmatrix": False} if "spmatrix" in signature(mmread).parameters else {}


def find_matrix(folder: Path, *, genome: str | None) -> Path:
    """Return the one count matrix in a folder or up to three levels below it."""
    found: list[Path] = []
    for depth in range(4):
        found += sorted(path for path in folder.glob("*/" * depth + "*.mtx*") if _MATRIX.fullmatch(path.name))
        if found and depth == 0:
            break
    found = [path for path in found if not (path.suffix == ".gz" and path.with_suffix("") in found)]
    if not found:
        raise FileNotFoundError(
            f"{folder} is not a zarr store and holds no matrix file (.mtx or .mtx.gz). "
            "Pass the folder with the counting tool's matrix, or the data file itself."
        )
    found = [path for path in found if _MAIN_MATRIX.fullmatch(path.name)] or found
    found = [path for path in found if path.parent.name == genome] or found
    names = [path.relative_to(folder).as_posix() for path in found]
    chosen = [name for name in names if _UNFILTERED.sub("filtered", name) not in set(names) - {name}]
    if len(chosen) > 1:
        raise ValueError(
            f"{folder} holds {len(chosen)} matrices: {some(chosen)}. "
            f"Pass the path of one or, if their folders are genomes, choose one with {arg('genome')}."
        )
    if len(names) > 1:
        logger.warning("%s: read %s, and not the unfiltered matrix. For that one, pass its path.", folder, chosen[0])
    return folder / chosen[0]


def read_matrix_market(path: Path, *, genome: str | None, encoding: str | None) -> AnnData:
    """Read a matrix file, either way round."""
    gene_file, cell_file = _beside(path, _GENE_LISTS), _beside(path, _CELL_LISTS)
    var, obs = _read_features(gene_file, encoding), _read_cells(cell_file, encoding)
    with reading(existing(path), "a Matrix Market file"), open_bytes(path) as stream:
        stream.seek(0, 2)  # a damaged gzip stream must fail here, not inside scipy's threads
        stream.seek(0)
        matrix = mmread(stream, **_AS_ARRAY)
    if sorted(matrix.shape) != sorted([len(obs), len(var)]):
        raise ValueError(
            f"{path} has {matrix.shape[0]} rows and {matrix.shape[1]} columns, but {gene_file.name} lists "
            f"{len(var)} features and {cell_file.name} {len(obs)} cells. Use the three complete files of one run."
        )
    # Only a square matrix needs the convention: the tools that write .tsv put genes in rows, and the others cells.
    genes_in_rows = ".tsv" in gene_file.suffixes if len(obs) == len(var) else matrix.shape[0] == len(var)
    adata = AnnData(sparse.csr_matrix(matrix.T if genes_in_rows else matrix), obs=obs, var=var)
    adata = _sum_splicing_states(adata, path)
    return with_one_genome(adata, adata.var.pop("symbol"), path, None if genome == path.parent.name else genome)


def _beside(matrix: Path, endings: Sequence[str]) -> Path:
    """Find a list whose name starts with as much of the matrix's as possible: GEO puts the sample first."""
    name = matrix.name
    prefixes = [name[: mark.end()] for mark in re.finditer(r"[._-]|(?=matrix)|^", name)][::-1]
    for parts in product(prefixes, endings, (".tsv", ".csv", ".txt"), ("", ".gz")):
        if (path := matrix.with_name("".join(parts))).exists():
            return path
    raise FileNotFoundError(
        f"{matrix} needs the list of its {endings[0]} in the same folder, named {' or '.join(endings)}, "
        "with .tsv, .csv or .txt, gzipped or not. Copy it there."
    )


def _rows(path: Path, encoding: str | None) -> list[list[str]]:
    sheet = Sheet(path, encoding=encoding, sep="," if ".csv" in path.suffixes else "\t")
    rows = [row.tidied() for row in sheet.rows()]
    if rows[:1] in ([["x"]], [["", "x"]]):  # a vector from R, with or without row numbers
        rows = [fields[-1:] for fields in rows[1:]]
    return rows or [[""]]


def _read_features(path: Path, encoding: str | None) -> pd.DataFrame:
    """Return `gene_ids`, `feature_types`, `symbol` and, if known, `genome`."""
    rows = _rows(path, encoding)
    positions: dict[str, int | None] = {"gene_ids": 0, "symbol": 1, "feature_types": 2}
    if (named := gene_column(rows[0])) is not None:
        labels = rows.pop(0)
        ids = gene_id_column(labels)
        positions = {"gene_ids": named if ids is None else ids, "symbol": named}
        positions |= {label: i for i, label in enumerate(labels) if label in ("genome", "feature_types")}
    text = pd.DataFrame(rows, dtype=object).replace({None: ""})
    var = pd.DataFrame({name: text[i] for name, i in positions.items() if i in text})
    var = var.reindex(columns=list(dict.fromkeys(["gene_ids", "feature_types", "symbol", *var])), fill_value="")
    if not var["symbol"].any():
        var["symbol"] = _symbols_kept_apart(path, var["gene_ids"], encoding)
    var["symbol"] = var["symbol"].where(var["symbol"] != "", var["gene_ids"])
    var["feature_types"] = var["feature_types"].where(var["feature_types"] != "", GENES)
    if "genome" not in var and any(prefixes := [_GENOME_PREFIX.match(name) for name in var["gene_ids"]]):
        var["genome"] = [prefix[1] if prefix else "" for prefix in prefixes]
    return var.infer_objects().set_axis(var.index.astype(str))


def _symbols_kept_apart(path: Path, ids: pd.Series, encoding: str | None) -> list[str]:
    """Return the symbols from kb-python's or simpleaf's further file, with "" where there is none."""
    in_order = path.with_name(path.name.replace("genes.txt", "genes.names.txt"))
    if in_order != path and in_order.exists() and len(rows := _rows(in_order, encoding)) == len(ids):
        return [fields[0] for fields in rows]
    by_id = path.absolute().parent.with_name("gene_id_to_name.tsv") if path.name.startswith("quants_mat") else None
    symbols = {fields[0]: fields[-1] for fields in _rows(by_id, encoding)} if by_id and by_id.exists() else {}
    return [symbols.get(name, "") for name in ids]


def _read_cells(path: Path, encoding: str | None) -> pd.DataFrame:
    rows = _rows(path, encoding)
    has_header = cell_column(rows[0]) is not None or not rows[0][0]
    if has_header and len(rows[0]) > 1:
        return read_obs(path, encoding=encoding)
    return pd.DataFrame(index=unique_names([fields[0] for fields in rows[has_header:]], "cell", path))


def _sum_splicing_states(adata: AnnData, path: Path) -> AnnData:
    """Join alevin-fry's three columns for each gene, which would be fitted as three genes that go together."""
    ids, n_genes = list(adata.var["gene_ids"]), adata.n_vars // 3
    if not n_genes or ids[n_genes:] != [f"{name}-{state}" for state in "UA" for name in ids[:n_genes]]:
        return adata
    states = ("spliced", "unspliced", "ambiguous")
    layers = {state: adata.X[:, i * n_genes : (i + 1) * n_genes] for i, state in enumerate(states)}
    logger.warning("%s: each gene's %s counts are summed. Layers of those names hold each.", path, some(states))
    return AnnData(sum(layers.values()), obs=adata.obs, var=adata.var[:n_genes].copy(), layers=layers)
