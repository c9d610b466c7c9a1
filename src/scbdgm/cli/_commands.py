"""What each command computes."""

from argparse import Namespace
from collections.abc import Sequence

from anndata import AnnData

from .. import _store, datasets, tl
from .._messages import logger, some
from ..pp._columns import as_labels, column
from ._flags import FIT_OPTIONS
from ._h5ad import check_can_be_saved
from ._inputs import Study, read_input, read_study

_COMPILING = "The first run after installing compiles for about half a minute."


def demo(args: Namespace) -> AnnData:
    """Fit the best detected genes of the example data: 700 cells have little power for rarer ones."""
    logger.info("Fitting a gene network to 700 blood cells (PBMC, from 10x Genomics).\n%s", _COMPILING)
    # The report says what was left out, and the rest is no news here. `printing_messages` undoes this.
    logger.setLevel("WARNING")
    adata = datasets.pbmc68k_reduced()
    tl.bridge(adata, (adata.to_df() > 0).sum().nlargest(100).index)
    return adata


def fit(args: Namespace) -> AnnData:
    """Read the inputs and fit them."""
    return _fitted(read_study(args), args)


def compare(args: Namespace) -> AnnData:
    """Compare two groups of a saved fit, or of a new one."""
    if args.fits:
        study = read_study(args)
        labels = as_labels(column(study.adata.obs, study.options["groupby"], "groupby"))
        # A misspelt label should not cost a fit.
        group = _choose_group(args, list(labels[study.options["mask_obs"]].remove_unused_categories().categories))
        adata = _fitted(study, args)
    else:
        adata = read_input(args.input, args)
        group = _choose_group(args, _saved_groups(adata, args))
        check_can_be_saved(adata)
    logger.info("Comparing %s with %s.", group, args.reference)
    options = {"unit": args.unit, "match_depth": args.match_depth, "n_jobs": args.n_jobs, "rng": args.seed}
    tl.compare(adata, group, args.reference, key=args.key, **options)
    return adata


COMMANDS = {"demo": demo, "fit": fit, "compare": compare}


def _fitted(study: Study, args: Namespace) -> AnnData:
    options = {name: value for name in FIT_OPTIONS if (value := getattr(args, name)) is not None} | study.options
    check_can_be_saved(study.adata)
    logger.info("Fitting. %s", _COMPILING)
    tl.bridge(study.adata, key_added=args.key, n_jobs=args.n_jobs, rng=args.seed, **options)
    return study.adata


def _saved_groups(adata: AnnData, args: Namespace) -> list[str]:
    if not any(map(_store.is_result, adata.uns.values())):
        raise ValueError(f"{args.input} holds no saved fit. To fit first, add --groupby COLUMN or a second input.")
    result = _store.read(adata, args.key)
    if not result.grouped:
        raise ValueError(f"The fit in {args.input} has one network. Add --groupby COLUMN to fit groups to compare.")
    return [network.group for network in result.networks]


def _choose_group(args: Namespace, groups: Sequence[str]) -> str:
    listed = some(map(repr, groups), 30) or "none"
    for flag, label in (("--reference", args.reference), ("--group", args.group)):
        if label is not None and label not in groups:
            raise ValueError(f"{flag} {label!r} is not a group. The groups are: {listed}.")
    others = [group for group in groups if group != args.reference]
    if not others:
        raise ValueError(f"{args.reference!r} is the only group. Check --groupby and --subset.")
    if args.group is None and len(others) > 1:
        raise ValueError(f"There are {len(groups)} groups: {listed}. Name the one to test with --group.")
    return others[0] if args.group is None else args.group
