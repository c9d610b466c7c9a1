"""A message must name arguments through `arg` and functions through `func`, or the command cannot respell them."""

import ast
import re
from pathlib import Path

import pytest

import scbdgm
from scbdgm.cli._flags import FLAGS, FUNCTIONS

PACKAGE = Path(scbdgm.__file__).parent
ARGUMENT = "|".join([*FLAGS, "column"])
FUNCTION = "|".join(map(re.escape, FUNCTIONS))
# Double backticks and roles, as in :func:`tl.bridge`, belong to the text of parameters.
LITERAL = re.compile(
    rf"(?<![`:])`(?:(?:{ARGUMENT})(?:=[^`]*)?|(?:scbdgm\.)?(?:{FUNCTION}))`|(?<!\S)(?:{ARGUMENT})=(?!=)"
)


def literal_names(source):
    """Return the line and text of each name that a string other than a docstring spells out."""
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    strings = [node for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    return [(node.lineno, name) for node in strings if node not in docstrings for name in LITERAL.findall(node.value)]


@pytest.mark.parametrize("message", ["Pass `layer`.", "Use `qc=False`.", "Use lam='cv'.", "Run `scbdgm.tl.bridge`."])
def test_the_scan_finds_messages_and_spares_docstrings(message):
    assert literal_names(f"warn(f{message + ' {more}'!r})")
    assert not literal_names(repr(message))


def test_no_message_spells_out_what_has_a_flag():
    only_for_python = {"sim", "_estimator.py"}
    files = [file for file in PACKAGE.rglob("*.py") if not only_for_python & set(file.relative_to(PACKAGE).parts)]
    found = {str(file.relative_to(PACKAGE)): literal_names(file.read_text(encoding="utf-8")) for file in files}
    assert len(found) > 50
    assert not {file: names for file, names in found.items() if names}
