import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scbdgm.io import read_counts, read_genes, read_obs
from scbdgm.io._write_table import write_table
from scbdgm.io.text._escape import escape, unescape

AT_RISK = [
    "=1+1",
    "+x",
    "-x",
    "@x",
    "MARCH1",
    "Sept2",
    "1-Mar",
    "1/2",
    "007",
    "2310009E13",
    "TRUE",
    "NA",
    "'=x",
]
SAFE = ["CD3E", "HLA-A", "7SK", "MARCHF1", "5'UTR", "'x", "CD4/CD8"]


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_only_text_at_risk_is_escaped(tmp_path, dtype):
    df = pd.DataFrame({"gene": pd.Series(AT_RISK + SAFE, dtype=dtype), "-log10p": -0.5})
    before = df.copy()
    write_table(df, tmp_path / "t.csv")
    expected = ["gene,'-log10p", *(f"'{name},-0.5" for name in AT_RISK), *(f"{name},-0.5" for name in SAFE)]
    assert (tmp_path / "t.csv").read_text().splitlines() == expected
    pd.testing.assert_frame_equal(df, before)


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz"])
def test_our_readers_undo_the_escape(tmp_path, name):
    names = [*AT_RISK, *SAFE, "IL1β", "a;=b", 'a,"b"']
    path = tmp_path / name
    write_table(pd.DataFrame({"=c": range(len(names))}, index=pd.Index(names, name="gene")), path)
    assert read_genes(path) == names
    assert read_counts(path).to_df().to_dict("index") == {"=c": {name: i for i, name in enumerate(names)}}
    write_table(pd.DataFrame({"label": names}, index=names), path)
    assert read_obs(path)["label"].to_dict() == {name: name for name in names}


def test_row_numbers_are_left_out_and_utf8_is_marked(tmp_path):
    write_table(pd.DataFrame({"gene": ["β", None], "n": [1, 2]}, index=[4, 9]), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes() == "gene,n\nβ,1\n,2\n".encode("utf-8-sig")


@given(st.text("'=+-@ \t1.eMar", max_size=6) | st.text())
def test_escape_is_reversible_and_leaves_no_formula(text):
    assert unescape(escape(text)) == text
    assert not escape(text).startswith(tuple("=+-@\t\r"))
