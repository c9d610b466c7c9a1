"""What each command computes."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import pandas as pd
from anndata import AnnData

from .. import datasets, get, tl
from .._input._columns import as_labels, column
from .._messages import logger, some, spelt_by
from .._results import REPLICATION_KEY, ReplicationView, StudyView, result_keys
from .._types import Client
from ..tl._check_design import FutureFit, check_is_plain
from ._console import silence, steps
from ._flags import FIT_OPTIONS, Flags
from ._h5ad import check_can_be_saved
from ._inputs import Inputs, read_discovery, read_given_sets, read_inputs

_COMPILING = "The first run after installing compiles for about half a minute."


@dataclass(frozen=True)
class Outcome:
    """An AnnData with its fit, and what came of a test."""

    adata: AnnData
    overview: pd.DataFrame | None = None  # of this run's test, without the earlier ones of a saved fit
    failure: Exception | None = None  # to raise once the fit is saved
    replication: ReplicationView | None = None


def demo(args: Namespace) -> Outcome:
    """Compare patients with healthy donors if their cells are installed, and else two cell types."""
    try:
        patients = datasets.liu2021()
    except ImportError as absent:
        steps.info("The demo's study of COVID-19 is not installed. %s", absent)
        adata = _compare_cell_types(datasets.pbmc68k_reduced())
    else:
        adata = _compare_patients(patients)
    return Outcome(adata, get.overview(adata, fdr=args.fdr))


def fit(args: Namespace) -> Outcome:
    """Read the inputs, fit them and find modules."""
    label_sets = read_given_sets(args.label_modules, args)
    with _cluster(args.scheduler) as client:
        inputs = read_inputs(args)
        check_can_be_saved(inputs.adata)
        _fit(inputs, args, client)
    tl.modules(inputs.adata, key=args.key, rng=args.seed)
    _label_modules(inputs.adata, label_sets, args)
    return Outcome(inputs.adata)


def compare(args: Namespace) -> Outcome:
    """Compare groups of a saved fit, or of a new one. A misspelt label or a bad design must not cost a fit."""
    inputs = read_inputs(args)
    present = _new_groups(inputs) if args.fits else _saved_groups(inputs.adata, args)
    groups = _check_comparison(inputs.adata, args, present)
    covariates, spelling = args.donor_covariates or [], Flags(covariates="--donor-covariates")
    if args.fits:
        with silence():
            future = _future_fit(inputs, args)
            with spelt_by(spelling):
                future.check_groups(
                    inputs.options["groupby"], groups, args.reference, covariates=covariates, **_donors(args)
                )

    def test(**options: Any) -> pd.DataFrame:
        steps.info("Comparing %s with %s.", some(groups), args.reference)
        with spelt_by(spelling):
            tl.compare(inputs.adata, groups, args.reference, covariates=covariates, **options)
        overview = _latest_overview(inputs.adata, args)
        return overview[overview["group"].isin(groups)]

    return _fit_and_test(inputs, args, test, fits=args.fits)


def associate(args: Namespace) -> Outcome:
    """Test a term on a saved fit, or on a new one."""
    check_is_plain(args.term, args.design)
    inputs = read_inputs(args)
    fits = args.fits or not result_keys(inputs.adata)
    if fits:
        with silence():
            _future_fit(inputs, args).check_term(args.term, args.design, **_donors(args))
    elif args.fit_flags:
        raise ValueError(
            f"{', '.join(args.fit_flags)} cannot change the fit that is saved in {args.input}. To fit anew, add "
            "--sample-key or --groupby, or take the input of that fit."
        )

    def test(**options: Any) -> pd.DataFrame:
        steps.info("Testing %s.", args.term)
        tl.associate(inputs.adata, args.term, design=args.design, **options)
        return _latest_overview(inputs.adata, args)

    return _fit_and_test(inputs, args, test, fits=fits)


def replicate(args: Namespace) -> Outcome:
    """Test a saved result in the cells of the inputs. The run's result then has the key of a replication."""
    discovery, inputs = read_discovery(args.discovery), read_inputs(args)
    check_can_be_saved(inputs.adata)
    options = {name: getattr(args, name) for name in ("within", "sample_key", "layer", "library_size", "gene_symbols")}
    options |= {name: value for name, value in inputs.options.items() if name not in ("genes", "include")}
    options |= {"labels": dict(args.map or []), "covariates": args.donor_covariates, "fdr": args.fdr, "key": args.key}
    steps.info("Fitting the discovery's genes. %s", _COMPILING)
    with (
        _cluster(args.scheduler) as client,
        spelt_by(Flags(labels="--map", discovery="--discovery", covariates="--donor-covariates")),
    ):
        tl.replicate(inputs.adata, discovery, n_jobs=args.n_jobs, client=client, rng=args.seed, **options)
    args.key = REPLICATION_KEY
    return Outcome(inputs.adata, replication=ReplicationView.open(inputs.adata, args.key))


COMMANDS = {"demo": demo, "fit": fit, "compare": compare, "associate": associate, "replicate": replicate}


def _compare_patients(cells: AnnData) -> AnnData:
    adata = cells[cells.obs["cell_type"].isin(["Mono_Classical", "CD8_Mem", "NK"])].copy()
    steps.info("Comparing severe COVID-19 with healthy controls (HC), in blood cells from Liu et al. 2021.")
    steps.info("Fitting %s cells. %s", f"{adata.n_obs:,}", _COMPILING)
    tl.bridge(adata, groupby="condition", sample_key="donor", within="cell_type")
    tl.compare(adata, "Severe", "HC", covariates=["batch", "age_interval"])
    return adata


def _compare_cell_types(cells: AnnData) -> AnnData:
    types = ["CD14+ Monocyte", "Dendritic"]
    adata = cells[cells.obs["cell_type"].isin(types)].copy()
    steps.info("Comparing monocytes with dendritic cells, in blood from 10x Genomics.")
    steps.info("Fitting %s cells. %s", adata.n_obs, _COMPILING)
    tl.bridge(adata, n_genes=100, groupby="cell_type")
    tl.compare(adata, *types, unit="cell")
    return adata


def _fit_and_test(inputs: Inputs, args: Namespace, test: Callable[..., pd.DataFrame], *, fits: bool) -> Outcome:
    """Run a test that returns its overview. If it fails after a new fit, the outcome is that of `fit`."""
    adata, overview, failure = inputs.adata, None, None
    gene_sets, label_sets = read_given_sets(args.gene_sets, args), read_given_sets(args.label_modules, args)
    check_can_be_saved(adata)
    if args.evidence and not fits:
        get.edges(adata, evidence=args.evidence, key=args.key)  # an older fit cannot tell, which must not cost a test
    with _cluster(args.scheduler) as client:
        if fits:
            _fit(inputs, args, client)
        running = {"key": args.key, "n_jobs": args.n_jobs, "client": client}
        try:
            overview = test(gene_sets=gene_sets, unit=args.unit, paired=args.paired, **running)
        except Exception as error:
            if not fits:
                raise
            failure = error
            saved = args.out / "result.h5ad"
            logger.warning("The test failed, so only the fit is saved. Try again on %s. The cause: %s", saved, error)
            with suppress(ValueError, MemoryError):  # they may fail as the test did
                tl.modules(adata, key=args.key, rng=args.seed)
    _label_modules(adata, label_sets, args)
    return Outcome(adata, overview, failure)


@contextmanager
def _cluster(address: str | None) -> Iterator[Client | None]:
    if address is None:
        yield None
        return
    if find_spec("distributed") is None:
        raise ValueError("--scheduler needs Dask. Run `pip install 'dask[distributed]'`.")
    import distributed

    try:
        client: Any = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {address} ({error}). Start it, or fix --scheduler.") from error
    with client:
        yield client


def _fit(inputs: Inputs, args: Namespace, client: Client | None) -> None:
    options = {name: value for name in FIT_OPTIONS if (value := getattr(args, name)) is not None} | inputs.options
    steps.info("Fitting %s cells. %s", f"{inputs.options['mask_obs'].sum():,}", _COMPILING)
    tl.bridge(inputs.adata, key_added=args.key, n_jobs=args.n_jobs, client=client, rng=args.seed, **options)


def _future_fit(inputs: Inputs, args: Namespace) -> FutureFit:
    groupings = {"groupby": inputs.options["groupby"], "sample_key": args.sample_key, "within": args.within}
    return FutureFit.of(inputs.adata.obs, inputs.options["mask_obs"], args.covariates or [], **groupings)


def _donors(args: Namespace) -> dict[str, Any]:
    """Return how the test of a new fit will treat donors."""
    if args.sample_key is None and (args.unit == "donor" or args.paired):
        raise ValueError("A test by donor needs --sample-key.")
    return {"sample_key": None if args.unit == "cell" else args.sample_key, "paired": args.paired}


def _latest_overview(adata: AnnData, args: Namespace) -> pd.DataFrame:
    latest = StudyView.open(adata, args.key).comparisons()[0]
    reference = None if latest.term else latest.reference
    return get.overview(adata, None, reference, unit=latest.unit, term=latest.term, fdr=args.fdr, key=args.key)


def _label_modules(adata: AnnData, gene_sets: pd.DataFrame | None, args: Namespace) -> None:
    if gene_sets is None:
        return
    try:
        tl.label_modules(adata, gene_sets, fdr=args.fdr, key=args.key)
    except ValueError as error:  # such as another species' names, which is no reason to lose the fit
        logger.warning("The modules are not labelled: %s", error)


def _new_groups(inputs: Inputs) -> list[str]:
    labels = as_labels(column(inputs.adata.obs, inputs.options["groupby"], "groupby"))
    return list(labels[inputs.options["mask_obs"]].remove_unused_categories().categories)


def _saved_groups(adata: AnnData, args: Namespace) -> list[str]:
    if not result_keys(adata):
        raise ValueError(f"{args.input} holds no saved fit. To fit first, add --groupby COLUMN or a second input.")
    subsets = StudyView.open(adata, args.key).subsets
    if not subsets[0].grouped:
        raise ValueError(f"The fit in {args.input} has no groups. Add --groupby COLUMN to fit groups to compare.")
    return list(dict.fromkeys(group for one in subsets for group in one.groups))


def _check_comparison(adata: AnnData, args: Namespace, groups: Sequence[str]) -> list[str]:
    """Return the groups to test, once it is clear that they and the donors' covariates exist."""
    for name in args.donor_covariates or []:
        column(adata.obs, name, "donor_covariates")
    listed = some(map(repr, groups), 30) or "none"
    for flag, label in [("--reference", args.reference), *(("--group", label) for label in args.group or [])]:
        if label not in groups:
            raise ValueError(f"{flag} {label!r} is not a group. The groups are: {listed}.")
    others = [group for group in groups if group != args.reference]
    if not others:
        raise ValueError(f"{args.reference!r} is the only group. Check --groupby and --subset.")
    if len(others) > 1 and not (args.group or args.all_groups):
        raise ValueError(f"There are {len(groups)} groups: {listed}. Add --all-groups, or name some with --group.")
    return args.group or others
