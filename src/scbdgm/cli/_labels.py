"""Names two conditions after their files."""

import os
import re
from pathlib import Path

_SUFFIXES = re.compile(r"(?<=.)(\.(h5ad|h5|zarr|mtx|csv|tsv|txt|tab))?(\.gz)?$", re.IGNORECASE)
# What Cell Ranger calls its files and folders says nothing of the sample.
_CELL_RANGER = re.compile(
    r"(^|[_.-])((sample_)?(filtered|raw)_(feature|gene)_bc_matri(x|ces)(_h5)?|matrix)$|^(outs|count)$"
)


def labels_from_paths(first: Path, second: Path) -> list[str]:
    """Return the file names without suffixes or, if those are equal, the nearest folders that differ."""
    for one, other in zip(_names(first), _names(second), strict=False):
        if one != other:
            return [one, other]
    raise ValueError(
        f"the names of {first} and {second} do not tell two conditions apart. Pass two different inputs, "
        "and name them with --labels."
    )


def _names(path: Path) -> list[str]:
    # Links are not followed: a link's name is the one that the user chose.
    *folders, name = Path(os.path.abspath(path)).parts  # noqa: PTH100
    names = [_SUFFIXES.sub("", name, count=1), *reversed(folders[1:])]
    return [short for name in names if (short := _CELL_RANGER.sub("", name).strip())]
