"""Columns of `obs` as other tools leave them: gaps spelt as text, codes as numbers, numbers as text."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy import PANEL, assert_same

import scbdgm as bd
from scbdgm._input._labels import as_covariate, as_fitted, as_grouping, interpreted

pytestmark = pytest.mark.filterwarnings("error")


def series(values, dtype=None):
    return pd.Series(values, name="mine", dtype=dtype)


@pytest.mark.parametrize("gap", ["nan", "NaN", "<NA>", "NaT", "#N/A", " nan", b"nan", "", None, -(2**31)])
@pytest.mark.parametrize("convert", [as_grouping, as_covariate])
def test_sure_gaps_are_missing(convert, gap):
    labels = convert(series(["a", gap, "b"], object))
    assert labels.isna().tolist() == [False, True, False]
    assert sorted(labels.cat.categories) == ["a", "b"]


@pytest.mark.parametrize("label", ["None", "NA", "n/a", "null", "Nan", "unknown"])
def test_possible_gaps_stay_and_are_named(label):
    with pytest.warns(UserWarning, match=rf"obs\['mine'\] labels 2 cells '{label}'"):
        assert as_grouping(series([label, "drug", label])).tolist() == [label, "drug", label]


def test_labels_that_differ_in_spaces_stay_apart(caplog):
    assert as_grouping(series(["ctrl", "ctrl ", "stim"])).nunique() == 3
    assert "'ctrl', 'ctrl '" in caplog.text


@pytest.mark.parametrize("spelling", ["{:.1f}%", "{:.1f} %", "{:.1f}", " {:.3e}", "comma"])
@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_measurements_as_text_are_numbers(spelling, dtype, caplog):
    numbers = np.arange(60) / 10
    texts = [f"{one:.1f}%".replace(".", ",") if spelling == "comma" else spelling.format(one) for one in numbers]
    np.testing.assert_allclose(as_covariate(series([*texts, "NA", None], dtype)), [*numbers, np.nan, np.nan])
    assert "obs['mine'] holds numbers as text" in caplog.text


@pytest.mark.parametrize(
    ("values", "is_number", "remark"),
    [
        (series(np.arange(8, dtype=np.int32)), True, "8 different whole numbers"),
        (series(np.arange(1.0, 90)), True, "89 different whole numbers"),
        (series([0, 1]), True, ""),
        (series(np.arange(90) * 7), True, ""),
        (series(np.arange(8) / 3), True, ""),
        (series(np.arange(90) / 7, "category"), False, ""),
        (series([str(cluster) for cluster in range(90)]), False, ""),
        (series([f"{cluster},1" for cluster in range(90)]), False, ""),
        (series([str(100 + 7 * donor) for donor in range(90)]), False, "adjusted for as a category"),
        (series(["0.5%", "2%", "10%"]), False, "adjusted for as a category"),
    ],
)
def test_what_a_covariate_is_taken_for(values, is_number, remark, caplog):
    assert pd.api.types.is_float_dtype(as_covariate(values)) == is_number
    assert remark in caplog.text
    assert ("mine" in caplog.text) == bool(remark)


@given(st.lists(st.text("abc12._", min_size=1, max_size=3), min_size=1))
def test_ordinary_labels_are_kept_and_obs_is_not_changed(labels):
    obs = pd.DataFrame({"donor": labels}, index=["same"] * len(labels))
    before = obs.copy()
    assert interpreted(obs, ["donor", None], ["donor"])["donor"].tolist() == labels
    pd.testing.assert_frame_equal(obs, before)


def test_a_stored_fit_keeps_its_reading(caplog):
    obs = pd.DataFrame({"donor": ["a", "nan"] * 20, "mito": [f"{n}%" for n in range(40)], "batch": ["x"] * 39 + [None]})
    found = as_fitted(obs, np.arange(40) < 39, "donor", ["mito", "batch"])
    assert found["donor"].tolist() == obs["donor"].tolist()
    assert found["mito"].tolist() == list(range(40))
    assert not caplog.text
    with pytest.raises(ValueError, match=r"obs\['batch'\] has lost its values for 1 of"):
        as_fitted(obs, np.ones(40, bool), "donor", ["batch"])


def test_a_study_is_the_same_with_its_columns_as_text(cells):
    cells.obs["mito"] = np.random.default_rng(0).integers(0, 200, 480) / 10
    cells.obs.loc[cells.obs_names[:10], "donor"] = cells.obs.loc[cells.obs_names[10:14], "condition"] = np.nan
    spelt = cells.copy()
    for name, suffix in (("donor", ""), ("condition", ""), ("mito", "%")):
        spelt.obs[name] = [f"{value}{suffix}" for value in cells.obs[name]]
    for adata in (cells, spelt):
        with pytest.warns(UserWarning, match=r"Left out (10|4) of 480 cells: no value in obs\['(donor|condition)'\]"):
            bd.tl.bridge(adata, PANEL, groupby="condition", sample_key="donor", covariates="mito")
        bd.tl.compare(adata, "stim", "ctrl")
    assert spelt.obs["bridge_used"].sum() == 466
    assert spelt.obs["donor"].iloc[0] == "nan"
    assert_same(bd.get.differences(spelt), bd.get.differences(cells))
