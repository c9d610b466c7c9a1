"""The pages show the saved benchmark tables, and nothing stands in for one."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", [*ROOT.glob("docs/*.md"), *ROOT.glob("benchmarks/*.md")], ids=lambda page: page.name)
def test_tables_are_the_saved_ones(page):
    text = page.read_text(encoding="utf-8")
    assert "{include} ../benchmarks" not in text
    for name, shown in re.findall(r"(?s)<!-- table: (\S+) -->(.*?)<!-- end -->", text):
        assert shown.strip().startswith("|"), name
        assert shown.strip() == (ROOT / "benchmarks/results" / f"{name}.md").read_text(encoding="utf-8").strip()
