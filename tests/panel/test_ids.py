"""Ids are shown as their users know them."""

import pandas as pd
import pytest

from tvhte.panel.ids import are_county_codes, id_texts


@pytest.mark.parametrize("kind", [int, float, str])
def test_real_counties_get_their_leading_zero_back(real_data, kind):
    codes = pd.read_csv(real_data / "events/medicaid_mortality.csv")["County Code"].dropna()
    ids = pd.Index(codes.astype(int).unique()).astype(kind)
    assert list(id_texts(ids[:2], ids)) == ["01001", "01003"]
    assert set(id_texts(ids, ids).str.len()) == {5}


@pytest.mark.parametrize(
    "ids",
    [range(1001, 1400), range(1, 200, 2), range(1001, 60_000, 1000), [1001, 1003], ["a"] * 30],
)
def test_other_ids_stay_as_they_are(ids):
    assert not are_county_codes(ids := pd.Index(ids))
    assert list(id_texts(ids, ids)) == list(map(str, ids))
