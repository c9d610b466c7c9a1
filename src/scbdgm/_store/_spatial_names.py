"""Keeps a table of a SpatialData writable. The keys of any other AnnData are left as they are."""

import re
from collections.abc import Collection, Iterable

from anndata import AnnData


def is_spatial_table(adata: AnnData) -> bool:
    """Tell whether SpatialData's rules for keys apply."""
    return "spatialdata_attrs" in adata.uns


def as_allowed(adata: AnnData, name: str) -> str:
    """Respell a name that comes from labels. The sign of ``CD14+`` means something, so it becomes a word."""
    if not is_spatial_table(adata):
        return name
    name = re.sub(r"[^\w.-]", "_", name.replace("+", "plus"))
    return re.sub(r"^_+", "_", name)


def check_allowed(adata: AnnData, slot: str, names: Iterable[str], remedy: str, replaced: Collection[str] = ()) -> None:
    """Refuse new keys of a slot that would stop a SpatialData from being written."""
    if not is_spatial_table(adata):
        return
    present = [str(name) for name in getattr(adata, slot) if name not in replaced]
    by_lower_case = {name.lower(): name for name in present}
    for name in names:
        if name in present:
            continue
        if not re.fullmatch(r"(?!__)[\w.-]+", name):
            rule = "takes only letters, digits, '_', '.' and '-' in a name, and no '__' at its start"
        elif name.lower() in by_lower_case:
            rule = f"cannot tell it from {by_lower_case[name.lower()]!r}"
        else:
            continue
        raise ValueError(f"With {slot}[{name!r}] this table could not be saved: SpatialData {rule}. {remedy}")
