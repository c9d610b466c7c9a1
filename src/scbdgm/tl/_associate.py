"""The test of one term of any design."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._docs import RUNNING, STORED, documented
from .._messages import users_frame
from .._parallel._runner import Runner
from .._samples._linear_model import model_of_term
from .._samples._testing import Tester
from .._types import Client, GeneSets, Unit
from ._across_samples import TESTING, Call
from ._gene_sets import as_table_of_sets


@documented(STORED, RUNNING, TESTING)
def associate(
    adata: AnnData,
    term: str,
    *,
    design: str | None = None,
    gene_sets: GeneSets | None = None,
    unit: Unit | None = None,
    paired: bool | None = None,
    key: str = "bridge",
    copy: bool = False,
    n_jobs: int | None = None,
    client: Client | None = None,
) -> AnnData | None:
    """Test whether modules, genes' ties and edges change with a number, a factor or an interaction.

    A trait of donors, such as age, is tested across donors. What varies inside donors, such as time or pseudotime,
    is tested inside them. A fit with ``within`` is tested in each subset, under one false discovery rate. Cells
    without a value are left out with a warning.

    The result reads as a comparison of the term's two ends in each subset, such as ``"age 80"`` against ``"age 20"``.
    An interaction gives a difference of such differences, and a factor of several labels or a spline the distance from
    its lowest to its highest value.

    Parameters
    ----------
    adata
        With the result of :func:`bridge`, and the cells and counts that it used. It needs no ``groupby``.
    term
        An ``obs`` column, or a term of ``design`` such as ``"condition:sex"`` or ``"cr(age, df=4)"``.
    design
        A formula in the syntax of formulaic, such as ``"~ age + sex + batch"``. By default the term alone. The
        terms within an interaction are added. It runs as your own code. Donors need no term, and covariates of the fit
        that describe donors are added.
    {gene_sets}
    {unit}
    {paired}
    {key}
    {copy}
    {n_jobs}
    {client}

    Returns
    -------
    The copy if ``copy=True``. The getters and plots of :func:`compare` read the result: the latest by default, or one
    by its ``term``. Those of pairs need the ``term`` if groups were compared too.

    Examples
    --------
    >>> adata = bd.sim.changed_programs(60, 100)
    >>> adata.obs["age"] = 30.5 + 3 * adata.obs["donor"].cat.codes
    >>> bd.tl.bridge(adata, sample_key="donor")
    >>> bd.tl.associate(adata, "age")
    >>> bd.get.overview(adata)[["term", "group", "reference"]]
      term     group reference
    0  age  age 75.5  age 30.5
    """
    call = Call.open(adata, key, unit, paired, Runner(n_jobs, client), copy=copy)
    caller, _ = users_frame()
    context = {**caller.f_globals, **caller.f_locals}
    model = model_of_term(call.cells.obs_as_fitted, call.cells.used, term, design, call.sample_key, context)
    sets = None if gene_sets is None else as_table_of_sets(adata, gene_sets, call.study.settings.gene_symbols)
    tested = call.run(model, associate_term, sets)
    target = adata.copy() if copy else adata
    _store.update(target, key, tested, model.variables)
    return target if copy else None


def associate_term(tester: Tester, _: pd.DataFrame) -> dict[str, Any]:
    """Return the entries of one stored association."""
    reasons = np.array([network.genes["left_out"].to_numpy(object) for network in tester.subset.networks])
    untestable = np.where(np.any(reasons == "", axis=0), "", reasons[0])
    tester = replace(tester, testable=untestable == "")
    genes = {"untestable": untestable, "expression": "", "expression_change": tester.fold_changes()}
    return tester.entries() | {"genes": pd.DataFrame(genes)}
