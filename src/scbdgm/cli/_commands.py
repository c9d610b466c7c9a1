"""What each command computes."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import pandas as pd
from anndata import AnnData

from .. import datasets, get, tl
from .._input._columns import as_labels, column
from .._messages import logger, some, spelt_by
from .._store import latest_comparisons, read_study, result_keys
from .._types import Client
from ._flags import FIT_OPTIONS, Flags
from ._h5ad import check_can_be_saved
from ._inputs import Inputs, make_categorical, read_given_sets, read_input, read_inputs

_COMPILING = "The first run after installing compiles for about half a minute."


@dataclass(frozen=True)
class Outcome:
    """An AnnData, and the keys under which it holds the networks and the comparison to write."""

    adata: AnnData
    fit_key: str
    comparison_key: str | None = None
    groups: Sequence[str] = ()

    def overview(self, fdr: float) -> pd.DataFrame:
        """Return the rows of this run's comparison, without the earlier ones of a saved fit."""
        key = self.comparison_key or self.fit_key
        _, latest = latest_comparisons(read_study(self.adata, key).select())[0]
        table = get.overview(self.adata, reference=latest.reference, unit=latest.unit, fdr=fdr, key=key)
        return table[table["group"].isin(self.groups)]


def demo(args: Namespace) -> Outcome:
    """Fit the best detected genes of the example data, then compare two of its cell types."""
    logger.info("Fitting gene networks to 700 blood cells (PBMC, from 10x Genomics).\n%s", _COMPILING)
    # The steps of the fit are no news here. `printing_messages` undoes this.
    logger.setLevel("WARNING")
    adata = datasets.pbmc68k_reduced()
    tl.bridge(adata, (adata.to_df() > 0).sum().nlargest(100).index)  # 700 cells have little power for rarer genes
    tl.modules(adata)
    types = ["CD14+ Monocyte", "Dendritic"]
    is_compared = adata.obs["cell_type"].isin(types)
    tl.bridge(adata, n_genes=100, groupby="cell_type", mask_obs=is_compared, key_added="cell_types")
    tl.compare(adata, *types, unit="cell", key="cell_types")
    return Outcome(adata, args.key, "cell_types", types[:1])


def fit(args: Namespace) -> Outcome:
    """Read the inputs, fit them and find modules."""
    label_sets = read_given_sets(args.label_modules, args)
    with _cluster(args.scheduler) as client:
        adata = _fitted(read_inputs(args), args, client)
    tl.modules(adata, key=args.key, rng=args.seed)
    _label_modules(adata, label_sets, args)
    return Outcome(adata, args.key)


def compare(args: Namespace) -> Outcome:
    """Compare groups of a saved fit, or of a new one. A misspelt label or a bad file must not cost a fit."""
    gene_sets, label_sets = read_given_sets(args.gene_sets, args), read_given_sets(args.label_modules, args)
    with _cluster(args.scheduler) as client:
        if args.fits:
            inputs = read_inputs(args)
            labels = as_labels(column(inputs.adata.obs, inputs.options["groupby"], "groupby"))[
                inputs.options["mask_obs"]
            ]
            groups = _check_comparison(inputs.adata, args, list(labels.remove_unused_categories().categories))
            adata = _fitted(inputs, args, client)
        else:
            adata = read_input(args.input, args)
            groups = _check_comparison(adata, args, _saved_groups(adata, args))
            make_categorical(adata, args)
            check_can_be_saved(adata)
        logger.info("Comparing %s with %s.", some(groups), args.reference)
        test = {"gene_sets": gene_sets, "covariates": args.donor_covariates, "unit": args.unit}
        running = {"key": args.key, "n_jobs": args.n_jobs, "client": client, "rng": args.seed}
        with spelt_by(Flags(covariates="--donor-covariates")):
            tl.compare(adata, groups, args.reference, match_depth=args.match_depth, **test, **running)
    _label_modules(adata, label_sets, args)
    return Outcome(adata, args.key, args.key, groups)


COMMANDS = {"demo": demo, "fit": fit, "compare": compare}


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


def _fitted(inputs: Inputs, args: Namespace, client: Client | None) -> AnnData:
    options = {name: value for name in FIT_OPTIONS if (value := getattr(args, name)) is not None} | inputs.options
    check_can_be_saved(inputs.adata)
    logger.info("Fitting. %s", _COMPILING)
    tl.bridge(inputs.adata, key_added=args.key, n_jobs=args.n_jobs, client=client, rng=args.seed, **options)
    return inputs.adata


def _label_modules(adata: AnnData, gene_sets: pd.DataFrame | None, args: Namespace) -> None:
    if gene_sets is None:
        return
    try:
        tl.label_modules(adata, gene_sets, fdr=args.fdr, key=args.key)
    except ValueError as error:  # such as another species' names, which is no reason to lose the fit
        logger.warning("The modules are not labelled: %s", error)


def _saved_groups(adata: AnnData, args: Namespace) -> list[str]:
    if not result_keys(adata):
        raise ValueError(f"{args.input} holds no saved fit. To fit first, add --groupby COLUMN or a second input.")
    subsets = read_study(adata, args.key).select()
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
