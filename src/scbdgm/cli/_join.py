"""Joins two inputs as two conditions."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .._adata import free_name
from .._input._columns import as_labels
from .._input._counts import Counts, find_counts, is_gene
from .._input._library_size import STORED_TOTALS, WHOLE_TRANSCRIPTOME, library_sizes
from .._messages import logger, some
from ._console import steps


def join(parts: Sequence[AnnData], args: Namespace) -> tuple[AnnData, str]:
    """Return the counts of the shared genes, and the new ``obs`` column of conditions."""
    # Each file may keep its counts in another place, and knows its library sizes only while it has all its genes.
    counts, sizes = zip(*(_measure(*pair, args) for pair in zip(parts, args.inputs, strict=True)), strict=True)
    genes = _shared_genes([part.var_names[own.columns >= 0] for part, own in zip(parts, counts, strict=True)], args)
    matrices = [
        sparse.csr_matrix(own.matrix[:, own.columns[part.var_names.get_indexer(genes)]])
        for part, own in zip(parts, counts, strict=True)
    ]
    var = _join_var(parts[0].var.loc[genes], parts[1].var.loc[genes], args)
    obs = _join_obs([part.obs for part in parts])
    matrix = sparse.vstack(matrices, format="csr")

    if args.library_size is not None or all(map(_are_complete, sizes, counts)):
        totals = np.concatenate(sizes)
        steps.info("Each cell's library size is the one it has in its own input.")
    else:
        # Totals over two different selections of genes would make one condition look deeper.
        totals = matrix @ is_gene(var).astype(np.float64)
        (steps.info if np.allclose(totals, np.concatenate(sizes)) else logger.warning)(
            f"Library sizes are the totals over the {is_gene(var).sum():,} shared genes, as not both inputs have "
            "totals over a whole transcriptome. To use others, pass --library-size."
        )
    conditions = np.repeat(args.labels, [part.n_obs for part in parts])
    is_same = "condition" in obs and list(obs["condition"]) == list(conditions)
    groupby = "condition" if is_same else free_name("condition", set(obs))
    obs[groupby] = pd.Categorical(conditions, args.labels)
    obs[free_name("library_size", set(obs))] = totals
    if args.library_size is None:
        obs = _with_stored_total(obs, totals)
    named = " and ".join(f"{label!r} ({path})" for label, path in zip(args.labels, args.inputs, strict=True))
    steps.info("The groups in obs[%r] are %s. Only counts and annotations are carried over.", groupby, named)
    return AnnData(matrix, obs=obs, var=var), groupby


def _with_stored_total(obs: pd.DataFrame, totals: NDArray[np.float64]) -> pd.DataFrame:
    """Leave the totals where the fit looks for them. Passed as `library_size`, they would be taken for the depth."""
    others = [name for name in STORED_TOTALS if name in obs and list(obs[name]) != list(totals)]
    renamed = {name: free_name(f"{name}_of_input", set(obs)) for name in others}
    if renamed:
        steps.info("The inputs' own totals are kept as %s.", some(renamed.values()))
    return obs.rename(columns=renamed).assign(total_counts=totals)


def _measure(part: AnnData, path: Path, args: Namespace) -> tuple[Counts, NDArray[np.float64]]:
    try:
        counts = find_counts(part, args.layer)
        steps.info("%s has its counts in %s.", path, counts.source)
        return counts, library_sizes(part, counts, args.library_size)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _are_complete(sizes: NDArray, counts: Counts) -> bool:
    """Tell whether library sizes cover all genes: the file has them all, or has totals from before subsetting."""
    return counts.n_genes >= WHOLE_TRANSCRIPTOME or not np.array_equal(sizes, counts.gene_totals)


def _shared_genes(names: Sequence[pd.Index], args: Namespace) -> pd.Index:
    shared = names[0].intersection(names[1], sort=False)
    if len(shared) < 2:
        raise ValueError(
            f"The inputs share fewer than two genes: {args.input} has {some(names[0], 3)}, and {args.input2} has "
            f"{some(names[1], 3)}. Name the genes alike in both."
        )
    for path, own in zip(args.inputs, names, strict=True):
        # Zeros in their place would claim that they were measured and silent.
        if len(alone := own.difference(shared, sort=False)):
            logger.warning(f"Left out {len(alone):,} of {len(own):,} genes, which only {path} has: {some(alone)}.")
    return shared


def _join_var(first: pd.DataFrame, second: pd.DataFrame, args: Namespace) -> pd.DataFrame:
    """Keep the columns that both inputs agree on, and those that say what a feature is."""
    var, differing = first[[]].copy(), []
    for name in dict.fromkeys([*first, *second]):
        columns = [table[name] for table in (first, second) if name in table]
        agree = len(columns) == 2 and columns[0].astype(str).equals(columns[1].astype(str))
        if agree or name in (args.gene_symbols, "feature_types", "feature_type"):
            var[name] = columns[0]
        else:
            differing.append(name)
        if name in ("gene_ids", args.gene_symbols) and len(columns) == 2 and not agree:
            unlike = first.index[columns[0].astype(str) != columns[1].astype(str)]
            logger.warning("Genes are matched by name, but the inputs' %s differ for %s.", name, some(unlike))
    if "highly_variable" in differing and args.genes is None:
        logger.warning("The inputs do not mark the same genes as highly variable, so genes are chosen anew.")
    if differing:
        steps.info("Left out gene annotations that are not the same in both inputs: %s.", some(differing))
    return var


def _join_obs(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if alone := list(tables[0].columns.symmetric_difference(tables[1].columns)):
        logger.warning("Only one input has these columns, so the other's cells have no value: %s.", some(alone))
    obs = pd.concat([table.astype(object) for table in tables])
    for name in obs:
        kinds = {table[name].dtype.kind for table in tables if name in table}
        if kinds <= set("iuf"):
            obs[name] = pd.to_numeric(obs[name].where(obs[name].notna(), np.nan))
        else:
            obs[name] = obs[name].astype("boolean") if kinds == {"b"} else as_labels(obs[name])
    return obs
