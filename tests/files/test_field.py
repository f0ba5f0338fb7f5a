"""Files that R, Stata and Excel wrote, each with its right outcome in cases.json."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

import tvhte

FOLDER = Path(os.environ.get("TVHTE_TEST_DATA", "/nonexistent"), "field").resolve()
CASES = json.loads((FOLDER / "cases.json").read_text()) if FOLDER.exists() else []
ROLES = {"unit": "id", "time": "year", "outcome": "y", "event": "g"}
# Of the cases that allow either, these are refused.
REFUSED = {"quarters_201004.csv", "never_minus_1000.csv", "stray_day.csv"}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_each_case(case):
    options = ROLES | case.get("options", {})
    if case["expect"] == "refusal" or case["file"] in REFUSED:
        assert "refusal" in case["expect"]
        with pytest.raises(tvhte.DataError, match=case.get("names", "frequency")):
            tvhte.fit(FOLDER / case["file"], **options)
        return
    result, clean = (
        tvhte.fit(FOLDER / case["file"], **options),
        tvhte.fit(FOLDER / case["like"], **ROLES),
    )
    pd.testing.assert_frame_equal(result.params, clean.params)
    pd.testing.assert_frame_equal(result.average_effects(), clean.average_effects())
