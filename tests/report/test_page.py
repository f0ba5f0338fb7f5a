"""The page of a user's data, in a browser at the widths of a phone and of a desktop screen."""

import re

import numpy as np
import pandas as pd
import pytest
from answers import two_worlds
from helpers import (
    COLUMNS,
    cut_off,
    fit,
    forecast,
    look_up,
    smallest_type,
    two_way,
    with_spells,
    without_effects,
)

import tvhte
from tvhte.cli import main
from tvhte.report import county_shapes as shapes
from tvhte.storage import look_up as look_up_module

pytestmark = [pytest.mark.early, pytest.mark.parametrize("width", [400, 1200])]
NAMES = {35: "St. Mary's Łódź", 36: "St. Mary's West", 37: "Öl & Söhne"}
CONNECTICUT = [f"09{k}" for k in range(110, 200, 10)]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """Store 5 is untreated, store 7 is left out, and there is no store 6."""
    data = tvhte.simulate(200, event=(4, 6, None)).data.query("unit != 6").copy()
    data.loc[data["unit"].isin(NAMES), "event"] = 4
    data["event"] = data["event"].mask(data["unit"] == 5, np.inf).mask(data["unit"] == 7, 0.5)
    data["name"] = data["unit"].map(NAMES)
    with pytest.warns(tvhte.TvhteWarning, match="is left out"):
        result = fit(data, preset="flexible", never_treated=np.inf)
    folder = tmp_path_factory.mktemp("stores")
    return result, result.report(folder, unit_name="name", labels={"units": "stores"})


@pytest.fixture(scope="module")
def answered(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("answered"), two_worlds(300, 0)[0]
    data.assign(size=data["unit"] % 7).to_csv(folder / "data.csv")
    flags = [
        "--preset=flexible",
        "--predetermined=w",
        "--explain-by=size",
        "--threshold=1",
        "--fdr=0.1",
    ]
    roles = [f"--{role}={column}" for role, column in COLUMNS.items()]
    assert main(["fit", str(folder / "data.csv"), *roles, *flags, f"--out={folder}"]) == 0
    with pytest.warns(tvhte.TvhteWarning, match="drifted"):
        result = fit(data, preset="flexible", predetermined="w")
    return result, folder / "index.html"


@pytest.fixture(scope="module")
def counties(tmp_path_factory):
    """Counties with current FIPS codes, some of which have no outline on the map."""
    known = shapes.read_shapes(shapes.shapes_file()).codes.drop_duplicates()
    codes = [*CONNECTICUT, "46102", *known[known.str.match("20|31")]]
    data = tvhte.simulate(len(codes), event=(4, 6, None)).data
    data.loc[data["unit"] < 10, "event"] = 4
    data["unit"] = pd.Index(codes)[data["unit"]]
    return fit(data, preset="flexible").report(tmp_path_factory.mktemp("counties"))


@pytest.fixture(scope="module")
def tied(tmp_path_factory):
    """A report on data with no effects, whose ids are floats as in R. Unit 8001 is left out."""
    data = without_effects(150, event=(4, None))
    data["event"] = data["event"].mask(data["unit"] == 0, 1)
    data["unit"] += 8001.0
    with pytest.warns(tvhte.TvhteWarning, match="is left out"):
        result = fit(data, preset="flexible")
    return result.report(tmp_path_factory.mktemp("tied"))


@pytest.fixture(scope="module")
def spells(tmp_path_factory):
    """The effect outlasts each spell by one period, but the model has no `carryover`."""
    data = with_spells(two_way(120, 10, (4, 5, np.inf), noise=0.3), pause=3)
    data["outcome"] += 20 + 2 * data["on"] + 2 * (data["time"] - data["event"] == 2)
    result = forecast(data)
    return result, result.report(tmp_path_factory.mktemp("spells"))


def test_a_page_of_forecasts(spells, browser, width):
    result, path = spells
    page = browser(path, width)
    number = re.match(r"The overall effect is (\d\.\d+) ", page.inner_text(".answer"))
    assert float(number[1]) == pytest.approx(result.overall_effect()["estimate"], abs=0.01)
    pictures = " ".join(image.get_attribute("alt") for image in page.locator("img").all())
    assert "their counterfactual" in pictures
    assert "Treatment status" in pictures
    assert "so raise carryover" in page.inner_text("#findings")
    assert "tvhte's own" in page.inner_text("footer")
    assert cut_off(page) == []
    assert smallest_type(page) > 10


def test_the_answer_comes_first_and_nothing_is_off_the_screen(stores, browser, width):
    result, path = stores
    page = browser(path, width)
    answer, picture = page.locator(".answer"), page.locator("img").first
    number = re.fullmatch(r"The overall effect is (\d\.\d+) [^.]*\(95% .*\)\.", answer.inner_text())
    overall = result.overall_effect()
    assert float(number[1]) == pytest.approx(overall["estimate"], abs=overall["std_error"] / 4)
    assert 10.0 ** -len(number[1][2:]) > overall["std_error"] / 50  # No digit is mere noise.
    assert "event study" in picture.get_attribute("alt")
    box = picture.bounding_box()
    assert answer.bounding_box()["y"] < box["y"] < 800 - box["height"]
    assert box["x"] + box["width"] <= width
    assert "The effects differ between stores" in page.inner_text("#findings")
    sections = [
        "Average effects",
        "Heterogeneity",
        "Unit-level effects",
        "Checks",
        "Data",
        "Methods",
    ]
    assert page.locator("h2").all_inner_texts() == sections
    assert cut_off(page) == []
    assert smallest_type(page) > 10
    assert page.locator("td", has_text="Persistence of the outcome").first.is_visible()


def test_ids_are_whole_and_tied_units_are_not_ranked(browser, width, tied):
    page = browser(tied, width)
    assert cut_off(page) == []
    assert "8001" in page.inner_text("main")
    assert not re.search(r"\d\.0\b(?!\d)", " ".join(page.locator("td.text").all_inner_texts()))
    assert "8001.0" not in (tied.parent / "tables/left_out.tex").read_text()
    assert "largest effects" not in page.inner_text("main")
    assert (tied.parent / "tables/main_ranks.tex").read_text().count(r"\\") == 1


def test_the_answers_have_their_place(answered, browser, width):
    result, path = answered
    page = browser(path, width)
    count = result.posterior().discoveries(1, 0.1)["selected"].sum()
    assert f"{count} of " in page.inner_text("#findings")
    assert "Feedback through covariates" in page.locator("h2").all_inner_texts()
    assert cut_off(page) == []
    for caption in (
        "usual estimators",
        "ranked by their",
        "unit characteristics",
        "Indirect effects",
    ):
        assert page.locator(f"img[alt*='{caption}']").is_visible()
    saved = pd.read_csv(path.parent / "tables/main_feedback.csv", index_col=0)
    np.testing.assert_allclose(saved["indirect"], result.feedback()["indirect"])
    assert pd.read_csv(path.parent / "main/ranks.csv")["selected"].sum() == count


def test_an_exact_id_wins_and_says_what_the_unit_is(stores, browser, width):
    page = browser(stores[1], width)
    assert look_up(page, "5").startswith("5 is untreated")
    assert look_up(page, "7").startswith("7 is left out: too few periods before the event")
    assert "units match" in look_up(page, "6")
    assert page.locator("#charts svg").count() == 0
    assert "(35). Effects" in look_up(page, "035")
    assert page.locator("#charts svg").count() == 2


def test_names_match_despite_accents_and_punctuation(stores, browser, width):
    page = browser(stores[1], width)
    assert "(35)" in look_up(page, "saint marys lodz")
    assert "(37)" in look_up(page, "ol sohne")
    assert "2 units match" in look_up(page, "St Marys")
    page.click("#matches >> text=West")
    assert "(36). Effects" in page.inner_text("#found")


def test_areas_with_no_shape_are_not_called_untreated(counties, browser, width):
    page = browser(counties, width)
    assert (
        "no outline for 9 units of the sample, which you can look up by name: "
        f"{', '.join(CONNECTICUT)}." in page.inner_text("main")
    )
    assert "09110. Effects" in look_up(page, "09110")
    page.locator("path[data-unit='46102']").click()  # The outlines have its former code, 46113.
    assert "46102. Effects" in page.inner_text("#found")
    page.locator("path[data-unit='09005']").dispatch_event("click")
    assert "No unit matches" in page.inner_text("#found")


def test_a_page_that_cannot_hold_every_unit_says_so(stores, width, monkeypatch):
    monkeypatch.setattr(look_up_module, "MAX_PATHS", 20)
    monkeypatch.setattr(look_up_module, "MAX_OTHERS", width // 8)
    result = stores[0]
    left_out = result.sample.assign(name="")
    on_page = look_up_module.LookUp.of(result.posterior(), result._problem.panel, None, left_out)
    listed = len(on_page.treated) + sum(map(len, on_page.others.values()))
    assert len(on_page.treated) == 20
    assert on_page.complete == (listed == 199) == (width == 1200)
