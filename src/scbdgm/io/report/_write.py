"""Puts the report's parts into one page."""

import secrets
import warnings
from collections.abc import Sequence
from importlib.resources import files
from os import PathLike
from pathlib import Path

import numpy as np
from anndata import AnnData

from ..._checks import check_fdr
from ..._docs import STORED, documented
from ..._messages import arg, warn
from ..._store import read_study
from ..._types import Label
from ...pl._findings import Findings
from .._atomic import atomic_write
from ._cautions import cautions
from ._figures import draw_figures
from ._methods import methods
from ._summary import default_title, describe_data, state_findings, sum_up


@documented(STORED)
def write_report(
    adata: AnnData,
    path: str | PathLike[str],
    *,
    fdr: float = 0.05,
    title: str | None = None,
    messages: Sequence[str] = (),
    within: Label | None = None,
    key: str = "bridge",
) -> Path:
    """Write a result as one HTML file, which a collaborator can open without Python or a network.

    It has the findings in plain words, the warnings, figures, a network to zoom and search, sortable tables, and a
    methods paragraph with the fit's settings. It holds no counts, and no names of cells or donors unless
    ``messages`` do.

    Parameters
    ----------
    adata
        With the result of :func:`scbdgm.tl.bridge`. The report also covers any comparisons and modules.
    path
        The file to write. An existing one is replaced only once the new one is complete.
    fdr
        The false discovery rate at which edges and changes are reported.
    title
        The heading. By default it names what was compared.
    messages
        Further warnings to list, such as those that the fit printed.
    within
        Report only this subset of the fit's ``within``. By default all of them.
    {key}

    Returns
    -------
    The path.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, bd.pp.select_genes(adata, 30))
    >>> bd.io.write_report(adata, "report.html").name
    'report.html'
    """
    if fdr is None:
        raise ValueError(f"A report needs {arg('fdr')}, such as 0.05, to tell what was found.")
    check_fdr(fdr)
    # These import Bokeh, which reading counts need not wait for.
    from ._explorer import explorer
    from ._tables import tables

    study = read_study(adata, key).only(within)
    with atomic_write(path) as temporary, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        findings = [Findings(subset, one, fdr) for subset in study.select() for one in subset.comparisons]
        findings.sort(key=_clearest_first)
        parts = {
            "title": default_title(study, findings) if title is None else str(title),
            "data": describe_data(study),
            "gist": sum_up(findings, fdr),
            "findings": state_findings(study, findings, fdr),
            "figures": draw_figures(study, findings, fdr),
            "explorer": explorer(study, findings, fdr),
            "tables": tables(study, findings, fdr),
            "methods": methods(study, findings, fdr),
            "is_compared": bool(findings),
        }
        stored = cautions(study, findings)
        # Every table that is read repeats a warning, such as that of genes which are no longer in `var`.
        raised = {str(one.message): one.category for one in caught}
        stored += [message for message, category in raised.items() if category is UserWarning]
        given = [messages] if isinstance(messages, str) else list(map(str, messages))
        page = _render(**parts, cautions=stored, messages=list(dict.fromkeys(given)))
        temporary.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")
    for message, category in raised.items():
        warn(message, category)
    return Path(path).expanduser()


def _clearest_first(findings: Findings) -> tuple[int, float]:
    """Order by call, the latest first, and then by the test of the whole network."""
    return -findings.comparison.call, np.nan_to_num(findings.summary["pval"], nan=1.0)


def _render(**parts: object) -> str:
    from bokeh.resources import Resources
    from jinja2 import Environment, StrictUndefined

    def read(name: str) -> str:
        return files(__package__).joinpath(name).read_text("utf-8")

    # Escaping by default keeps every name text, whatever it holds.
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    bokeh = Resources("inline", components=["bokeh", "bokeh-widgets", "bokeh-tables"], log_level="warn", dev=False)
    template = environment.from_string(read("page.html"))
    code = {"libraries": bokeh.js_raw, "style": read("page.css"), "script": read("page.js")}
    return template.render(**parts, **code, nonce=secrets.token_hex(16))
