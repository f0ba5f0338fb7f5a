"""The exhibits that an author submits: the main table, and the choices of what is shown."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import fit, flexible, forecast, two_way, with_effect
from matplotlib.figure import Figure
from scipy import stats

import tvhte
from tvhte.display.figures import event_studies, style
from tvhte.display.labels import Labels
from tvhte.display.rounding import decimals_for
from tvhte.results import overviews
from tvhte.results.fit import estimation_behind

pytestmark = pytest.mark.usefixtures("blank_figures")
NUMBERS = ["estimate", "std_error", "lower", "upper"]
DATA = two_way(300, 11, (5, 5, 8, np.inf, np.inf))
# The late cohort gains most, and a tenth of the units lose.
DATA = with_effect(DATA, np.where(DATA["unit"] % 10 == 0, -9, 2 + 6 * (DATA["event"] == 8)))
DATA = DATA.assign(size=1 + DATA["unit"] % 3, outcome=DATA["outcome"] + 50)
DATA = DATA.query("unit != 1 or time >= 4")  # One unit has a single period before its event.


def table_of(folder, name, **options):
    return pd.read_csv(folder / f"tables/{name}.csv", **options)


@pytest.fixture(scope="module", params=[flexible, forecast])
def chosen(request, tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("chosen"), request.param(DATA, weights="size")
    labels = {"outcome": "deaths_per $", "units": "towns", "period": "years"}
    choices = {"level": 0.8, "digits": 4, "event_times": (-3, 4), "direction": "below"}
    found.report(folder, labels=labels, honest_did_sizes=[0, 1], **choices)
    return found, folder


def test_the_main_table_has_the_effect_its_context_and_a_rival(chosen, pdflatex):
    found, folder = chosen
    column = table_of(folder, "main", index_col="statistic")["main"]
    assert column[NUMBERS].tolist() == pytest.approx(
        found.overall_effect(level=0.8)[NUMBERS].tolist()
    )
    rival = found.compare_overall(estimators="callaway_santanna").loc["callaway_santanna"]
    assert column["callaway_santanna_estimate"] == pytest.approx(rival["estimate"])
    used = DATA[~DATA["unit"].isin(found.sample["unit"])]
    before = used.query("-inf < since < 0")
    assert column["mean_before"] == pytest.approx(
        np.average(before["outcome"], weights=before["size"])
    )
    treated = used.query("event < inf")["unit"].nunique()
    assert column[["units", "treated_units"]].tolist() == [used["unit"].nunique(), treated]
    text = (folder / "tables/main.tex").read_text()
    assert f"Overall effect & {column['estimate']:.4f} " in text
    assert re.search(
        r"80\\% interval & \{\[\}\d\.\d{4}, \d\.\d{4}\{\]\}.*Treated towns", text, re.S
    )
    assert "Overfull" not in pdflatex(
        [folder / f"tables/{x}.tex" for x in ("main", "main_honest_did")]
    )


def test_both_estimators_get_the_same_comparisons(chosen):
    found, folder = chosen
    names = table_of(folder, "main_overall_estimators")["estimator"].tolist()
    assert names[:4] == ["tvhte", "callaway_santanna", "imputation", "twfe"]
    assert len(names) == 5
    expected = found.honest_did([0, 1], event_times=(-3, 4), level=0.8)
    honest = table_of(folder, "main_honest_did", index_col="M")
    np.testing.assert_allclose(honest[list(expected)], expected)


def test_the_level_and_the_event_times_reach_every_table(chosen):
    _, folder = chosen
    n_checked = 0
    for path in folder.glob("tables/*.csv"):
        table = pd.read_csv(path)
        if set(NUMBERS) <= set(table) and len(table := table.dropna(subset="std_error")):
            critical = stats.t.ppf(0.9, table.get("df", np.inf))
            margins = (table["upper"] - table["estimate"]) / table["std_error"]
            assert margins.to_numpy() == pytest.approx(critical, rel=0.03), path.name
            n_checked += 1
    assert n_checked >= 5
    for name in ("main_total_effects", "main_estimators", "main_covariance"):
        assert table_of(folder, name)["event_time"].agg(["min", "max"]).tolist() == [-3, 4]
    page = (folder / "index.html").read_text()
    assert "(80% interval" in page
    assert not re.search(r"(?<!about )95% (interval|level|band)", page)


def test_the_paragraph_has_the_labels_and_the_lowest_effects_are_listed(chosen):
    found, folder = chosen
    paragraph = (folder / "main/methods.txt").read_text()
    assert re.match(
        r"We estimate .* on deaths_per \$ from .* towns, over the years from 0", paragraph
    )
    labels = {"outcome": "deaths_per $", "units": "towns", "period": "years"}
    assert paragraph == found.methods_paragraph(labels=labels) + "\n"
    listed = table_of(folder, "main_ranks")
    assert (listed["unit"] % 10 == 0).all()
    assert listed["estimate"].is_monotonic_increasing
    assert "The towns with the lowest effects" in (folder / "tables/main_ranks.tex").read_text()


@pytest.mark.parametrize("estimator", [flexible, forecast])
def test_a_balanced_report_keeps_its_past_and_balances_its_headline(estimator, tmp_path):
    found = estimator(DATA)
    if estimator is forecast:  # The other leaves out the unit that starts late.
        with pytest.warns(tvhte.TvhteWarning, match="no pre-event estimates"):
            assert found.event_study(balanced=True).index.min() == 0
    found.report(tmp_path, balanced=True)
    study = table_of(tmp_path, "main_total_effects", index_col="event_time")
    assert study.index.min() <= -4
    assert set(study["n_units"]) == {119}  # the early cohort, without the unit that starts late
    later = study["estimate"].loc[0:]
    assert pd.read_csv(tmp_path / "main/average_effects.csv")["total"].tolist() == pytest.approx(
        later.tolist()
    )
    headline = json.loads((tmp_path / "numbers.json").read_text())["main/overall/estimate"]
    assert headline == pytest.approx(later.mean())
    assert headline == pytest.approx(0.75 * 2 - 0.25 * 9, abs=0.3)
    assert table_of(tmp_path, "main", index_col=0)["main"]["estimate"] == pytest.approx(headline)
    assert found.overall_effect()["estimate"] > 0.5


def test_with_no_controls_the_files_say_parametric(tmp_path):
    flexible(tvhte.simulate(100).data).report(tmp_path)
    assert set(pd.read_csv(tmp_path / "main/effects.csv")["method"]) == {"parametric"}
    assert [
        x.name for x in tmp_path.glob("**/*.[tc][exs][xtv]") if "alibrated" in x.read_text()
    ] == []
    assert not (tmp_path / "tables/main_honest_did.csv").exists()


def test_thin_event_times_do_not_set_the_axis():
    margins = np.array([1000, 700, 900, 4, 4, 5, 6, 7.0])
    table = pd.DataFrame({"event_time": range(-5, 3), "estimate": 3.0, "upper": 3 + margins})
    table = table.assign(band_lower=3 - 1.3 * margins, band_upper=3 + 1.3 * margins)
    (axes,) = event_studies.event_study(table, Labels("y")).axes
    low, high = axes.get_ylim()
    assert -12 < low < 3 - 1.3 * 7 < 3 + 1.3 * 7 < high < 18
    marks = [line.get_xdata().tolist() for line in axes.lines if line.get_gid() == style.CLIPPED]
    assert marks == [[-5, -4, -3]] * 2
    assert [text.get_text() for text in axes.texts] == [style.CUT_OFF]

    event_studies.event_study(table.assign(estimate=2000.0, upper=2001.0), Labels("y"), axes)
    assert axes.get_ylim()[1] > 2000
    assert not axes.texts
    assert not event_studies.event_study(table[3:], Labels("y")).axes[0].texts


@pytest.mark.parametrize(
    ("value", "error", "decimals"), [(-3, 5.2, 1), (0.822, 0.007, 3), (300, 52, 0)]
)
def test_an_estimate_is_not_rounded_to_one_digit(value, error, decimals):
    assert decimals_for([value], [error]) == decimals


def test_every_plot_of_intervals_takes_a_level():
    data = tvhte.simulate(150, 8, (4, 5, None), predetermined=0.3).data
    found = fit(data, predetermined="w")
    post = found.posterior("parametric")
    names = ["", "_event_study", "_average_effects", "_outcomes", "_comparison", "_feedback"]
    plots = [getattr(found, f"plot{name}") for name in names]
    plots += [post.plot_ranks, lambda **options: post.plot_counterfactual(90, **options)]

    def height(plot, level):
        plot(level=level, ax=(axes := Figure().subplots()))
        shapes = (path.vertices[:, 1] for each in axes.collections for path in each.get_paths())
        return sum(np.nansum(np.abs(np.diff(shape))) for shape in shapes)

    for plot in plots:
        assert height(plot, 0.5) < height(plot, 0.99), plot
    with pytest.raises(tvhte.SpecificationError, match="between 0 and 1"):
        post.plot_spread(level=95)


@pytest.mark.parametrize(
    ("dates", "share"), [((3, *[np.inf] * 9), 0.1), ((3, *[np.inf] * 999), 0.0025)]
)
def test_the_picture_of_the_treatment_is_to_scale(dates, share):
    found = forecast(two_way(3000, 5, dates))
    table = overviews.treatment_table(found._problem, estimation_behind(found).sample)
    assert (table.iloc[:, -1] == 1).mean() == pytest.approx(share, rel=0.02)


def test_the_two_summaries_of_twfe_have_rows_of_their_own():
    found, regression = forecast(DATA), tvhte.twfe(DATA, "unit", "time", "outcome", "event")
    compared = found.compare_overall(estimators="twfe")
    frame = tvhte.table({"A": regression, "B": compared}, decimals=2).frame
    assert frame.loc["One treatment dummy", "B: TWFE"].startswith(
        f"{compared['estimate']['twfe']:.2f}"
    )
    assert frame.loc["Overall effect", "B: TWFE"] == frame.loc["One treatment dummy", "A"] == ""
    assert frame.loc["Overall effect", "A"]


@pytest.mark.parametrize(
    "choice",
    [
        {"event_times": (1, 3)},
        {"event_times": ("a", 3)},
        {"level": 95},
        {"honest_did_sizes": ["x"]},
    ],
)
def test_a_choice_that_makes_no_sense_is_refused(choice, tmp_path):
    with pytest.raises(tvhte.SpecificationError, match=next(iter(choice))):
        forecast(DATA).report(tmp_path, **choice)
