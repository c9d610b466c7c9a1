"""Users' gene sets: as modules to test, and as labels for modules."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._adata import in_memory
from .._checks import as_names, check_fdr
from .._docs import RUNNING, STORED, documented
from .._input._features import is_gene
from .._input._sources import hint_at_raw, only_in_raw
from .._messages import arg, func, logger, some, warn
from .._samples._activity import FEWEST_MEMBERS
from .._types import GeneSets
from .._words import counted
from ..model.inference._pairs import benjamini_hochberg
from ..pp._genes import gene_labels, gene_table


@documented(STORED, RUNNING)
def label_modules(
    adata: AnnData, gene_sets: GeneSets, *, fdr: float = 0.05, key: str = "bridge", copy: bool = False
) -> AnnData | None:
    """Label each stored module with the gene set that it is most enriched in, if any is significant.

    The background is the fitted genes: against the whole genome, any choice of variable genes looks enriched.
    Modules that are found later need another call.

    Parameters
    ----------
    adata
        With modules, from :func:`modules`, :func:`compare` or :func:`associate`.
    gene_sets
        A dict of gene lists, or a table of ``source`` and ``target``, as from :func:`scbdgm.io.read_gene_sets`.
    fdr
        The false discovery rate of the hypergeometric tests, over all modules and sets.
    {key}
    {copy}

    Returns
    -------
    The copy if ``copy=True``. Tables of modules then have a column ``label``, and plots show it.
    :func:`scbdgm.get.membership` has its ``label_padj`` too.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, n_genes=100)
    >>> bd.tl.modules(adata)
    >>> bd.tl.label_modules(adata, {"cytotoxic": ["NKG7", "GNLY", "GZMA", "GZMB", "CST7", "CTSW", "PRF1"]})
    >>> bd.get.membership(adata).set_index("target")["label"]["NKG7"]
    'cytotoxic'
    """
    check_fdr(fdr)
    study = _store.read_study(adata, key)
    _store.check_writable(adata, key, copy=copy)
    if all(one.modules is None for subset in study.select() for one in subset.records):
        raise ValueError(f"There are no modules to label. Run {func('tl.modules')} or {func('tl.compare')} first.")
    sets = match_gene_sets(in_memory(adata.var), gene_sets, study.settings.gene_symbols)
    labelled = study.with_modules(lambda modules: _labelled(modules, sets, fdr))
    target = adata.copy() if copy else adata
    _store.update(target, key, labelled)
    return target if copy else None


def _labelled(modules: _store.Modules, sets: _store.Modules, fdr: float) -> _store.Modules:
    from scipy.stats import hypergeom  # slow to import

    # The sets know only the genes that `var` still has. The others must not count as outside every set.
    is_known = modules.genes["fitted"] & modules.genes["name"].isin(sets.genes["name"])
    background = pd.Index(modules.genes["name"][is_known].to_numpy(object))
    in_module, in_set = ((one.weights(background) != 0).astype(np.int64) for one in (modules, sets))
    module_sizes, set_sizes = in_module.getnnz(axis=0), in_set.getnnz(axis=0)
    shared = sparse.coo_matrix(in_module.T @ in_set)
    pval = hypergeom.sf(shared.data - 1, len(background), set_sizes[shared.col], module_sizes[shared.row])
    # Pairs without a gene in common count as tests too.
    n_tests = len(module_sizes) * np.sum(set_sizes >= FEWEST_MEMBERS)
    found = pd.DataFrame({"label": sets.names[shared.col].to_numpy(), "pval": pval}, modules.names[shared.row])
    found = found[set_sizes[shared.col] >= FEWEST_MEMBERS]
    found["label_padj"] = benjamini_hochberg(found["pval"].to_numpy()) * n_tests / max(len(found), 1)
    best = found[found["label_padj"] <= fdr].sort_values("pval", kind="stable")
    best = best[~best.index.duplicated()].reindex(modules.names)
    labels = {"label": best["label"].astype(object).fillna("").to_numpy(), "label_padj": best["label_padj"].to_numpy()}
    return replace(modules, about=modules.about.assign(**labels))


def usable_gene_sets(var: pd.DataFrame, gene_sets: GeneSets, gene_symbols: str | None) -> _store.Modules:
    """Return the sets that the data can serve, and name the others."""
    listed = _as_table(gene_sets)
    sets = match_gene_sets(var, listed, gene_symbols)
    if len(unused := pd.Index(listed["source"].unique()).difference(sets.names, sort=False)):
        warn(f"Left out {counted(len(unused), 'gene set')} with under {FEWEST_MEMBERS} genes in `var`: {some(unused)}.")
    return sets


def as_table_of_sets(adata: AnnData, gene_sets: GeneSets, gene_symbols: str | None) -> pd.DataFrame:
    """Return the sets as a table, and name the members that Scanpy would take from ``.raw``."""
    listed = _as_table(gene_sets)
    if hint := hint_at_raw(listed["target"], only_in_raw(adata, gene_symbols)):
        warn(f"Members of gene sets that are not in `var` are left out.{hint}")
    return listed


def given_modules(var: pd.DataFrame, gene_sets: GeneSets, study: _store.Study) -> _store.Modules:
    """Return gene sets as the modules of a test."""
    sets = usable_gene_sets(var, gene_sets, study.settings.gene_symbols)
    fitted = np.concatenate([subset.names for subset in study.select()])
    return replace(sets, genes=sets.genes.assign(fitted=sets.genes["name"].isin(fitted)), are_shared=True)


def match_gene_sets(var: pd.DataFrame, gene_sets: GeneSets, gene_symbols: str | None) -> _store.Modules:
    """Return the sets that have enough genes in ``var``, whose genes are all those of ``var``."""
    listed, labels = _as_table(gene_sets), gene_labels(var, gene_symbols)
    positions = np.flatnonzero(~as_names(var.index).duplicated())
    members = listed.assign(gene=find_genes(listed["target"], var.iloc[positions], labels[positions])).query(
        "gene >= 0"
    )
    members = members.drop_duplicates(["source", "gene"])
    members = members[members.groupby("source")["gene"].transform("size") >= FEWEST_MEMBERS]
    if members.empty:
        raise ValueError(
            f"No gene set has {FEWEST_MEMBERS} genes of the data. The sets hold names like "
            f"{some(listed['target'][:3]) or 'none'}, and the data {some(labels[:3])}. Use the same kind of names, or "
            "put them in a column of `var`."
        )
    genes = gene_table(var, positions, gene_symbols).assign(fitted=False)
    return _store.Modules.of(genes, members[["source", "gene", "weight"]], listed["source"].value_counts())


def find_genes(targets: pd.Series, var: pd.DataFrame, labels: NDArray) -> NDArray[np.int64]:
    """Return the targets' rows of ``var``, or -1: by label or name, or by a column that knows far more of them."""
    # An antibody often carries the name of its gene, and so comes last.
    order = np.argsort(~is_gene(var), kind="stable")
    codes, wanted = pd.factorize(targets)

    def rows_by(names: Iterable[object]) -> NDArray[np.int64]:
        known = pd.Series(order, as_names(names)[order])
        return known[~known.index.duplicated()].reindex(wanted, fill_value=-1).to_numpy()

    rows = rows_by(labels)
    rows = np.where(rows >= 0, rows, rows_by(var.index))
    texts = {name: rows_by(values) for name, values in var.items() if values.dtype.kind not in "fb"}
    best = max(texts, key=lambda name: np.sum(texts[name] >= 0), default=None)
    if best is not None and np.sum(texts[best] >= 0) > 2 * np.sum(rows >= 0):
        logger.warning(f"The genes were found in var[{best!r}].")
        rows = texts[best]
    return rows[codes]


def _as_table(gene_sets: GeneSets) -> pd.DataFrame:
    """Return ``source`` and ``target`` as text, and a ``weight``, with each gene once in a set."""
    if isinstance(gene_sets, pd.DataFrame) and {"source", "target"} <= set(gene_sets.columns):
        table = gene_sets.assign(weight=lambda rows: rows.get("weight", 1.0))
        rows: Iterable = table[["source", "target", "weight"]].itertuples(index=False)
    elif isinstance(gene_sets, Mapping) and all(map(_is_list, gene_sets.values())):
        rows = ((name, *member) for name, genes in gene_sets.items() for member in _weighted(genes))
    else:
        raise TypeError(
            f"{arg('gene_sets')} must be a dict with a list of genes for each name, or a table with the columns "
            "'source' (the set) and 'target' (the gene)."
        )
    table = pd.DataFrame(list(rows), columns=["source", "target", "weight"], dtype=object)
    if (has_gap := table[["source", "target"]].isna().any(axis=1)).any():
        logger.warning(
            f"Left out {has_gap.sum():,} members of gene sets, whose gene or set is missing. If one is the gene of "
            f"flies that pandas reads as missing, write it as 'nan', or read the file with {func('io.read_gene_sets')}."
        )
    table = table[~has_gap]
    table = table.assign(source=as_names(table["source"]), target=as_names(table["target"]))
    table["weight"] = pd.to_numeric(table["weight"], errors="coerce").astype(np.float64)
    # Weights of one sign may differ, as between the groups in a table of `get.membership`.
    table = table[~table.assign(weight=np.sign(table["weight"])).duplicated()]
    if (faulty := ~np.isfinite(table["weight"]) | table.duplicated(["source", "target"])).any():
        first = table[faulty].iloc[0]
        raise ValueError(
            f"{first['target']!r} needs one number as its weight in the set {first['source']!r}. Mend the weights, or "
            "drop their column."
        )
    return table[table["weight"] != 0]


def _weighted(genes: Iterable) -> Iterable[tuple[object, object]]:
    has_weights = isinstance(genes, Mapping) or (
        isinstance(genes, pd.Series) and genes.dtype.kind in "fi" and genes.index.inferred_type == "string"
    )
    return dict(genes).items() if has_weights else ((gene, 1.0) for gene in genes)


def _is_list(genes: object) -> bool:
    return isinstance(genes, Iterable) and not isinstance(genes, str)
