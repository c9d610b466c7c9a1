"""Takes `use_raw` and `mask_var`, which Scanpy's users type: as our arguments, or else by naming our way."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

from ._adata import count_layers
from ._messages import arg, func


def with_scanpy_names(function: Callable[..., object]) -> Callable[..., object]:
    """Let a function of an AnnData take both names. They have a meaning where it looks for counts and genes."""
    signature = inspect.signature(function)
    if "adata" not in signature.parameters:
        return function
    finds_counts = "layer" in signature.parameters

    @wraps(function)
    def translated(*args: Any, use_raw: Any = None, mask_var: Any = None, **options: Any) -> object:
        if use_raw is not None:
            if not finds_counts:
                raise _not_here(function, "use_raw")
            given = signature.bind(*args, **options).arguments
            options["layer"] = _layer(given["adata"], use_raw, given.get("layer"))
        if mask_var is not None:
            if not (finds_counts and "genes" in signature.parameters):
                raise _not_here(function, "mask_var")
            call = signature.bind(*args, **options)
            if call.arguments.get("genes") is not None or call.arguments.get("n_genes") is not None:
                raise ValueError(f"`mask_var` chooses the genes, as {arg('genes')} and {arg('n_genes')} do. Pass one.")
            call.arguments["genes"] = mask_var
            args, options = call.args, call.kwargs
        return function(*args, **options)

    return translated


def _layer(adata: Any, use_raw: Any, layer: str | None) -> str | None:
    if use_raw not in (True, False):
        raise ValueError(f"`use_raw` must be True, False or None, not {use_raw!r}.")
    has_raw = getattr(adata, "raw", None) is not None
    if not use_raw:
        # Anything but `.raw`: Scanpy's users keep the counts in a layer, or else in `X`.
        return layer or (next(iter(count_layers(adata)), "X") if has_raw else None)
    if layer is not None:
        raise ValueError(f"`use_raw=True` and {arg('layer')} both say where the counts are. Leave one of them out.")
    if not has_raw:
        raise ValueError("`use_raw=True`, but the AnnData has no `.raw`. Leave it out to have the counts looked for.")
    return "raw.X"


def _not_here(function: Callable[..., object], name: str) -> TypeError:
    parameters = inspect.signature(function).parameters
    way = f"Counts and genes are chosen at the fit: give `{name}` to {func('tl.bridge')}."
    if name == "mask_var" and "genes" in parameters:
        way = f"Name the genes to show in {arg('genes')}."
    elif name == "mask_var" and "layer" in parameters:
        way = f"It looks at all genes. To fit only some, give `mask_var` or {arg('genes')} to {func('tl.bridge')}."
    return TypeError(f"`{function.__name__}` takes no `{name}`. {way}")
