"""Give the output of every counting tool the same `var`, with one genome."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from anndata import AnnData

from ..._messages import arg, logger, some
from ..text._names import unique_names

GENES = "Gene Expression"


def choose_genome(path: Path, genomes: Sequence[str], genome: str | None) -> str:
    """Return the genome that was asked for, or the only one."""
    if genome is None and len(genomes) > 1:
        raise ValueError(f"{path} holds several genomes: {some(genomes)}. Choose one: {arg('genome', genomes[0])}.")
    if genome is not None and genome not in genomes:
        raise ValueError(f"{path} has no genome {genome!r}. Set {arg('genome')} to one of: {some(genomes)}.")
    return genome or genomes[0]


def with_one_genome(adata: AnnData, symbols: Sequence[str], path: Path, genome: str | None) -> AnnData:
    """Keep the features of one genome, and name them by their symbols."""
    names = pd.Series(list(symbols))
    adata.var_names = [str(i) for i in range(adata.n_vars)]
    if "feature_types" not in adata.var:
        adata.var["feature_types"] = GENES
    if genomes := [name for name in dict.fromkeys(adata.var.get("genome", [])) if name]:
        genome = choose_genome(path, genomes, genome)
        keep = adata.var["genome"].isin([genome, ""]).to_numpy()  # antibodies have no genome
        if not keep.all():
            adata = adata[:, keep].copy()
            # Cell Ranger puts the genome before a symbol, and Parse after it.
            names = names[keep].str.replace(rf"^{re.escape(genome)}_+|_{re.escape(genome)}$", "", regex=True)
    elif genome is not None:
        logger.warning("%s does not name its genome, so %s has no effect.", path, arg("genome", genome))
    adata.var_names = unique_names(list(names), "gene", path)
    return adata
