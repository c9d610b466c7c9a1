"""Rewords the library's messages, which name Python arguments, for the command line."""

import re
import shlex

READ_OPTIONS = ("backed", "genome", "genes_in", "row_names", "encoding", "sep", "decimal")
# Arguments of `tl.bridge` that a flag of the same name passes on unchanged.
FIT_OPTIONS = (
    *("gene_symbols", "layer", "groupby", "sample_key", "covariates", "library_size"),
    *("qc", "normalize", "target_sum", "max_count", "min_cells", "adjust_depth"),
    *("family", "dispersion", "loss", "lam", "lam_factor", "cv_rule", "cv_lams", "max_iter", "recipe"),
)
_SAME = (
    *READ_OPTIONS,
    *FIT_OPTIONS,
    "genes",
    "categorical",
    "group",
    "reference",
    "unit",
    "key",
    "n_jobs",
    "fdr",
    "top",
)
_FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME} | {"key_added": "--key", "mask_obs": "--subset"}
_PHRASES = {
    "`get.genes`": "genes.csv",
    "`get.rewiring`": "rewiring.csv",
    "`scbdgm.tl.bridge`": "`scbdgm fit`",
    "`tl.bridge`": "`scbdgm fit`",
    "`pl.compare` can still draw": "`scbdgm fit` still draws",
    "`adata.obs`": "the cell annotations (obs)",
    "`adata.var`": "the gene annotations (var)",
    "pass the whole object with": "pass the file of all genes with",
    "such names, a boolean mask, or": "such names, or",
    "not in mask_obs": "not in --subset",
    "Use `io.write_csv`.": "Rename them.",
}
_VALUE = r"""'[^']*'|"[^"]*"|True|False|\d+(?:\.\d+)?"""
_ARGUMENT = re.compile(rf"`(\w+)(?:(=)({_VALUE})?)?`|(?<!\S)(\w+)(=)({_VALUE}|(?=[\s.,]|$))")
_IGNORED = re.compile(r"(?<= input: )\w+(, \w+)*$")


def as_flags(message: str, table: str | None = None) -> str:
    """Replace arguments by flags. ``table`` is ``"genes"`` or ``"obs"`` if the message is about that flag's file."""
    flags = _FLAGS | {name: f"--{table}-{name}" for name in ("column", "encoding", "sep", "decimal") if table}

    def reword(match: re.Match[str]) -> str:
        name, value = match[1] or match[4], match[3] or match[6]
        if name not in flags:
            return match[0]
        if value == "False":
            return flags[name].replace("--", "--no-")
        if not value or value == "True":
            return flags[name]
        text = value[1:-1] if value[0] in "'\"" else value
        return f"{flags[name]} {repr(text) if text in '.,' else shlex.quote(text)}"

    for phrase, instead in _PHRASES.items():
        message = message.replace(phrase, instead)
    message = _IGNORED.sub(lambda names: ", ".join(flags.get(name, name) for name in names[0].split(", ")), message)
    return _ARGUMENT.sub(reword, message)
