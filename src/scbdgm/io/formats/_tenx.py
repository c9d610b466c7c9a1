"""Read the output of Cell Ranger and of tools that imitate it."""

import re
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from inspect import signature
from pathlib import Path

import h5py
import pandas as pd
from anndata import AnnData
from scipy import sparse
from scipy.io import mmread

from ..._messages import arg, logger, some
from .._files import existing, open_bytes, reading
from ..text._names import unique_names
from ..text._sheet import Sheet

_GENES = "Gene Expression"
# Recent scipy warns unless it is told which sparse class to return; scipy before 1.15 cannot be told.
_AS_ARRAY = {"spmatrix": False} if "spmatrix" in signature(mmread).parameters else {}
_MATRIX = re.compile(r"(?!\._)(.*)matrix\.mtx(\.gz)?")  # macOS leaves ._ files beside the real ones
_GENOME_PREFIX = re.compile(r"(.+?)_+ENS[A-Z]*G\d+")


def read_10x_h5(path: Path, *, genome: str | None) -> AnnData:
    """Read a Cell Ranger HDF5 file of any version."""
    readers = import_module("scanpy.io" if find_spec("scanpy.io") else "scanpy")  # moved in scanpy 1.13

    with h5py.File(path, "r") as file:
        # Before version 3 each genome had a group of its own.
        group = None if "matrix" in file else _choose_genome(path, list(file), genome)
    with reading(path, "a 10x h5 file"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable names are not unique")
        adata = readers.read_10x_h5(path, genome=group, gex_only=False)
    return _finish(adata, path, genome if group is None else None)


def find_matrix(folder: Path, *, genome: str | None) -> Path:
    """Return the one matrix file in a folder or up to three levels below it."""
    found: list[Path] = []
    for depth in range(4):
        found += sorted(p for p in folder.glob("*/" * depth + "*.mtx*") if _MATRIX.fullmatch(p.name))
        if found and depth == 0:
            break
    found = [path for path in found if not (path.suffix == ".gz" and path.with_suffix("") in found)]
    if not found:
        raise FileNotFoundError(
            f"{folder} is not a zarr store and holds no matrix.mtx or matrix.mtx.gz. "
            "Pass the folder with Cell Ranger's matrix, or the data file itself."
        )
    found = [path for path in found if path.parent.name == genome] or found
    if len(found) > 1:
        raise ValueError(
            f"{folder} holds {len(found)} matrices: {some(p.relative_to(folder) for p in found)}. "
            f"Pass the path of one or, if their folders are genomes, choose one with {arg('genome')}."
        )
    return found[0]


def read_10x_mtx(path: Path, *, genome: str | None, encoding: str | None) -> AnnData:
    """Read a matrix file and the features and barcodes beside it."""
    feature_file, barcode_file = _beside(path, ["features", "genes"]), _beside(path, ["barcodes"])
    features = [row.tidied() for row in Sheet(feature_file, encoding=encoding, sep="\t").rows()]
    barcodes = [row.tidied()[0] for row in Sheet(barcode_file, encoding=encoding, sep="\t").rows()]
    with reading(existing(path), "a Matrix Market file"), open_bytes(path) as stream:
        stream.seek(0, 2)  # a damaged gzip stream must fail here, not inside scipy's threads
        stream.seek(0)
        matrix = sparse.csr_matrix(mmread(stream, **_AS_ARRAY).T)
    if matrix.shape != (len(barcodes), len(features)):
        raise ValueError(
            f"{path} has {matrix.shape[1]} features and {matrix.shape[0]} cells, but {feature_file.name} "
            f"lists {len(features)} and {barcode_file.name} lists {len(barcodes)}. "
            "Use the three complete files of one run, without header lines."
        )
    adata = AnnData(matrix)
    adata.obs_names = unique_names(barcodes, "cell", path)
    adata.var["gene_ids"] = [fields[0] for fields in features]
    adata.var["feature_types"] = [fields[2] if len(fields) > 2 else _GENES for fields in features]
    prefixes = [_GENOME_PREFIX.match(fields[0]) for fields in features]
    if any(prefixes):
        adata.var["genome"] = [prefix[1] if prefix else "" for prefix in prefixes]
    symbols = [fields[1] if len(fields) > 1 and fields[1] else fields[0] for fields in features]
    return _finish(adata, path, None if genome == path.parent.name else genome, symbols)


def _beside(matrix: Path, stems: Sequence[str]) -> Path:
    named = _MATRIX.fullmatch(matrix.name)
    prefix = named[1] if named else ""  # GEO puts the sample's name first
    for name in (f"{prefix}{stem}.tsv{suffix}" for stem in stems for suffix in ("", ".gz")):
        if matrix.with_name(name).exists():
            return matrix.with_name(name)
    wanted = " or ".join(f"{prefix}{stem}.tsv" for stem in stems)
    raise FileNotFoundError(f"{matrix} needs {wanted}, gzipped or not, in the same folder. Copy it there.")


def _choose_genome(path: Path, genomes: Sequence[str], genome: str | None) -> str:
    if genome is None and len(genomes) > 1:
        raise ValueError(
            f"{path} holds several genomes: {some(genomes)}. Choose one: {arg('genome', genomes[0])}."
        )
    if genome is not None and genome not in genomes:
        raise ValueError(f"{path} has no genome {genome!r}. Set {arg('genome')} to one of: {some(genomes)}.")
    return genome or genomes[0]


def _finish(adata: AnnData, path: Path, genome: str | None, symbols: Sequence[str] | None = None) -> AnnData:
    """Keep one genome, and give every version the same `var`."""
    names = pd.Series(list(adata.var_names if symbols is None else symbols))
    adata.var_names = [str(i) for i in range(adata.n_vars)]
    if "feature_types" not in adata.var:
        adata.var["feature_types"] = _GENES
    genomes = [name for name in dict.fromkeys(adata.var.get("genome", [])) if name]
    if genomes:
        genome = _choose_genome(path, genomes, genome)
        keep = adata.var["genome"].isin([genome, ""]).to_numpy()  # antibodies have no genome
        if not keep.all():
            adata = adata[:, keep].copy()
            names = names[keep].str.replace(rf"^{re.escape(genome)}_+", "", regex=True)
    elif genome is not None:
        logger.warning("%s does not name its genome, so %s has no effect.", path, arg("genome", genome))
    adata.var_names = unique_names(list(names), "gene", path)
    return adata
