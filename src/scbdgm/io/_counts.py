"""Read counts from any supported file."""

from os import PathLike
from pathlib import Path
from typing import Literal

import h5py
from anndata import AnnData

from .._docs import documented
from .._messages import arg, logger, some
from ._files import HDF5_SIGNATURE, damaged, existing, first_bytes, is_gzipped, is_zarr, reading
from ._glossary import TEXT
from .formats._anndata import read_h5ad, read_h5mu, read_zarr
from .formats._count_table import read_count_table
from .formats._matrix_market import find_matrix, read_matrix_market
from .formats._tenx_h5 import read_10x_h5
from .text._numbers import check_decimal
from .text._sheet import Sheet

_OPTIONS = {
    "h5ad": {"backed"},
    "h5mu": {"modality"},
    "zarr": {"backed", "modality"},
    "10x h5": {"genome"},
    "mtx": {"genome", "encoding"},
    "text": {"genes_in", "row_names", "encoding", "sep", "decimal", "sheet"},
}


@documented(TEXT)
def read_counts(
    path: str | PathLike[str],
    *,
    backed: bool = False,
    genome: str | None = None,
    genes_in: Literal["rows", "columns"] | None = None,
    row_names: bool | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    modality: str | None = None,
) -> AnnData:
    """Read counts from h5ad, h5mu, zarr, the output of a counting tool, or a table.

    The format is recognised by the contents. Where a file can be read in two ways, the error names the
    option that decides. An option that does not apply to the format is ignored with a logged warning.

    Parameters
    ----------
    path
        An h5ad or h5mu file; a zarr store; a 10x h5 file; a matrix file (.mtx) from Cell Ranger, STARsolo, Parse,
        kb-python or alevin-fry, or a folder that holds one; a CSV, TSV or TXT table, gzipped or not; or an xlsx file.
    backed
        Leave the counts on disk. An h5ad file is opened read-only in backed mode. From a zarr store,
        `X`, the layers and `raw.X` are Dask arrays.
    genome
        The genome to read from a counting tool's output that holds several.
    genes_in
        Whether the genes of a table are its rows or its columns. By default this is taken from
        barcodes, gene ids or a label such as ``gene`` or ``cell`` above the row names.
    row_names
        Whether the first column of a table holds names. Needed only if they are unlabelled numbers.
    {encoding}
    {sep}
    {decimal}
    {sheet}
    modality
        The part of a MuData file or store to read. By default it is the one with a name such as ``rna``.

    Returns
    -------
    Cells by genes. h5ad and zarr give the object as it was stored; the other formats give a CSR matrix
    and unique names. From a counting tool the names are gene symbols, with ``var["gene_ids"]``, and
    ``var["feature_types"]`` tells genes (``"Gene Expression"``) from antibodies and other features.
    A table's columns that describe cells, such as ``fov`` or ``nCount_RNA``, are in ``obs``.

    Raises
    ------
    FileNotFoundError
        If the file, or a part of a matrix folder, is missing.
    ValueError
        If the file is empty, damaged, ambiguous or of another type.

    Examples
    --------
    >>> counts = pd.DataFrame({"gene": ["CD3E", "LYZ"], "cell_1": [3, 0], "cell_2": [1, 12]})
    >>> counts.to_csv("counts.csv.gz", index=False)
    >>> bd.io.read_counts("counts.csv.gz").to_df()
            CD3E  LYZ
    cell_1     3    0
    cell_2     1   12
    """
    if genes_in not in (None, "rows", "columns"):
        raise ValueError(f"{arg('genes_in', genes_in)} is not an orientation. Pass 'rows' or 'columns'.")
    check_decimal(decimal)
    path = existing(path)
    kind = _find_format(path)
    options = {
        "backed": backed or None,
        "genome": genome,
        "genes_in": genes_in,
        "row_names": row_names,
        "encoding": encoding,
        "sep": sep,
        "decimal": decimal,
        "sheet": sheet,
        "modality": modality,
    }
    if unused := [name for name, value in options.items() if value is not None and name not in _OPTIONS[kind]]:
        logger.warning("%s: ignored, as not applying to %s input: %s", path, kind, some(map(arg, unused)))

    if kind == "h5ad":
        adata = read_h5ad(path, backed=backed)
    elif kind == "h5mu":
        adata = read_h5mu(path, modality=modality)
    elif kind == "zarr":
        adata = read_zarr(path, backed=backed, modality=modality)
    elif kind == "10x h5":
        adata = read_10x_h5(path, genome=genome)
    elif kind == "mtx":
        path = find_matrix(path, genome=genome) if path.is_dir() else path
        adata = read_matrix_market(path, genome=genome, encoding=encoding)
    else:
        text = Sheet(path, encoding=encoding, sep=sep, name=sheet)
        adata = read_count_table(text, genes_in=genes_in, row_names=row_names, decimal=decimal)
    logger.info("Read %d cells x %d features from %s.", *adata.shape, path)
    return adata


def _find_format(path: Path) -> str:
    if path.is_dir():
        return "zarr" if is_zarr(path) or path.suffix.lower() == ".zarr" else "mtx"
    head = first_bytes(path)
    if head.startswith(b"%%MatrixMarket"):
        return "mtx"
    if head.startswith(HDF5_SIGNATURE) and is_gzipped(path):
        raise ValueError(f"{path} is a gzipped HDF5 file. Unpack it first.")
    if h5py.is_hdf5(path):
        return _find_hdf5_format(path)
    if path.suffix.lower() in (".h5", ".h5ad", ".h5mu", ".mtx"):
        raise damaged(path, f"a {path.suffix} file", f"it starts with {head[:20]!r}")
    return "text"


def _find_hdf5_format(path: Path) -> str:
    with reading(path, "an HDF5 file"), h5py.File(path, "r") as file:
        if isinstance(file.get("mod"), h5py.Group):
            return "h5mu"
        if "obs" in file and "var" in file:
            return "h5ad"
        if any(isinstance(group, h5py.Group) and {"barcodes", "indptr"} <= set(group) for group in file.values()):
            return "10x h5"
        contents = some(file) or "nothing"
    raise ValueError(
        f"{path} is an HDF5 file, but neither h5ad nor a 10x count matrix (it holds {contents}). "
        "Convert it to h5ad, or pass Cell Ranger's filtered_feature_bc_matrix.h5."
    )
