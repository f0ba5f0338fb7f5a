"""What a result shows at a prompt, in a notebook, on a user's axes, and beside another."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import COLUMNS, fit
from matplotlib.figure import Figure

import tvhte
from tvhte.display.figures import style
from tvhte.display.meanings import describe
from tvhte.model.specification import Specification
from tvhte.options import Names, options_of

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


def test_notebooks_get_tables_with_users_text_escaped():
    options = COLUMNS | {"outcome": "<b>y", "covariates": "<i>x"}
    data = DATA.rename(columns={"outcome": "<b>y", "x1": "<i>x"})
    own = tvhte.fit(data, **options)
    for each in (
        own,
        own.posterior("parametric"),
        tvhte.twfe(data, **options),
        tvhte.table({"<i>": own}),
    ):
        html = each._repr_html_()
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
    mine, other = figure.subplots(1, 2)
    method = getattr(result if hasattr(result, f"plot_{plot}") else post, f"plot_{plot}")
    arguments = [post.effects["unit"][0]] if plot == "counterfactual" else []
    assert method(*arguments, ax=mine) is figure
    assert mine.has_data()
    assert not other.has_data()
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


@pytest.mark.parametrize("preset", ["paper", "flexible"])
def test_descriptions_differ_whenever_the_models_do(preset):
    base = Specification(preset=preset)
    specs = {base}
    for option in options_of(Specification):
        values = [*option.choices, *((2, 3) if option.is_count or option.is_period else ())]
        values += ["a", "b"] if option.holds else []
        values += [("a", "b")] if option.kind == Names else []
        values += [(1, None), (None, 1)] if option.name == "window" else []
        assert values, option.name
        if option.name != "time_effects":
            specs |= {replace(base, **{option.name: each}) for each in values}
    assert len({describe(each, on) for each in specs for on in (True, False)}) == 2 * len(specs)


def test_the_layout_solvers_last_bits_do_not_reach_the_files():
    def positions(nudge):
        figure, grid = style.panels(2, 2, (6 + nudge, 4))
        style.finished(figure)
        return [axes.get_position().bounds for axes in grid.flat]

    assert positions(0) == positions(1e-13) != positions(0.1)
