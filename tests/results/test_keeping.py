"""A result stays as it is, and can be saved without what it does not use."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, flexible, forecast, two_way, with_effect

import tvhte

DATA = with_effect(two_way(150)).query("unit != 0 or time > 3")
pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")


def public_values(result):
    values = {name: getattr(result, name) for name in dir(result) if name[0] != "_"}
    for name in ("average_effects", "event_study", "event_study_covariance", "tests", "spread"):
        values |= {name: values[name]()} if name in values else {}
    return {name: x for name, x in values.items() if isinstance(x, pd.DataFrame | list)}


@pytest.mark.parametrize("result_type", ["fit", "forecast", "posterior", "twfe"])
def test_editing_what_a_result_returns_leaves_it_alone(result_type):
    make = {"twfe": lambda x: tvhte.twfe(x, **COLUMNS), "forecast": forecast}.get(
        result_type, flexible
    )
    result = make(DATA).posterior() if result_type == "posterior" else make(DATA)
    before = {name: repr(value) for name, value in public_values(result).items()}
    assert len(before) >= 5
    for value in public_values(result).values():
        if isinstance(value, list):
            value.append("Edited.")
        else:
            value.iloc[:, 0] = value.iloc[::-1, 0].to_numpy()
            value.index.names = [f"edited {k}" for k in range(value.index.nlevels)]
            value["mine"] = 1
    assert {name: repr(value) for name, value in public_values(result).items()} == before


def test_each_outcome_in_a_table_has_its_own_decimals():
    fits = {str(k): flexible(DATA.assign(outcome=DATA["outcome"] * k)) for k in (1e4, 1e-2, 1e-6)}
    cells = tvhte.table(fits).frame
    for name, result in fits.items():
        expected = result.average_effects()["total"][0], result.params["estimate"]["sigma2_u"]
        shown = cells[name][["Total effect at 0", "sigma2_u"]].str.split().str[0]
        np.testing.assert_allclose(shown.str.replace(",", "").astype(float), expected, rtol=0.01)


@pytest.mark.parametrize("from_file", [False, True])
def test_a_fit_can_be_saved_without_the_columns_that_it_does_not_use(tmp_path, from_file):
    data = DATA.assign(diagnosis="a private matter", size=DATA["unit"] % 2, c=DATA["unit"] % 30)
    data.to_csv(tmp_path / "data.csv")
    result = flexible(tmp_path / "data.csv" if from_file else data, cluster="c")
    result.tests()
    assert b"a private matter" in pickle.dumps(result)
    saved = pickle.dumps(result.without_unused_columns(keep="size"))
    assert b"a private matter" not in saved
    assert b"diagnosis" not in saved
    loaded = pickle.loads(saved)
    assert str(loaded) == str(result)
    pd.testing.assert_frame_equal(loaded.average_effects("size"), result.average_effects("size"))
    pd.testing.assert_frame_equal(loaded.compare(sample="full"), result.compare(sample="full"))
    assert len(result.average_effects("diagnosis"))  # the fit itself still has them all
