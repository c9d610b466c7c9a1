"""The genes from which the cells' state is read: the fitted ones, and the AnnData's own variable genes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .._adata import in_memory
from .._checks import as_names
from .._input._counts import Counts, counts_in_raw
from .._input._features import is_gene
from .._input._rows import CountsBySubset, compact, read_by_group
from .._input._tables import RowStack
from .._parallel._runner import Runner
from .._settings import DEFAULT_N_GENES
from ._genes import gene_labels
from ._select_genes import allowed_genes, rank_genes


@dataclass(frozen=True, eq=False)
class AllGenes:
    """The widest table of counts: that of the fit, or ``.raw`` if it has more genes."""

    var: pd.DataFrame
    counts: CountsBySubset
    of_var: NDArray[np.int64]  # where each of `adata.var` stands here, or -1

    @classmethod
    def of(cls, adata: AnnData, fitted: CountsBySubset, gene_symbols: str | None, runner: Runner | None) -> AllGenes:
        """Look at ``.raw``, given the counts of the fit."""
        raw = None
        if adata.raw is not None and adata.raw.n_vars > adata.n_vars:
            raw = fitted.counts if fitted.counts.source == "raw.X" else counts_in_raw(adata, runner)
        if raw is None or np.any((raw.columns < 0) & (fitted.counts.columns >= 0)):
            return cls(in_memory(adata.var), fitted, np.arange(adata.n_vars))
        var = in_memory(adata.raw.var)
        if gene_symbols in adata.var and gene_symbols not in var:
            symbols = as_names(var.index).to_numpy(object, copy=True)
            symbols[raw.columns[raw.columns >= 0]] = gene_labels(in_memory(adata.var), gene_symbols)[raw.columns >= 0]
            var = var.assign(**{str(gene_symbols): symbols})
        return cls(var, fitted.with_counts(replace(raw, columns=np.arange(len(var)))), raw.columns)

    @property
    def is_raw(self) -> bool:
        """Whether they are those of ``.raw``."""
        return len(self.var) > len(self.of_var)

    def variable_beside(
        self, fitted: NDArray[np.int64], cells: pd.DataFrame, gene_symbols: str | None, ranked: NDArray | None = None
    ) -> pd.DataFrame:
        """Return the ``name``, ``label`` and ``position`` of the variable genes that are not at ``fitted`` in ``var``.

        They are those that a default fit would choose, and the mitochondrial and ribosomal ones that vary as much.
        ``cells`` is a table of `select_cells`, and ``ranked`` its `rank_genes` in ``var``, if that is known.
        """
        gene_symbols = gene_symbols if gene_symbols in self.var else None
        is_fitted = np.isin(np.arange(len(self.var)), self.of_var[fitted])
        names = as_names(self.var.index)
        # Later calls find a gene by its name, and so the first of that name.
        candidates = is_gene(self.var) & ~names.duplicated()
        if np.all(is_fitted[candidates]):
            return pd.DataFrame({"name": names[:0], "label": names[:0], "position": np.empty(0, np.int64)})
        ranked = self._ranked(cells, candidates, None if self.is_raw else ranked)
        is_usual = allowed_genes(self.var, gene_symbols, quiet=True)[ranked]
        chosen = ranked[np.cumsum(is_usual) - is_usual < DEFAULT_N_GENES]
        others = chosen[~is_fitted[chosen]]
        labels = gene_labels(self.var, gene_symbols)
        table = pd.DataFrame({"name": names[others], "label": labels[others], "position": others})
        return table.sort_values("name", ignore_index=True)

    def _ranked(self, cells: pd.DataFrame, candidates: NDArray[np.bool_], known: NDArray | None) -> NDArray[np.int64]:
        counts = self.counts.of(cells["used"].to_numpy())
        ranked = rank_genes(self.var, counts, cells, candidates) if known is None else known[candidates[known]]
        if len(ranked) >= DEFAULT_N_GENES or cells["group"].nunique() == 1:
            return ranked
        # One small group must not leave the others without a state.
        as_one = cells.assign(group=pd.Categorical.from_codes(np.zeros(len(cells), int), ["all"]))
        return pd.unique(np.append(ranked, rank_genes(self.var, counts, as_one, candidates)))


def read_cells(
    counts: Counts, genes: NDArray[np.int64], groups: Sequence[NDArray[np.int64]]
) -> list[sparse.csr_matrix]:
    """Return the counts of some genes in each group of cells, which are in ascending order."""
    if not len(genes):
        return [sparse.csr_matrix((len(cells), 0), dtype=np.uint8) for cells in groups]
    stacks = [RowStack(len(genes)) for _ in groups]
    for number, _, rows in read_by_group(counts, genes, groups, "Reading counts"):
        stacks[number].append(compact(rows, counts))
    return [stack.finish() for stack in stacks]
