"""Descriptions of parameters that many functions share, written once."""

import re
from collections.abc import Callable
from textwrap import dedent, indent
from typing import TypeVar, cast

from ._scanpy_names import with_scanpy_names

Function = TypeVar("Function", bound=Callable[..., object])


def documented(*glossaries: dict[str, str]) -> Callable[[Function], Function]:
    """Mark a public function, which so takes Scanpy's names too.

    Each line of its docstring that reads ``{name}`` becomes that parameter with its description in a glossary.
    """
    entries = {name: text for glossary in glossaries for name, text in glossary.items()}

    def expand(line: re.Match[str]) -> str:
        margin, name = line.groups()
        return indent(f"{name}\n{indent(dedent(entries[name]).strip(), '    ')}", margin)

    def decorate(function: Function) -> Function:
        if function.__doc__:  # `python -OO` removes it
            function.__doc__ = re.sub(r"(?m)^( *)\{(\w+)\}$", expand, function.__doc__)
        return cast(Function, with_scanpy_names(function))

    return decorate


STORED = {
    "adata": "With the result of :func:`scbdgm.tl.bridge`.",
    "group": "One of the groups of ``groupby``. By default all of them; tables then have a ``group`` column.",
    "within": """
        One subset of the fit's ``within``. By default a table covers all subsets, and names them in a ``within``
        column; whatever shows one network needs a subset if there are several.
    """,
    "fdr": "Keep the rows with ``padj`` at most this; None keeps all, significant or not.",
    "evidence": 'Keep only the edges with this ``evidence`` in :func:`scbdgm.get.edges`, such as ``"direct"``.',
    "key": "The ``key_added`` of the fit.",
}

RUNNING = {
    "copy": "Return a copy with the result, and leave ``adata`` alone.",
    "n_jobs": "Threads; None or -1 uses every core that the process may.",
    "client": "A ``dask.distributed.Client`` to compute on.",
}
