"""Tables as statistical agencies publish them, and the advice on those that need an option."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import COLUMNS, build_panel, two_way, with_effect

import tvhte
from tvhte.config.draft import draft_config
from tvhte.files.file import PeriodOptions


def forecast(data, **options):
    return tvhte.fit(data, **COLUMNS, estimator="forecast", **options)


DATA = with_effect(two_way(40, 14, (8, np.inf))).eval("outcome = outcome + 20").round(3)
DAYS = pd.date_range("2018-01-31", periods=14, freq="ME")
START = np.where(np.arange(40) % 2, "", "2018-09-01")
EXPECTED = forecast(DATA).overall_effect()["estimate"]
pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")


def is_the_clean_fit(fit):
    return fit.overall_effect()["estimate"] == pytest.approx(EXPECTED, rel=1e-9)


def wide(path, headers):
    table = DATA.pivot(index="unit", columns="time", values="outcome").set_axis(headers, axis=1)
    table.assign(event=START).to_csv(path)
    return path


def draft(path, **options):
    return draft_config(tvhte.File(path, **options), PeriodOptions())


@pytest.mark.long
@pytest.mark.parametrize("stem", ["", "outcome ", "outcome_"])
@pytest.mark.parametrize(
    "form",
    [
        *("%b %Y", "%B %Y", "%b-%y", "%b. %Y", "%Y %b", "%b_%Y", "%m/%Y", "%Y-%m"),
        *("%-m/%-d/%y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%Y/%m/%d"),
    ],
)
def test_any_label_of_a_month_may_head_a_column(tmp_path, stem, form):
    path = wide(tmp_path / "wide.csv", stem + DAYS.strftime(form))
    assert is_the_clean_fit(forecast(path))
    (entry,) = yaml.safe_load(draft(path))["datasets"].values()
    assert (entry["unit"], entry["outcome"], entry["event"]) == ("unit", "outcome", "event")


@pytest.mark.parametrize("mark", ["(p)", " (P)", " [r]", "*"])
@pytest.mark.parametrize("form", ["%b-%y", "%Y-%m", "%YM%m"])
@pytest.mark.parametrize("layout", ["long", "wide"])
def test_a_preliminary_period_is_read_with_a_note(tmp_path, layout, form, mark):
    labels = DAYS.strftime(form) + np.where(np.arange(14) == 13, mark, "")
    long = DATA.assign(time=labels[DATA["time"]], event=START[DATA["unit"]])
    fit = forecast(long if layout == "long" else wide(tmp_path / "wide.csv", labels))
    assert is_the_clean_fit(fit)
    assert any(f"mark after {labels[-1]!r}" in note for note in fit.notes)


def test_an_unreadable_label_is_cited_alone_or_named_among_the_headers(tmp_path):
    labels = DAYS.strftime("%b-%y") + np.where(np.arange(14) == 13, " so far", "")
    with pytest.raises(tvhte.DataError, match="Feb-19 so far") as caught:
        forecast(DATA.assign(time=labels[DATA["time"]], event=START[DATA["unit"]]))
    assert "Jan-18" not in str(caught.value)
    notes = forecast(wide(tmp_path / "wide.csv", labels)).notes
    assert any("'Feb-19 so far' begin like those of the periods" in note for note in notes)


@pytest.mark.parametrize(
    ("form", "flags"), [("{} e", ["e"]), ("{} bp", ["bp"]), ("{}(P)", ["P"]), ("{}*", ["*"])]
)
def test_flagged_numbers_are_not_offered_as_missing(tmp_path, form, flags):
    data, path = DATA.astype({"outcome": object}), tmp_path / "flagged.csv"
    data.loc[:4, "outcome"] = data.loc[:4, "outcome"].map(form.format)
    data.to_csv(path, index=False)
    with pytest.raises(tvhte.DataError, match="flagged") as caught:
        forecast(path)
    assert f"flags={flags}" in str(caught.value)
    assert "missing" not in str(caught.value)
    assert "# flags: " in draft(path)
    assert "# missing: " not in draft(path)
    fit = forecast(tvhte.File(path, flags=flags))
    assert is_the_clean_fit(fit)
    assert "In 'outcome', the flags of 5 numbers are ignored." in fit.notes


def test_the_cells_lost_to_each_code_are_counted(tmp_path):
    data, path = DATA.astype({"outcome": object}), tmp_path / "coded.csv"
    data.loc[[3, 20, 40], "outcome"], data.loc[[50, 70], "outcome"] = ": c", "-99.0"
    data.to_csv(path, index=False)
    fit = forecast(tvhte.File(path, missing=[":", -99], flags="c"))
    assert fit.n_obs == len(DATA) - 5
    assert "Of the 560 cells of 'outcome', 3 hold ':', 2 hold '-99.0'." in "".join(fit.notes)


def test_the_draft_for_medicaid_avoids_the_rate_that_small_counts_lack(real_data):
    text = draft(real_data / "events/medicaid_mortality.csv")
    (entry,) = yaml.safe_load(text)["datasets"].values()
    assert entry["outcome"] == "Deaths"
    assert "Crude Rate has text in 3,2" in text


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_names_may_stand_in_different_rows_of_a_header(tmp_path, suffix):
    rows = [
        ["States and areas", *[""] * 6],
        [""] * 7,
        ["FIPS Code", "State and area", "Period", "", "Labor force", "", ""],
        ["", "", "", "", "Total", "Unemployment", ""],
        ["", "", "Year", "Month", "", "Total", "Rate"],
        [""] * 7,
    ]
    for row in DATA.itertuples():
        day, name = DAYS[row.time], f"Area {chr(65 + row.unit // 26)}{chr(65 + row.unit % 26)}"
        rows.append([row.unit, name, day.year, day.month, 9000 + row.Index, row.Index, row.outcome])
    path, frame = tmp_path / f"states.{suffix}", pd.DataFrame(rows)
    (frame.to_csv if suffix == "csv" else frame.to_excel)(path, header=False, index=False)
    fit = tvhte.fit(path, "FIPS Code", ["Year", "Month"], "Rate", "2018-09", time_effects=False)
    clean = tvhte.fit(DATA, **COLUMNS | {"event": 8}, time_effects=False)
    pd.testing.assert_frame_equal(fit.params, clean.params)
    (entry,) = yaml.safe_load(draft(path))["datasets"].values()
    assert (entry["unit"], entry["time"]) == ("FIPS Code", ["Year", "Month"])
    assert entry["outcome"] == "Rate"


@pytest.mark.parametrize("keys", [{}, {"aggregate": {"to": "quarter"}}])
def test_copies_of_rows_are_counted_and_can_be_dropped(tmp_path, monkeypatch, keys):
    monkeypatch.chdir(tmp_path)
    data = DATA.assign(time=DAYS[DATA["time"]], event=START[DATA["unit"]])
    pd.concat([data, data.head(3)]).to_csv("copies.csv", index=False)
    entry = COLUMNS | {"path": "copies.csv"} | keys
    with pytest.raises(tvhte.DataError, match=r"3 duplicate rows.*drop_duplicates=True") as caught:
        build_panel({"datasets": {"own": entry}})
    assert "aggregate" not in str(caught.value)
    assert "# drop_duplicates: true" in draft("copies.csv")
    notes = build_panel({"datasets": {"own": entry | {"drop_duplicates": True}}}).source.notes
    assert "3 of 563 rows repeated an earlier row, and were dropped." in notes
    assert is_the_clean_fit(forecast(tvhte.File("copies.csv", drop_duplicates=True)))
    with pytest.raises(tvhte.DataError, match=r"call drop_duplicates\(\)"):
        forecast(pd.concat([DATA, DATA.head(3)]))


@pytest.mark.parametrize("option", ["strata", "cluster"])
def test_labels_are_one_in_either_unicode_form_and_near_misses_are_warned_of(option):
    regions = np.take(["Süd", "Nord", "Westen", "Osten"], DATA["unit"] // 2 % 4).astype(object)
    clean = forecast(DATA.assign(region=regions), **{option: "region"})
    first = DATA["unit"] < 2
    mixed = np.where(first, unicodedata.normalize("NFD", "Süd"), regions)
    fit = forecast(DATA.assign(region=mixed), **{option: "region"})
    pd.testing.assert_series_equal(fit.overall_effect(), clean.overall_effect())
    assert not any("almost alike" in warning for warning in fit.warnings)
    fit = forecast(DATA.assign(region=np.where(first, "NORD", regions)), **{option: "region"})
    assert any("'NORD' and 'Nord'" in warning for warning in fit.warnings)


@pytest.mark.parametrize("estimator", ["qmle", "forecast"])
def test_the_advice_on_a_dose_in_steps_works(estimator):
    data = two_way(300, 10, (4, np.inf), noise=0.2)
    data["dose"] = (data["since"] // 2 + 1).clip(0, 3).fillna(0)
    data["outcome"] += data["dose"]
    options = {"estimator": estimator} | ({"preset": "flexible"} if estimator == "qmle" else {})
    with pytest.raises(tvhte.DataError, match=r"leave out `dose`.*its final one"):
        tvhte.fit(data, **COLUMNS, dose="dose", **options)
    received = tvhte.fit(data, **COLUMNS, **options).average_effects()["total"]
    np.testing.assert_allclose(received, [1, 1, 2, 2, 3, 3], atol=0.2)
    data["final"] = data.groupby("unit")["dose"].transform("last")
    per_dose = tvhte.fit(data, **COLUMNS, dose="final", **options).average_effects()["total"]
    np.testing.assert_allclose(per_dose, received / 3, atol=0.02)


@pytest.mark.parametrize(
    ("periods", "first"),
    [
        (1980.0 + np.arange(14), "1980"),
        ((1980.0 + np.arange(14)).astype(str), "1980"),
        (DAYS, "2018-01-31"),
    ],
)
def test_periods_are_shown_as_users_know_them(periods, first):
    events = pd.Series(periods[8], DATA.index).where(DATA["unit"] % 2 == 0)
    fit = forecast(DATA.assign(time=periods[DATA["time"]], event=events))
    text = f"{fit}\n{fit.methods_paragraph()}"
    assert text.count(f"{first} to") == 2
    assert "1988.0" not in f"{text} {list(fit.cohorts.index)}"
    assert "00:00" not in text
