"""Accessors, levels, tables, figures and the methods paragraph."""

import io
import re

import maketables
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
from helpers import two_way, with_effect
from matplotlib.figure import Figure
from scipy import stats

import tvhte
from tvhte.cli import main

COLUMNS = ("unit", "time", "outcome", "event")
DATA = tvhte.simulate(300, 9, (4, 6, None), covariates=(1,), missing=0.04, seed=3).data
DATA = DATA.assign(state=DATA["unit"] % 12, size=1 + DATA["unit"] % 3)
pytestmark = pytest.mark.filterwarnings("ignore:Only 12 clusters", "ignore:The untreated clusters")


@pytest.fixture(scope="module")
def fits():
    return {
        "Flexible": tvhte.fit(DATA, *COLUMNS, preset="flexible", covariates="x1", cluster="state"),
        "Forecast": tvhte.fit(DATA, *COLUMNS, estimator="forecast", horizon=2),
        "TWFE": tvhte.twfe(DATA, *COLUMNS, covariates="x1"),
    }


@pytest.fixture(scope="module")
def relative():
    data = tvhte.simulate(200, 9, 4, rho_delta=0.5).data
    return tvhte.fit(data, *COLUMNS, time_effects=True)


def test_the_accessors_give_the_event_study(fits):
    fit = fits["Flexible"]
    study = fit.event_study(level=0.9)
    assert list(fit.tidy()) == ["Estimate", "Std. Error", "t value", "Pr(>|t|)", "2.5%", "97.5%"]
    assert fit.coef().equals(study["estimate"])
    assert fit.se().equals(study["std_error"])
    assert list(fit.confint(level=0.9)) == ["5.0%", "95.0%"]
    np.testing.assert_array_equal(fit.confint(level=0.9), study[["lower", "upper"]])
    with pytest.raises(tvhte.SpecificationError, match="between 0 and 1"):
        fit.confint(level=90)


@pytest.mark.filterwarnings("ignore:In the regression of the effects")
def test_a_level_gives_students_t_interval_wherever_it_is_taken(fits):
    fit = fits["Flexible"]
    study = fit.event_study(level=0.8).loc[0:]
    assert (study["df"] < 12).all()
    np.testing.assert_allclose(fit.average_effects(level=0.8)["total_upper"], study["upper"])
    ours = fit.compare(level=0.8, estimators="twfe")
    np.testing.assert_allclose(ours.loc["tvhte"].loc[0:, "lower"], study["lower"])
    overall = fit.compare_overall(level=0.8, estimators=[]).loc["tvhte", "upper"]
    assert overall == pytest.approx(fit.overall_effect(level=0.8)["upper"])
    twfe = ours.loc["twfe"]
    margin = stats.norm.ppf(0.9) * twfe["std_error"]
    np.testing.assert_allclose(twfe["upper"] - twfe["estimate"], margin)
    # At the level that its p-value implies, an interval just touches zero.
    slope = fit.explain("size").loc["size"]
    touching = fit.explain("size", level=1 - slope["p_value"]).loc["size", ["lower", "upper"]]
    assert touching.abs().min() < 1e-8


def test_observations_are_counted(fits):
    seen = DATA.dropna(subset="outcome")
    for fit in (fits["Flexible"], fits["Forecast"]):
        in_sample = ~seen["unit"].isin(fit.sample["unit"])
        assert fit.n_obs == in_sample.sum() - fit.trimmed["count"].sum()
    assert fits["Forecast"].n_obs < fits["TWFE"].n_obs == len(seen)


def test_twfes_overall_effect_is_pyfixests_mean_of_its_coefficients():
    data = DATA.dropna(subset="outcome")
    data = data.assign(rel=(data["time"] - data["event"]).replace(-np.inf, -1).astype(int))
    feols = pf.feols(
        "outcome ~ i(rel, ref=-1) | unit + time", data, {"CRV1": "unit"}, weights="size"
    )
    shares = data[data["rel"] != -1].groupby("rel")["size"].sum()
    shares = shares * (shares.index >= 0) / shares.loc[0:].sum()
    expected = shares.to_numpy() @ feols.coef(), np.sqrt(shares @ feols._vcov @ shares)
    cells = tvhte.table(tvhte.twfe(data, *COLUMNS, weights="size"), decimals=5).frame
    assert cells.loc["Overall effect", "(1)"] == "{:.5f} ({:.5f})".format(*expected)


def test_a_table_has_what_a_paper_needs(fits, pdflatex, tmp_path):
    table = tvhte.table(fits, decimals=3)
    for name, fit in fits.items():
        cells = table.frame[name].str.replace("\N{MINUS SIGN}", "-")
        assert cells["Total effect at -2"] == f"{fit.coef()[-2]:.3f} ({fit.se()[-2]:.3f})"
        assert cells["Observations"] == f"{fit.n_obs:,}"
    overall = "{estimate:.3f} ({std_error:.3f})".format(**fits["Forecast"].overall_effect())
    assert table.frame.loc["Overall effect", "Forecast"] == overall
    assert "Pre-event estimate at -2" in str(table)
    assert r"\begin{tabular}{lrrr}" in table.to_latex()
    assert "text-align: right" in table.to_html()
    short = tvhte.table(fits, event_times=(0, 1), decimals=3).frame
    assert list(short.index[:3]) == ["Total effect at 0", "Total effect at 1", "Overall effect"]
    assert short.loc["Overall effect", "Forecast"] == overall

    fit = fits["Forecast"]
    compared = tvhte.table([fit.compare(), fit.compare_overall()], decimals=3)
    assert list(compared.frame) == ["tvhte", "Callaway-Sant'Anna", "Imputation", "TWFE", "QMLE"]
    assert compared.frame.loc["Overall effect", "tvhte"] == overall
    for name, shown in {"fits": table, "compared": compared}.items():
        (tmp_path / f"{name}.tex").write_text(shown.to_latex(name))
    assert "Overfull" not in pdflatex(sorted(tmp_path.glob("*.tex")))


@pytest.mark.parametrize("function", [tvhte.table, tvhte.plot])
def test_what_cannot_stand_side_by_side_is_refused(function, fits):
    compared = fits["Flexible"].compare(estimators="twfe")
    for bad in ([], DATA, [compared, compared], {1: fits["TWFE"], "1": fits["TWFE"]}):
        with pytest.raises(tvhte.SpecificationError, match="distinct names"):
            function(bad)
    for bad in (3, (2, 1), ("a", 2)):
        with pytest.raises(tvhte.SpecificationError, match="event_times must be"):
            function(fits, event_times=bad)


def test_maketables_sets_our_fits_beside_pyfixests(fits, relative):
    data = DATA.dropna(subset="outcome")
    data = data.assign(event_time=(data["time"] - data["event"]).replace(-np.inf, -1).astype(int))
    feols = pf.feols("outcome ~ i(event_time, ref=-1) + x1 | unit + time", data, {"CRV1": "unit"})
    cells = maketables.ETable([feols, fits["TWFE"], fits["Flexible"], relative]).df.droplevel(0)
    first, second, third, fourth = cells.loc["event_time=0"]
    assert (first, fourth) == (second, "")
    assert third.startswith(f"{fits['Flexible'].coef()[0]:.3f}")
    assert list(cells.loc["Observations"])[:2] == [f"{len(data):,}"] * 2
    assert cells.loc["rho_y"].iloc[3].startswith(f"{relative.params['estimate']['rho_y']:.3f}")


def test_fits_in_one_figure_differ_in_colour_and_keep_their_names(fits, relative):
    named = dict(zip(["_first", "$5 or $6", "TWFE"], fits.values(), strict=True))
    (axes,) = tvhte.plot(named, level=0.9).axes
    assert [x.get_text() for x in axes.get_legend().texts] == ["_first", r"\$5 or \$6", "TWFE"]
    assert len({bars.lines[0].get_color() for bars in axes.containers}) == 3
    for bars, fit in zip(axes.containers, fits.values(), strict=True):
        ends = np.array(bars.lines[2][0].get_segments())[:, :, 1]
        np.testing.assert_allclose(ends, fit.confint(level=0.9))
    many = tvhte.plot([fits["TWFE"]] * 10).axes[0].containers
    assert len({(x.lines[0].get_color(), x.lines[0].get_marker()) for x in many}) == 10
    with pytest.raises(tvhte.IdentificationError, match="'Deviations' cannot be plotted"):
        tvhte.plot({"Deviations": relative})


def test_a_second_event_study_on_the_same_axes_gets_another_colour(fits):
    axes = Figure().subplots()
    for fit in fits.values():
        fit.plot(ax=axes)
    colours = [bars.lines[0].get_color() for bars in axes.containers]
    assert len(set(colours)) == len(colours) == 4  # the first has one before and one after


def test_the_paragraph_says_what_each_fit_did(fits, relative):
    flexible, forecast = (fits[name].methods_paragraph() for name in ("Flexible", "Forecast"))
    for words in ("Botosaru and Liu (2025)", "x1", "state (12 clusters)", "one lag"):
        assert words in flexible
        assert words not in forecast
    assert "after event time 2" in forecast
    assert f"{fits['Forecast'].n_obs:,} observations" in forecast
    assert f"version {tvhte.__version__}" in forecast
    assert "deviation from the average unit" in relative.methods_paragraph()
    assert "mixture of Gaussians" in relative.methods_paragraph()


def test_the_paragraph_keeps_text_as_text_and_cites_what_the_bibliography_has():
    data = DATA.rename(columns={"outcome": r"50% of \y_1"})
    fit = tvhte.fit(data, "unit", "time", r"50% of \y_1", "event", estimator="forecast")
    text = fit.methods_paragraph(latex=True)
    assert r"50\% of \textbackslash{}y\_1" in text
    cited = set(re.findall(r"\\citet\{(\w+)\}", text))
    assert (
        {"borusyak2024", "tvhte"} <= cited <= set(re.findall(r"^@\w+\{(\w+),", fit.bibtex(), re.M))
    )


@pytest.mark.usefixtures("blank_figures")
def test_a_report_has_the_paragraph_and_the_version_and_spares_the_users_bibliography(
    fits, tmp_path
):
    (tmp_path / "references.bib").write_text("mine")
    page, fit = fits["Flexible"].report(tmp_path).read_text(), fits["Flexible"]
    assert (tmp_path / "tvhte-version.txt").read_text() == f"{tvhte.__version__}\n"
    assert (tmp_path / "main/methods.txt").read_text().strip() == fit.methods_paragraph()
    assert (tmp_path / "tvhte.bib").read_text() == fit.bibtex()
    assert (tmp_path / "references.bib").read_text() == "mine"
    assert fit.methods_paragraph()[:80] in page
    assert 'href="main/methods.txt"' in page


def test_the_command_prints_the_table_that_is_asked_for(fits, tmp_path, capsys):
    DATA.to_csv(tmp_path / "panel.csv", index=False)
    command = ["fit", str(tmp_path / "panel.csv"), *(f"--{role}={role}" for role in COLUMNS)]
    command += ["--preset=flexible", "--covariates=x1", "--cluster=state"]
    fit = fits["Flexible"]
    expected = {
        "": fit.params,
        "--table event-study --level 0.9": fit.event_study(level=0.9),
        "--table overall": fit.overall_effect().to_frame().T,
        "--table average_effects": fit.average_effects(),
        "--table compare": fit.compare(),
        "--table unit_effects": fit.posterior().total_effects,
    }
    for flags, table in expected.items():
        assert main([*command, "--format=csv", *flags.split()]) == 0
        printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
        np.testing.assert_allclose(printed[list(table)], table, rtol=1e-5, atol=1e-8, err_msg=flags)
    assert main([*command, "--table=tests"]) == 0
    assert "pre_trends" in capsys.readouterr().out
    assert main([*command, "--level=0.9"]) == 1
    assert "--table" in capsys.readouterr().err


def test_the_paragraph_is_true_of_unusual_designs():
    def paragraph(data=DATA, **options):
        return tvhte.fit(data, *COLUMNS, **options).methods_paragraph()

    def as_dates(column):
        return pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * column.replace(np.inf, np.nan), "D")

    weekly = DATA.assign(time=as_dates(DATA["time"]), event=as_dates(DATA["event"]))
    pooled = paragraph(weekly, preset="flexible", cohort_prior=False, leads=1, predetermined="x1")
    assert "from 2020-01-06 to 2020-03-02." in pooled
    assert "mean effect for each event time" in pooled
    assert "in the period before the event" in pooled
    assert "These effects hold x1 fixed." in pooled
    assert "staggered dates and covariates is the package's own" in pooled
    assert "staggered dates and missing outcomes is" in paragraph(preset="flexible")

    numbered = DATA.rename(columns={"state": 0})
    assert "clustered by 0 (12 clusters)" in paragraph(numbered, estimator="forecast", cluster=0)
    assert "absolute value" in paragraph(estimator="forecast", dose="size")

    first = DATA.query("event == 4")["unit"].iloc[0]
    single = paragraph(DATA[(DATA["unit"] == first) | (DATA["event"] > 9)], estimator="forecast")
    assert "one is treated" in single
    assert "with the help of the untreated units" in single

    one_cluster = DATA.assign(state=DATA["state"].where(DATA["event"] > 9, -1))
    with pytest.warns(tvhte.TvhteWarning, match="Only 1 cluster is treated"):
        text = paragraph(one_cluster, preset="flexible", cluster="state")
    assert "have no standard errors" in text
    assert "bands" not in text


def test_the_paragraph_of_the_papers_own_design_claims_no_extension(relative):
    assert "package's own" not in relative.methods_paragraph()


@pytest.mark.parametrize("function", [tvhte.table, tvhte.plot])
def test_mistakes_in_a_table_or_a_plot_are_named(function, fits):
    with pytest.warns(tvhte.TvhteWarning, match="did not converge"):
        stopped = tvhte.fit(DATA.query("event == 4"), *COLUMNS, time_effects=True, max_iterations=1)
    with pytest.raises(tvhte.ConvergenceError, match="'Stopped' cannot be shown"):
        function(fits | {"Stopped": stopped})
    with pytest.raises(tvhte.SpecificationError, match="Widen event_times"):
        function(fits, event_times=(50, 60))
    with pytest.raises(tvhte.SpecificationError, match="one list or dict"):
        function(*fits.values())
    assert function(fits.values()) is not None


def test_a_tables_notes_explain_blank_columns_and_doses(fits):
    dosed = tvhte.twfe(DATA, *COLUMNS, dose="size")
    text = " ".join(str(tvhte.table([fits["Forecast"], dosed], effects="direct")).split())
    assert "It has no direct effects." in text
    assert "Its effects are per unit of size." in text
    assert str(tvhte.table(dosed, title=2020)).startswith("2020\n")


def test_a_printed_table_comes_with_its_notes(tmp_path, capsys, caplog):
    data = with_effect(two_way(150)).query("unit > 0 or time > 7")
    data.to_csv(tmp_path / "panel.csv", index=False)
    command = ["fit", str(tmp_path / "panel.csv"), *(f"--{role}={role}" for role in COLUMNS)]
    assert main([*command, "--estimator=forecast", "--table=unit_effects"]) == 0
    assert "each unit's estimate is the average" in caplog.text
    assert "Left out: 1 unit (" in caplog.text
    assert main([*command, "--preset=flexible", "--table=tests"]) == 0
    assert "<NA>" not in capsys.readouterr().out


def test_twfe_does_not_take_a_covariate_that_is_named_by_a_number_for_an_event_time(fits):
    regression = tvhte.twfe(DATA.rename(columns={"x1": 9}), *COLUMNS, covariates=[9])
    assert regression.coef().equals(fits["TWFE"].coef())
    assert regression.params["estimate"]["9"] == fits["TWFE"].params["estimate"]["x1"]
