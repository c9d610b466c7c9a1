"""Modules as lists and tables."""

from anndata import AnnData

from .. import _store
from .._docs import STORED, documented
from .._store import present_genes
from .._types import Label


@documented(STORED)
def modules(
    adata: AnnData, group: Label | None = None, *, within: Label | None = None, key: str = "bridge"
) -> dict[str, list[str]]:
    """Return the ``var_names`` of each module of :func:`scbdgm.tl.modules`, for ``scanpy.tl.score_genes``.

    Parameters
    ----------
    {adata}
    group
        One of the groups of ``groupby``; needed if there are several.
    {within}
    {key}
    """
    result = _store.read(adata, key, within)
    assignment = _store.read_modules(adata, result.network(group))
    if assignment is None:
        raise ValueError("`var` has no modules for this network. Run `scbdgm.tl.modules` first.")
    present_genes(adata, result)
    return {str(name): list(members.index) for name, members in assignment.groupby(assignment, observed=True)}
