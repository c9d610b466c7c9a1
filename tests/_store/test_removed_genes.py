"""A gene that `var` has lost since the fit is in no table, plot, export or report."""

import gzip
import inspect
import re
from base64 import b64decode

import matplotlib.pyplot as plt
import networkx as nx
import pandas as pd
import pytest
from matplotlib.text import Text

import scbdgm as bd

# Members of modules, with edges and findings, after which no module or factor is named.
REMOVED = ["gene4", "gene8", "gene14"]
_NAMED = re.compile(rf"\b({'|'.join(REMOVED)})\b")
_NOTICE = r"no longer in `var`"
_ARGUMENTS = {"gene": "gene6", "gene_a": "gene6", "gene_b": "gene7", "name": "gene6"}
_OPTIONS = {
    "get.adjacency": [{"group": "disease"}],
    "get.graph": [{"group": "disease"}],
    "get.modules": [{"group": "disease"}],
    "get.edges": [{}, {"pooled": True}, {"gene": "gene6"}],
    "get.replication": [{"of": of} for of in ("findings", "edges", "modules")],
    "pl.replication": [{"of": of} for of in ("findings", "edges")],
    "pl.network": [{}, {"pooled": True, "labels": True}],
    "io.write_graphml": [{"group": "disease"}, {"differences": True}],
    "io.write_csv": [{"group": "disease"}, {"differences": True}],
}
_OF_NO_GENES = {"get.cv", "pl.cv", "pl.library_size"}
_CALLS = [
    pytest.param(getattr(getattr(bd, module), name), options, id=f"{module}.{name}{list(options.values())}")
    for module in ("get", "pl", "io")
    for name in getattr(bd, module).__all__
    if not name.startswith("read_") and f"{module}.{name}" not in _OF_NO_GENES
    for options in _OPTIONS.get(f"{module}.{name}", [{}])
]


@pytest.fixture(scope="module")
def subset():
    discovery, adata = (bd.sim.changed_programs(60, 150, n_donors=4, rng=seed) for seed in (1, 0))
    for cohort in (discovery, adata):
        bd.tl.bridge(cohort, cohort.var_names, groupby="condition", sample_key="donor")
        bd.tl.compare(cohort, "disease", "control")
        bd.tl.modules(cohort)
    bd.tl.replicate(adata, discovery)
    assert set(REMOVED) <= set(bd.get.findings(adata)["feature"]) & set(bd.get.membership(adata)["target"])
    return adata[:, ~adata.var_names.isin(REMOVED)].copy()


def all_text(outcome, folder):
    """Return what a call gave, drew and wrote."""
    texts = [text.get_text() for number in plt.get_fignums() for text in plt.figure(number).findobj(Text)]
    texts += [path.read_text() for path in folder.rglob("*") if path.is_file()]
    texts += [gzip.decompress(b64decode(data)).decode() for data in re.findall(r"H4sI[\w+/=]+", "\n".join(texts))]
    if isinstance(outcome, pd.DataFrame | pd.Series):
        texts.append(outcome.to_csv())
    if isinstance(outcome, nx.Graph):
        texts += [str(outcome.nodes(data=True)), str(outcome.edges(data=True))]
    return "\n".join(texts)


@pytest.mark.parametrize(("function", "options"), _CALLS)
def test_they_are_left_out_with_a_warning(subset, function, options, tmp_path):
    parameters = inspect.signature(function).parameters
    usual = _ARGUMENTS | {"path": tmp_path / "result", "folder_or_prefix": tmp_path}
    required = {name: usual[name] for name in usual if name in parameters and parameters[name].default is not None}
    with pytest.warns(UserWarning, match=_NOTICE):
        outcome = function(subset, **required, **options, **({"show": False} if "show" in parameters else {}))
    text = re.sub(rf"{_NOTICE}[^.]*", "", all_text(outcome, tmp_path))  # the report repeats the warning
    assert [text[max(found.start() - 60, 0) : found.end() + 20] for found in _NAMED.finditer(text)][:6] == []


@pytest.mark.parametrize("function", [bd.pl.gene, bd.pl.neighborhood, bd.pl.donors])
def test_asking_for_one_says_that_it_was_removed(subset, function):
    with pytest.warns(UserWarning, match=_NOTICE), pytest.raises(ValueError, match="was fitted, but is no longer"):
        function(subset, REMOVED[0], show=False)
