"""Descriptions of the parameters that decide the levels."""

PREPROCESSING = {
    "adata": "Cells by genes, with raw counts. ``X`` may be backed, zarr or Dask.",
    "genes": """
        Names, as from :func:`scbdgm.pp.select_genes`, a boolean mask or a boolean ``var`` column. By default
        ``var["highly_variable"]`` if it exists, else the 2,000 most variable detected genes. Scanpy's ``mask_var``
        is another name for it.
    """,
    "gene_symbols": "A ``var`` column by which to look up and label genes.",
    "layer": """
        Where the counts are: a layer, ``"X"`` or ``"raw"``. By default they are looked for in all three. Scanpy's
        ``use_raw`` is understood too.
    """,
    "mask_obs": "The cells to use: a boolean mask or a boolean ``obs`` column.",
    "library_size": """
        An ``obs`` column of total counts, which is then taken as each cell's depth. Best left out: the library
        size is then the total over all genes or, where genes were subset, a stored ``total_counts``, ``n_counts``
        or ``nCount_RNA``, and depth is estimated so that abundant genes make no edges through it.
    """,
    "qc": """
        Leave out empty droplets, copies of earlier cells, and cells below 1/20 of their group's median library size.
        Two numbers, such as ``(0.1, 3)``, keep the cells between those multiples of the median;
        False keeps all.
    """,
    "normalize": "Scale each cell to ``target_sum`` before binning.",
    "target_sum": 'A number, or the ``"median"`` (default) or ``"max"`` library size after QC.',
    "max_count": """
        By default, ``"auto"``, a level is about ``log2(1 + normalised count)``, and a gene's top level R is the
        highest that it reaches; deep genes, as in metacells, get finer steps. A number, one per gene, or ``"max"``
        for the largest value makes the rounded normalised counts the levels, clipped at that R. With
        ``normalize=False``, ``"auto"`` is ``"max"``.
    """,
    "min_cells": "Leave out genes that are detected in fewer of a group's cells.",
}
