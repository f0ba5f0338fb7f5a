"""How results are displayed: at a prompt, in a notebook, on a user's Axes, and side by side."""

from dataclasses import replace
from io import BytesIO
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, fit, misaligned
from matplotlib.figure import Figure
from PIL import Image

import tvhte
from tvhte.display.figures import paths, style
from tvhte.display.labels import Labels
from tvhte.display.meanings import describe
from tvhte.display.rounding import decimals_for, with_error
from tvhte.display.tables import Sheet
from tvhte.model.specification import Specification
from tvhte.options import Names, options_of
from tvhte.report.exhibits.which_units import Ranks
from tvhte.report.html import with_code

DATA = tvhte.simulate(300, event=(4, 6, None), covariates=(1,)).data


@pytest.fixture(scope="module")
def result():
    return fit(DATA, preset="flexible", covariates="x1")


def test_the_summary_leads_with_the_effects_and_explains_the_parameters(result):
    text, impact = str(result), f"{result.average_effects()['total'][0]:.4g}"
    assert text.index(impact) < text.index("rho_y") < text.index("Cohorts")
    lines = {line.split()[0]: line for line in text.splitlines() if line}
    assert lines["rho_y"].endswith("persistence of the outcome")
    assert lines["x1"].endswith("slope on this covariate")
    assert max(map(len, text.splitlines())) <= 88


def test_the_summary_says_so_where_there_is_no_average():
    data = tvhte.simulate(200).data
    assert "no average effect" in " ".join(str(fit(data, time_effects=True)).split()[:45])
    with pytest.warns(tvhte.TvhteWarning, match="did not converge"):
        assert "Average effect" not in str(fit(data, max_iterations=1))


@pytest.mark.filterwarnings("ignore:The autoregression bends")
def test_notebooks_get_tables_with_users_text_escaped():
    options = COLUMNS | {"outcome": "<b>y", "covariates": "<i>x"}
    data = DATA.rename(columns={"outcome": "<b>y", "x1": "<i>x"})
    result = tvhte.fit(data, **options)
    for displayed in (
        result,
        result.posterior("parametric"),
        tvhte.twfe(data, **options),
        tvhte.table({"<i>": result}),
    ):
        html = displayed._repr_html_()
        assert "<td>" in html
        assert not any(tag in html for tag in ("<pre>", "<b>y", "<i>"))


@pytest.mark.parametrize(
    "plot",
    [
        "average_effects",
        "paths",
        "distribution",
        "spread",
        "probability",
        "counterfactual",
        "ranks",
        "event_study",
        "comparison",
    ],
)
def test_plots_draw_on_the_users_axes(result, plot):
    post, figure = result.posterior(), Figure()
    given, unused = figure.subplots(1, 2)
    method = getattr(result if hasattr(result, f"plot_{plot}") else post, f"plot_{plot}")
    arguments = [post.effects["unit"][0]] if plot == "counterfactual" else []
    assert method(*arguments, ax=given) is figure
    assert given.has_data()
    assert not unused.has_data()
    assert not figure.legends
    with pytest.raises(tvhte.SpecificationError, match="ax must be"):
        method(*arguments, ax="here")


def test_one_axes_gets_the_total_effect_and_two_get_both(result):
    alone, *both = Figure().subplots(1, 3)
    result.plot_average_effects(ax=alone)
    result.plot_average_effects(ax=both)
    for axes, kind in zip((alone, *both), ("total", "direct", "total"), strict=True):
        np.testing.assert_allclose(
            axes.lines[0].get_ydata().astype(float), result.average_effects()[kind]
        )


@pytest.mark.filterwarnings("ignore:The autoregression bends")
def test_fits_stand_side_by_side(result, pdflatex, tmp_path):
    short, regression = fit(DATA, horizon=2), tvhte.twfe(DATA, **COLUMNS)
    table = tvhte.table({"Base & 100%": result, "Short": short, "TWFE": regression})
    means, rho = short.average_effects(), result.params.loc["rho_y"]
    assert table.frame["Short"]["Total effect at 2"] == "{:.3f} ({:.3f})".format(*means.loc[2][2:])
    assert table.frame["Base & 100%"]["rho_y"] == "{:.3f} ({:.3f})".format(*rho[:2])
    assert table.frame["TWFE"]["Total effect at 0"].startswith(
        f"{regression.params['estimate'][0]:.3f}"
    )
    assert table.frame["Short"][["Total effect at 3", "x1"]].tolist() == ["", ""]
    assert "up to event time 2" in str(table)
    assert "Base &amp; 100%" in table.to_html()
    (tmp_path / "table.tex").write_text(table.to_latex())
    assert "Overfull" not in pdflatex([tmp_path / "table.tex"])
    assert list(tvhte.table([result, short], effects="direct", decimals=1).frame) == ["(1)", "(2)"]
    with pytest.raises(tvhte.SpecificationError, match="results of fit or twfe"):
        tvhte.table({"Base": DATA})


@pytest.mark.parametrize("base", [{}, {"preset": "flexible"}, {"estimator": "forecast"}], ids=str)
def test_descriptions_differ_whenever_the_models_do(base):
    base = Specification(**base)
    refused = base.for_other_estimator().offer.options
    specs = {base}
    for option in options_of(Specification):
        values = [*option.choices, *((2, 3) if option.is_count or option.is_period else ())]
        values += ["a", "b"] if option.holds else []
        values += [("a", "b")] if option.kind == Names else []
        values += [(1, None), (None, 1)] if option.name == "window" else []
        assert values, option.name
        if option.name not in ("time_effects", "estimator", *refused):
            specs |= {replace(base, **{option.name: value}) for value in values}
    specs |= {base.for_other_estimator()}
    models = {
        (spec, time_effects or not spec.offer.dynamics)
        for spec in specs
        for time_effects in (True, False)
    }
    assert len({describe(*model) for model in models}) == len(models)


def test_the_layout_solvers_last_bits_do_not_reach_the_files():
    def positions(nudge):
        figure, grid = style.panels(2, 2, (6 + nudge, 4))
        style.finished(figure)
        return [axes.get_position().bounds for axes in grid.flat]

    assert positions(0) == positions(1e-13) != positions(0.1)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.82227, 0.00724, "0.822 (0.007)"),
        (0.3846, 0.01557, "0.385 (0.016)"),
        (-0.00251, 0.0009, "\N{MINUS SIGN}0.0025 (0.0009)"),
        (16135.14, 821.3, "16,135 (821)"),
        (3.2e-9, 1.1e-9, "0.0000000032 (0.0000000011)"),
    ],
)
def test_numbers_are_plain_decimals_rounded_by_their_errors(value, error, text):
    assert with_error(value, error, decimals_for([value], [error])) == text


def test_decimal_points_line_up_although_the_rows_scales_differ():
    frame = pd.DataFrame({"estimate": [0.8223, -1234.5, 2.51e-5], "std_error": [7e-3, 80, 1e-6]})
    frame["cell"] = ["0.82 (0.01)", "\N{MINUS SIGN}12.5 (10.1)", "3"]
    text = Sheet(frame, by_row=True).to_latex("Title", "", "a b%")
    assert r"\label{tab:a_b}" in text
    assert "0.0000251 & 0.0000010" in text
    assert misaligned(text) == []
    assert misaligned(text.replace(r"\phantom{0000}", "")) == ["Estimate", "Std. error"]


def test_ties_end_the_list_of_the_largest_effects():
    model = SimpleNamespace(tables={}, units_differ=True)
    model.stored = SimpleNamespace(questions=SimpleNamespace(direction="above"))
    for estimates, count in (([3, 2, 2, 1], 1), ([2] * 12, 0), (range(20, 0, -1), 10)):
        model.tables["ranks"] = pd.DataFrame({"estimate": estimates}, dtype=float)
        assert Ranks()._n_ranked(model) == count


def test_backticks_become_code_unless_they_are_the_users():
    marked = with_code("Use `a: <b>`, not '`<i>`'.")
    assert marked == "Use <code>a: &lt;b&gt;</code>, not &#39;`&lt;i&gt;`&#39;."


def test_many_paths_are_shaded_as_their_lines_would_be(monkeypatch):
    values = np.random.default_rng(0).standard_normal((1500, 5)).cumsum(axis=1)
    values[::3, 3:] = np.nan

    def ink():
        figure = paths.paths(paths.thin(values, np.ones(1500)), "", Labels("y"), None, total=False)
        picture = Image.open(BytesIO(style.png(figure))).convert("L").reduce(20)
        return 255 - np.asarray(picture, dtype=float), len(figure.axes[0].images)

    shaded, n_images = ink()
    monkeypatch.setattr(paths, "MAX_LINES", 10_000)
    lines, none = ink()
    assert (n_images, none) == (1, 0)
    assert np.corrcoef(shaded.ravel(), lines.ravel())[0, 1] > 0.97


def test_a_single_unit_is_counted_in_the_singular():
    labels = Labels("y", units="counties")
    assert labels.count(1, "treated") == "1 treated unit"
    assert labels.count(1200) == "1,200 counties"
    figure = paths.paths(paths.thin(np.ones((1, 3)), np.ones(1)), "", labels, None, total=False)
    assert figure.legends[0].texts[0].get_text() == "Path of 1 unit"


def test_a_long_event_study_is_cut_at_both_ends():
    frame = pd.DataFrame({"event_time": range(-50, 30), "estimate": 0.5})
    cells = Sheet(frame, max_rows=5).cells
    assert [row[0].replace("\N{MINUS SIGN}", "-") for row in cells[1:]] == [
        "-2",
        "-1",
        "0",
        "1",
        "2",
    ]
