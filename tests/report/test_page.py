"""The page of a user's data, in a browser at the widths of a phone and of a desktop screen."""

import re

import numpy as np
import pandas as pd
import pytest
from answers import two_worlds
from helpers import (
    COLUMNS,
    broken_links,
    cut_off,
    fit,
    forecast,
    look_up,
    misprinted,
    smallest_type,
    two_way,
    with_spells,
    without_effects,
)

import tvhte
from tvhte.cli import main
from tvhte.display.rounding import number_text
from tvhte.report import county_shapes as shapes
from tvhte.storage import look_up as look_up_module

pytestmark = [pytest.mark.early, pytest.mark.parametrize("width", [400, 1200])]
NAMES = {
    35: "St. Mary's Łódź",
    36: "St. Mary's West",
    37: "Öl & Söhne",
    38: "Elkhart County, IN",
    39: "Elkhart County, Texas",
}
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
    """A report on data with no effects, whose ids are floats as in R. Unit 8001 is left out.

    There are few clusters, and two of them have an event date of their own.
    """
    data = without_effects(150, event=(4, None))
    data["region"] = data["unit"] % 20
    data.loc[data["event"].notna() & (data["region"] < 4), "event"] = 5
    data["event"] = data["event"].mask(data["unit"] == 0, 1)
    data["unit"] += 8001.0
    with pytest.warns(tvhte.TvhteWarning, match="is left out|allow for that"):
        result = fit(data, preset="flexible", cluster="region")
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
    assert "the effects outlast the spells" in page.inner_text(".trust")
    assert cut_off(page) == []
    assert smallest_type(page) > 10
    text = page.inner_text("main")
    assert "The comparison lacks Callaway-Sant'Anna." in text
    assert not re.search(r"\w\(\)|callaway_santanna|twfe|qmle|pre_trends", text)
    assert "are tied, so they cannot be ranked" in page.inner_text("#findings")
    assert "ranked by" not in pictures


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
        "Files",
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
    assert look_up(page, "5").startswith("In model main, 5 is untreated")
    assert " 7 is left out: too few periods before the event" in look_up(page, "7")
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
    sample, panel = result._estimation.sample, result._problem.panel
    on_page = look_up_module.LookUp.of(result.posterior(), sample, panel, None, left_out)
    listed = len(on_page.treated) + sum(map(len, on_page.others.values()))
    assert len(on_page.treated) == 20
    assert on_page.complete == (listed == 199) == (width == 1200)


def test_every_exhibit_links_to_its_files_and_has_an_anchor(counties, browser, width):
    page = browser(counties, width)
    assert broken_links(page, counties.parent) == []
    targets = set(page.evaluate("[...document.links].map((link) => link.getAttribute('href'))"))
    assert {"numbers.tex", "main/effects.csv", "main/methods.txt"} < targets
    assert {"tables/main_overall.tex", "figures/main_total_effects.pdf"} < targets
    assert "Botosaru" in page.locator("footer:has(a[href$='abs/2509.13698'])").inner_text()
    page.goto(f"{counties.as_uri()}?unit=46102#exhibit-main_twfe")
    assert 0 <= page.locator("#exhibit-main_twfe table").bounding_box()["y"] < 200
    assert "46102. Effects" in page.inner_text("#found")


def test_the_address_keeps_the_unit_and_the_box_is_free(stores, browser, width):
    page = browser(stores[1], width)
    assert page.input_value("#unit") == page.inner_text("#found") == ""
    look_up(page, "St Marys")
    page.click("#matches >> text=West")
    numbers = page.inner_text("#path")
    assert page.input_value("#unit") == ""
    assert page.url.endswith("?model=main&unit=36#look-up")
    page.reload()
    assert page.inner_text("#path") == numbers
    assert 0 <= page.locator("#found").bounding_box()["y"] < 800
    page.type("#unit", "35")
    assert "(35). Effects under model main" in page.inner_text("#found")
    page.goto(f"{stores[1].as_uri()}?model=constructor&unit=<b>3")
    assert page.inner_text("#found") == "No unit matches."
    assert page.locator(".answer").is_visible()


def test_a_place_is_found_with_its_state_or_its_id(stores, browser, width):
    page = browser(stores[1], width)
    for query, unit in {
        "Elkhart County, Indiana": 38,
        "elkhart indiana": 38,
        "Elkhart, TX": 39,
        "Elkhart 00039": 39,
        "38 Elkhart County": 38,
    }.items():
        assert f"({unit}). Effects" in look_up(page, query)
    assert look_up(page, "Elkhart 35") == "No unit matches."


def test_the_look_up_rounds_once_and_gives_periods_and_a_caveat(stores, browser, width):
    result, path = stores
    page, post = browser(path, width), result.posterior()
    effects = pd.concat([post.effects, post.total_effects.iloc[:, 2:]], axis=1)
    events = dict(result._problem.panel.table.frame[["unit", "event"]].to_numpy())
    shown = page.evaluate(
        """(ids) => ids.flatMap((id) => {
            const box = Object.assign(document.querySelector("#unit"), { value: id });
            box.dispatchEvent(new Event("input"));
            const rows = document.querySelectorAll("#path tbody tr");
            return [...rows].map((row) => [...row.cells].map((cell) => cell.textContent));
        })""",
        [str(unit) for unit in post.effects["unit"].unique()],
    )
    for cells, (unit, time, *values) in zip(shown, effects.to_numpy(), strict=True):
        assert cells[:2] == [f"{time:.0f}", f"{events[unit] + time:.0f}"]
        assert cells[2:] == [number_text(x, len(cells[2].partition(".")[2])) for x in values]
    assert "may cover an unusual unit's less often" in page.inner_text("#look-up")


def test_the_map_names_its_model_and_says_that_it_is_capped(counties, browser, width):
    page = browser(counties, width)
    assert "Model main" in page.inner_text("#map figcaption")
    assert re.fullmatch(r"≤ .*≥ \S+", page.inner_text("#ticks"), re.DOTALL)
    ends = re.search(r"capped.* run from (\S+) to (\S+)\. ", page.inner_text("#map-note")).groups()
    ranks = pd.read_csv(counties.parent / "main/ranks.csv")
    means = (
        ranks["estimate"][ranks["unit"] > 10_000].agg(["min", "max"]).tolist()
    )  # Not Connecticut.
    assert [float(x.replace("\N{MINUS SIGN}", "-")) for x in ends] == pytest.approx(means, abs=0.06)


def test_trust_stands_beside_the_answer_and_agrees_with_the_notes(tied, counties, browser, width):
    page = browser(tied, width)
    assert "The interval includes zero" in page.inner_text(".answer")
    assert "allows for the small number of clusters" in page.inner_text(".trust")
    box = page.locator(".trust").bounding_box()
    assert box["y"] + box["height"] < min(page.locator("img").first.bounding_box()["y"], 600)
    (note,) = page.locator("li", has_text="Some cohorts (5)").all_inner_texts()
    assert "intervals of the average effects allow for that" in note
    page = browser(counties, width)
    assert "zero" not in page.inner_text(".answer")
    assert "no reason to distrust" in page.inner_text(".trust")


def test_the_lack_of_differences_is_stated_once(tied, browser, width):
    page = browser(tied, width)
    text = page.inner_text("main")
    assert len(re.findall("that the effects differ", text)) == 1
    assert "do not show that the effects differ" in page.inner_text("#findings")
    pictures = page.evaluate("[...document.images].map((image) => image.alt).join()")
    assert not re.search("probabilities|istribution|path of effects|ranked", pictures)
    look_up(page, "8003")
    assert "are the average effects" in page.inner_text("#caveat")


def test_nothing_is_lost_in_print(counties, browser, width):
    page = browser(counties, width)
    look_up(page, "46102")
    if width == 1200:  # Printing itself unfolds the page, and then folds it again.
        page.evaluate(
            "addEventListener('beforeprint', () => (window.text = document.body.innerText))"
        )
        assert page.pdf().count(b"/Subtype /Image") >= page.locator("img").count()
        assert "Lower AIC and BIC" in page.evaluate("window.text")
        assert page.locator("details[open]").count() == 0
    assert misprinted(page) == []
    assert page.locator("#path").is_visible()
    # If the phone's picture had another height, printing from a phone could lose the last sheet.
    picture = page.locator("picture img")
    height = picture.bounding_box()["height"]
    page.evaluate("document.querySelector('source').media = 'all'")
    page.wait_for_function("document.images[0].currentSrc !== document.images[0].src")
    assert picture.bounding_box()["height"] == height
