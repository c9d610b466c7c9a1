"""The flags that stand for the library's arguments, and how messages spell them."""

import shlex

from .._messages import Spelling

READ_OPTIONS = ("backed", "genome", "genes_in", "row_names", "encoding", "sep", "decimal", "sheet", "modality")
# Arguments of `tl.bridge` that a flag of the same name passes on unchanged.
FIT_OPTIONS = (
    *("n_genes", "gene_symbols", "layer", "groupby", "within", "sample_key", "covariates", "library_size"),
    *("qc", "normalize", "target_sum", "max_count", "min_cells", "adjust_depth"),
    *("family", "dispersion", "loss", "lam", "lam_factor", "cv_rule", "cv_lams", "max_iter", "recipe"),
)
_OTHERS = (
    *("genes", "include", "categorical", "key", "n_jobs", "fdr", "evidence", "top"),
    *("group", "reference", "gene_sets", "donor_covariates", "unit", "paired", "match_depth", "term", "design"),
)
FLAGS = {name: "--" + name.replace("_", "-") for name in (*READ_OPTIONS, *FIT_OPTIONS, *_OTHERS)}
FLAGS |= {"key_added": "--key", "mask_obs": "--subset", "rng": "--seed", "client": "--scheduler"}
FUNCTIONS = {"tl.bridge": "`scbdgm fit`", "tl.compare": "`scbdgm compare`", "tl.associate": "`scbdgm associate`"}
FUNCTIONS |= {"tl.replicate": "`scbdgm replicate`"}
FUNCTIONS |= {"pp.select_genes": "--n-genes"}
FUNCTIONS |= {
    f"get.{table}": f"{table}.csv" for table in ("genes", "summary", "overview", "rewiring", "ties", "module_links")
}


class Flags(Spelling):
    """Spells arguments as flags. ``renamed`` holds those that have another flag in one call."""

    def __init__(self, **renamed: str) -> None:
        self.flags = FLAGS | renamed

    def argument(self, name: str, value: object) -> str:
        """Return the flag with its value, as it is typed in a shell."""
        if (flag := self.flags.get(name)) is None:
            return super().argument(name, value)
        if value is ... or value is True:
            return flag
        if value is False:
            return flag.replace("--", "--no-")
        if value is None:
            return f"no {flag}"
        words = map(str, value if isinstance(value, tuple | list) else [value])
        # A bare decimal mark would read as the sentence's punctuation.
        return " ".join([flag, *(repr(word) if word in ".," else shlex.quote(word) for word in words)])

    def function(self, name: str) -> str:
        """Return the command or the output file that stands for a function."""
        return FUNCTIONS.get(name) or super().function(name)
