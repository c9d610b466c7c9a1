"""Puts the report's parts into one page."""

import re
import secrets
import warnings
from collections.abc import Sequence
from importlib.resources import files
from math import comb
from os import PathLike
from pathlib import Path

from anndata import AnnData

from ..._checks import check_fdr
from ..._docs import STORED, documented
from ..._messages import arg, warn
from ..._results import REPLICATION_KEY, ComparisonView, ReplicationView, StudyView, result_keys
from ..._types import Label
from ...model._limits import require_memory
from ...pl._evidence import NEGATIVE_NOTE
from .._atomic import atomic_write
from ._cautions import cautions
from ._comparisons import call_data
from ._embed import Json, packed
from ._methods import methods
from ._missing import missing_data
from ._networks import module_data, own_modules_by_network, subset_data
from ._replication import replication_section
from ._summary import default_title, describe_data

# Rounded up from measured peaks.
_FIXED_BYTES = 4_000_000
_BYTES_PER_PAIR_OF_NETWORK, _BYTES_PER_TESTED_PAIR = 10, 260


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

    It opens on the findings, in words and as a picture. Each leads to its donors' values, and any gene can be
    searched. It also has the warnings, a network to zoom, tables to download, and a methods paragraph. It holds no
    counts, and no names of cells or donors unless ``messages`` do.

    Parameters
    ----------
    adata
        With the result of :func:`scbdgm.tl.bridge`. The report also covers any comparisons, modules and replication.
    path
        The file to write. An existing one is replaced only once the new one is complete.
    fdr
        The false discovery rate at which edges and changes are reported.
    title
        The heading. By default it names the test that is shown.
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
    check_fdr(fdr, needed=True)
    with atomic_write(path) as temporary, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        replication = ReplicationView.find(adata, key)
        # A second cohort need have no fit but that of its replication.
        key = REPLICATION_KEY if replication and key not in result_keys(adata) else key
        study = StudyView.open(adata, key, within)
        _check_size(study)
        calls = study.calls(fdr)
        data = _page_data(study, calls, fdr, title)
        parts = {
            "title": data["title"],
            "about": describe_data(study),
            "data": packed(data),
            "replication": replication and replication_section(replication),
            "methods": methods(study, calls, fdr),
        }
        stored = cautions(study, calls)
        # Every table that is read repeats a warning, such as that of genes which are no longer in `var`.
        raised = {str(one.message): one.category for one in caught}
        stored += [message for message, category in raised.items() if category is UserWarning]
        given = [messages] if isinstance(messages, str) else list(map(str, messages))
        page = _render(**parts, cautions=stored, messages=list(dict.fromkeys(given)))
        temporary.write_text(page, encoding="utf-8", errors="xmlcharrefreplace")
    for message, category in raised.items():
        warn(message, category)
    return Path(path).expanduser()


def _check_size(study: StudyView) -> None:
    """Refuse a report that needs more memory than is left. Its tables of pairs are read one at a time."""
    kept = sum(_BYTES_PER_PAIR_OF_NETWORK * len(one.groups) * comb(len(one.labels), 2) for one in study.subsets)
    read = _BYTES_PER_TESTED_PAIR * max((one.n_tested_pairs for one in study.comparisons()), default=0)
    remedy = f"Fit fewer genes, or report one subset at a time with {arg('within')}"
    require_memory(lambda _: _FIXED_BYTES + kept + read, 1, "The report needs", remedy)


def _page_data(study: StudyView, calls: list[list[ComparisonView]], fdr: float, title: str | None) -> Json:
    """Return all that the page's scripts show. ``page/data.js`` reads it."""
    own_modules = own_modules_by_network(study)
    tested_modules = [one.modules for call in calls for one in call if one.modules is not None]
    module_sets = list(dict.fromkeys([*tested_modules, *own_modules.values()]))
    module_set_of = {network: module_sets.index(modules) for network, modules in own_modules.items()}

    def titled(call_name: str | None) -> str:
        return default_title(study, call_name) if title is None else str(title)

    tests = call_data(study, calls, module_sets)
    for test in tests:
        test["title"] = titled(test["name"])
    # The page opens on the latest test that found anything, or else on the latest.
    has_findings = [any(one["aboutFindings"] for one in test["comparisons"]) for test in tests]
    first = has_findings.index(any(has_findings)) if tests else None
    return {
        "title": titled(None) if first is None else tests[first]["title"],
        "fdr": float(fdr),
        "hasStateTest": study.subsets[0].has_state_test,
        "negativeNote": NEGATIVE_NOTE,
        "within": study.settings.within,
        "groupby": study.settings.groupby,
        "unfitted": [{"within": label, "reason": reason} for label, reason in study.unfitted.items()],
        "firstCall": first,
        "calls": tests,
        "subsets": [subset_data(subset, module_set_of, fdr) for subset in study.subsets],
        "moduleSets": list(map(module_data, module_sets)),
        "variables": missing_data(study),
    }


def _render(**parts: object) -> str:
    from jinja2 import Environment, StrictUndefined

    page = {file.name: file.read_text("utf-8") for file in files(__package__).joinpath("page").iterdir()}
    # Escaping by default keeps every name text, whatever it holds.
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(page["page.html"])
    browser_check = page.pop("too_old.js")
    return template.render(
        **parts,
        style=page["page.css"],
        browser_check=browser_check,
        script=_bundle(page),
        nonce=secrets.token_hex(16),
    )


def _bundle(page: dict[str, str]) -> str:
    """Join the page's modules into one script. They then share one scope, and ``main.js`` starts the page."""
    names = sorted((name for name in page if name.endswith(".js")), key=lambda name: (name == "main.js", name))
    return re.sub(r"(?m)^import [^;]+;\n|^export ", "", "\n".join(page[name] for name in names))
