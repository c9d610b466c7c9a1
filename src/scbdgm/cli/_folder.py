"""The output folder, which holds the files of one run and never harms any other file."""

import json
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ._interrupts import on_interrupt

RECORD = "run.json"
# Every name that some run may write, in any letter case because some file systems ignore it.
_RESERVED = re.compile(
    r"run\.json|result\.h5ad|report\.html"
    r"|(summary|edges|pooled_edges|genes|hubs|modules|membership)\.csv"
    r"|(findings|overview|module_differences|module_links|rewiring|ties|differences|donor_values)\.csv"
    r"|replication_(findings|edges|modules|networks)\.csv"
    r"|(network(_.*)?|differences(__.*)?)\.graphml"
    r"|(network|hubs|cv|modules|overview|rewiring|compare|agreement|differences|volcano|donors)(__.*)?\.(png|pdf|svg)"
    r"|(power|replication)\.(png|pdf|svg)",
    re.IGNORECASE,
)


class OutputFolder:
    """A folder for results. Its ``run.json`` lists the files that the next run may replace."""

    def __init__(self, path: Path, *, inputs: Sequence[Path]) -> None:
        self.name = path
        self.path = Path(os.path.realpath(path))
        self.inputs = [source for source in inputs if source.exists()]  # the readers report the others

    def check(self) -> list[Path]:
        """Refuse a folder that cannot safely take the results; return the files of an earlier run."""
        present = [folder for folder in (self.path, *self.path.parents) if os.path.lexists(folder)]
        for source in self.inputs:
            if _is_among(source, present):
                raise ValueError(f"--out {self.name} is, or lies inside, the input {source}. Choose another folder.")
        if not present[0].is_dir():
            raise ValueError(f"--out must be a folder, and {present[0]} is none. Choose another name.")
        try:
            with tempfile.TemporaryDirectory(prefix=".scbdgm-", dir=present[0]) as trial:
                Path(trial, self.path.relative_to(present[0])).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"Cannot write to {self.name}: {error.strerror}. Choose another --out.") from error

        taken = sorted(file for file in self.path.glob("*") if _RESERVED.fullmatch(file.name))
        for source in self.inputs:
            if _is_among(source, taken):
                raise ValueError(f"Results in {self.name} would replace the input {source}. Choose another --out.")
        recorded = self._recorded()
        if foreign := [file.name for file in taken if file.name not in recorded or file.is_dir()]:
            raise ValueError(
                f"{self.name} holds files that are named like results but come from no run there: "
                f"{', '.join(foreign)}. Move them, or choose another --out."
            )
        return taken

    @contextmanager
    def replacing(self, command: str, messages: list[str]) -> Iterator[Path]:
        """Yield an empty folder, whose files take the place of the earlier run's once the block succeeds."""
        with self._staging() as staging:
            yield staging
            files = sorted(file.name for file in staging.iterdir())
            record = {"program": "scbdgm", "command": command, "files": files, "messages": messages}
            (staging / RECORD).write_text(json.dumps(record, indent=2) + "\n")
            earlier = self.check()  # again, for the fit may have taken hours
            # In this order even a killed process leaves the files of one run only, all of them on record.
            with on_interrupt(lambda: None):
                for file in earlier:
                    if file.name != RECORD:
                        file.unlink()
                for file_name in (RECORD, *files):
                    (staging / file_name).replace(self.path / file_name)

    @contextmanager
    def _staging(self) -> Iterator[Path]:
        """Yield a hidden folder. After a failure it is gone, as are the folders that were made to hold it."""
        from ..io._atomic import NO_ROOM, scratch_folder  # `check` must not wait for the libraries that `io` loads

        new_folders = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with scratch_folder(self.path) as staging:
                yield staging
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            remedy = "No file there was replaced. Free some space, or choose" if error.errno in NO_ROOM else "Choose"
            raise ValueError(f"Cannot write to {self.name}: {cause}. {remedy} another --out.") from error
        finally:
            with suppress(OSError):  # they stay if they hold anything
                for folder in new_folders:
                    folder.rmdir()

    def _recorded(self) -> list[str]:
        try:
            record = json.loads((self.path / RECORD).read_bytes())
            return [RECORD, *record["files"]] if record["program"] == "scbdgm" else []
        except (OSError, ValueError, LookupError, TypeError):
            return []


def _is_among(source: Path, others: Sequence[Path]) -> bool:
    """Go by identity on disk, which sees through links of both kinds."""
    return any(other.exists() and other.samefile(source) for other in others)
