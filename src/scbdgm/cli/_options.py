"""The flags that commands share. One that is left out is None, so the library's default applies."""

from argparse import Action, ArgumentParser, BooleanOptionalAction
from collections.abc import Callable
from typing import Any

from ._values import condition, factor, label_or_position, number, path, separator, threads

_FROM_ZERO = number(zero=True)
_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}


def add_files(parser: ArgumentParser) -> None:
    """Add the inputs and the output folder."""
    parser.add_argument(
        "input", type=path, nargs="?", metavar="INPUT", help="raw counts: h5ad, h5mu, zarr, 10x h5, mtx folder or table"
    )
    parser.add_argument("input2", type=path, nargs="?", metavar="INPUT2", help="the counts of a second condition")
    parser.add_argument(
        "-o", "--out", type=path, required=True, metavar="DIR", help="results folder; an earlier run in it is replaced"
    )


def add_fit_options(parser: ArgumentParser, *, recipe: bool) -> list[Action]:
    """Add and return the flags that decide a fit."""
    actions: list[Action] = []
    section: Any

    def add(flag: str, metavar: str | tuple[str, ...] | None, text: str, **options: Any) -> None:
        named = {"metavar": metavar} if metavar else {}
        actions.append(section.add_argument(flag, help=text, default=None, **named, **options))

    section = parser.add_argument_group("genes and cells (a COLUMN is one of the input's obs, or of --obs)")
    add("--genes", "FILE|GENE", "a gene list, or names: CD3D,CD3E,LCK (default: the most variable)", **_SEVERAL)
    add("--n-genes", "N", "choose this many informative, well-detected genes", type=number(whole=True))
    add("--include", "FILE|GENE", "fit these genes too, beside the chosen ones: STAT1,IRF7", **_SEVERAL)
    add("--gene-symbols", "NAME", "the var column by which to find and label genes")
    add("--obs", "FILE", "a table with a row per cell; one for all inputs or one for each", type=path, **_SEVERAL)
    add("--groupby", "COLUMN", "fit a network for each group")
    add("--within", "COLUMN", "fit each label's cells apart, such as each cell type's")
    add("--labels", ("LABEL", "LABEL2"), "the conditions of two inputs (default: from the file names)", nargs=2)
    add("--sample-key", "COLUMN", "the donor of each cell")
    add("--covariates", "COLUMN", "adjust for these, such as batch or cell type", **_SEVERAL)
    add("--categorical", "COLUMN", "read these numbers as labels, such as batches 1, 2, 3", **_SEVERAL)
    add(
        "--subset",
        "COLUMN=VALUE",
        "use only these cells; repeat it to allow more values, or to require more columns",
        type=condition,
        action="append",
    )

    section = parser.add_argument_group("preprocessing")
    add("--layer", "NAME", "the layer with the counts (default: X, 'counts' or raw, whichever has them)")
    add("--library-size", "COLUMN", "each cell's total count (default: the total over all genes)")
    add("--qc", ("LOW", "HIGH"), "keep cells between these times the median size (0.05 inf)", nargs=2, type=factor)
    add("--no-qc", None, "keep cells of any library size", dest="qc", action="store_false")
    add("--no-normalize", None, "do not scale cells to one total", dest="normalize", action="store_false")
    add("--target-sum", "N|median|max", "that total (default: median)", type=number("median", "max"))
    add("--max-count", "N|auto|max", "the top level (default: auto)", type=number("auto", "max", whole=True))
    add("--min-cells", "N", "leave out genes detected in fewer cells (default: 10)", type=number(whole=True))
    add("--adjust-depth", None, "adjust for library size (default: do)", action=BooleanOptionalAction)

    section = parser.add_argument_group("model")
    add("--family", None, "negative binomial (default) or Poisson", choices=["nb", "poisson"])
    add("--dispersion", "R|auto", "the negative binomial's r (default: auto)", type=number("auto"))
    add("--loss", None, "default: score_matching", choices=["score_matching", "pseudolikelihood"])
    add("--lam", "X|auto|cv|rate", "the penalty (default: auto)", type=number("auto", "cv", "rate", zero=True))
    add("--lam-factor", "X", "multiply an auto or rate penalty; above 1 selects fewer edges", type=number())
    add("--cv-rule", None, "with --lam cv: the least loss (default), or within one error", choices=["min", "1se"])
    add("--cv-lams", "X", "with --lam cv: the penalties to try", type=_FROM_ZERO, **_SEVERAL)
    add("--max-iter", "N", "the solver's limit for each gene", type=number(whole=True))
    if recipe:
        add("--recipe", None, "take the defaults of the BRIDGE paper", choices=["paper"])

    section = parser.add_argument_group("reading --genes or --include, and --obs (needed only if a message asks)")
    add("--genes-column", "NAME|N", "the column of gene names, by label or from 0", type=label_or_position)
    add("--genes-encoding", "NAME", "as --encoding")
    add("--genes-sep", "CHAR", "as --sep", type=separator)
    add("--genes-sheet", "NAME", "as --sheet")
    add("--obs-column", "NAME", "the column of cell names")
    add("--obs-encoding", "NAME", "as --encoding")
    add("--obs-sep", "CHAR", "as --sep", type=separator)
    add("--obs-decimal", "MARK", "as --decimal", choices=[".", ","])
    add("--obs-sheet", "NAME", "as --sheet")
    return actions


def add_comparison(parser: ArgumentParser) -> None:
    """Add the options of ``tl.compare``."""
    add = parser.add_argument_group("comparison (differences are the group minus the reference)").add_argument
    add("--reference", required=True, metavar="LABEL", help="the baseline, such as the control")
    add("--group", metavar="LABEL", help="the groups to test (default: the only other one)", **_SEVERAL)
    add("--all-groups", action="store_true", help="test every other group")
    add("--donor-covariates", metavar="COLUMN", help="adjust the test for these, such as age or batch", **_SEVERAL)
    add("--no-match-depth", dest="match_depth", action="store_false", help="has no effect")
    _add_testing(add)


def add_association(parser: ArgumentParser) -> None:
    """Add the options of ``tl.associate``."""
    add = parser.add_argument_group("association").add_argument
    add("--term", required=True, help="what to test: a column, or a term of --design such as condition:sex")
    add("--design", metavar="FORMULA", help="all terms, such as '~ age + sex + batch' (default: the term alone)")
    _add_testing(add)


def add_replication(parser: ArgumentParser) -> None:
    """Add the options of ``tl.replicate``."""
    add = parser.add_argument_group("replication (columns default to the discovery's)").add_argument
    add("--discovery", type=path, required=True, metavar="H5AD", help="the result.h5ad of the first cohort")
    text = "a group or cell type of the discovery, and this cohort's name for it"
    add("--map", type=condition, metavar="THERE=HERE", help=text, **_SEVERAL)
    add("--donor-covariates", metavar="COLUMN", help="adjust the test for these (default: as there)", **_SEVERAL)


def _add_testing(add: Callable[..., Action]) -> None:
    add("--unit", choices=["cell", "donor"], help="what a replicate is (default: the donor, given --sample-key)")
    add("--paired", action=BooleanOptionalAction, help="compare each donor with itself (default: if most allow it)")
    add("--gene-sets", type=path, metavar="FILE", help="test these in place of modules: GMT, or source and target")


def add_read_options(parser: ArgumentParser) -> None:
    """Add the options of ``io.read_counts``."""
    add = parser.add_argument_group("reading the counts (a message says if one is needed)").add_argument
    add("--genes-in", choices=["rows", "columns"], help="where a table has its genes")
    add("--row-names", action=BooleanOptionalAction, help="whether a table's first column holds names")
    add("--encoding", metavar="NAME", help="the code page of text that is neither Unicode nor cp1252")
    add("--sep", type=separator, metavar="CHAR", help="a table's separator: a character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a table's decimal mark: '.' or ','")
    add("--sheet", metavar="NAME", help="the sheet of an Excel workbook (default: the first with data)")
    add("--modality", metavar="NAME", help="the part of an h5mu file (default: its RNA)")
    add("--genome", metavar="NAME", help="the genome to take from output that has several")
    add("--backed", action="store_true", help="leave the counts of an h5ad or zarr input on disk")


def add_run_options(parser: ArgumentParser) -> None:
    """Add the flags for what is reported and how the work is done."""
    add = parser.add_argument_group("output and running").add_argument
    add("--label-modules", type=path, metavar="FILE", help="label modules by these gene sets, such as a GMT file")
    add("--fdr", type=number(most=1), default=0.05, metavar="X", help="false discovery rate (default: 0.05)")
    add("--evidence", choices=["direct", "state"], help="keep only such edges in figures and graphs (default: all)")
    add("--top", type=number(whole=True), metavar="N", help="edges to draw (default: 100 or 50 a side, and all direct)")
    add("--figures", choices=["png", "pdf", "svg", "none"], default="png", help="their format (default: png)")
    add("--report", action=BooleanOptionalAction, default=True, help="write report.html (default: do)")
    add("--key", default="bridge", metavar="NAME", help="the result's name in the h5ad (default: bridge)")
    add("--n-jobs", type=threads, metavar="N", help="threads (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="compute on a Dask cluster, such as tcp://HOST:8786")
    add("--seed", type=number(whole=True, zero=True), default=0, metavar="N", help="for folds and modules (0)")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")

    add = parser.add_argument_group("reading gene sets (a message says if one is needed)").add_argument
    add("--gene-sets-column", type=label_or_position, metavar="NAME|N", help="the column that names the sets")
    add("--gene-sets-decimal", choices=[".", ","], metavar="MARK", help="as --decimal")
    add("--gene-sets-encoding", metavar="NAME", help="as --encoding")
    add("--gene-sets-sep", type=separator, metavar="CHAR", help="as --sep")
    add("--gene-sets-sheet", metavar="NAME", help="as --sheet")
