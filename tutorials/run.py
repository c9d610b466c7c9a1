"""Execute the tutorials with this interpreter, and fail if any of them does."""

import argparse
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

TUTORIALS = Path(__file__).resolve().parent
CELL_TIMEOUT_SECONDS = 600  # the first fit and the first UMAP compile
WIDGET = "application/vnd.jupyter.widget-view+json"
WARNING = re.compile(r"(?ms)^\S+\.py:\d+: (\w*Warning: .*?\n)  [^\n]*\n")
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def execute(notebook):
    """Run the cells in an empty folder, so that none can lean on the checkout."""
    # With no folders to search, "python3" is this interpreter and not a kernel that the user has registered.
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, km=manager, timeout=CELL_TIMEOUT_SECONDS, coalesce_streams=True)
    with tempfile.TemporaryDirectory() as folder:
        if os.name == "posix":  # a socket in this private folder, in place of unencrypted TCP
            manager.transport, manager.ip = "ipc", str(Path(folder, "kernel"))
        client.execute(cwd=folder, cleanup_kc=True)


def clean(notebook):
    """Drop timings, progress bars, the description of the interpreter and the place from which a warning came."""
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if WIDGET not in output.get("data", {})]
            for output in cell.outputs:
                if output.get("name") == "stderr":
                    output.text = WARNING.sub(r"\1", output.text)


def lines_with_local_paths(notebook):
    """Find output that names a folder of this machine."""
    folders = [f"{folder}{os.sep}" for folder in (Path.home(), TUTORIALS.parent, sys.prefix, tempfile.gettempdir())]
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    texts = (output.get("text") or output.get("data", {}).get("text/plain", "") for output in outputs)
    return [line for text in texts for line in text.splitlines() if any(folder in line for folder in folders)]


def run(path, *, save):
    """Execute one notebook, and return what went wrong, if anything."""
    notebook = nbformat.read(path, as_version=4)
    try:
        execute(notebook)
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        return str(error)
    if save:
        clean(notebook)
        if lines := lines_with_local_paths(notebook):
            return "\n".join(["Not saved, because these outputs hold a local path:", *lines])
        nbformat.write(notebook, path)
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all tutorials")
    parser.add_argument("--save", action="store_true", help="store the cleaned outputs, which the documentation shows")
    options = parser.parse_args()
    paths = options.notebooks or sorted(TUTORIALS.glob("*.ipynb"))
    if not paths:
        parser.error(f"there are no notebooks in {TUTORIALS}")
    if missing := [str(path) for path in paths if not path.is_file()]:
        parser.error(f"no such notebook: {', '.join(missing)}")

    failed = False
    for path in paths:
        start = time.perf_counter()
        problem = run(path, save=options.save)
        print(
            f"{path.name}: {'ok' if problem is None else 'FAILED'} in {time.perf_counter() - start:.0f} s", flush=True
        )
        if problem is not None:
            print(problem, file=sys.stderr)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
