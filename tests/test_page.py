"""The page of a user's data, in a browser at a phone's and a desk's width."""

import numpy as np
import pandas as pd
import pytest
from answers import two_worlds
from helpers import COLUMNS, cut_off, fit, look_up

import tvhte
from tvhte.cli import main
from tvhte.counties import shapes
from tvhte.report import look_up as look_up_module

pytestmark = pytest.mark.parametrize("width", [400, 1200])
NAMES = {35: "St. Mary's Łódź", 36: "St. Mary's West", 37: "Öl & Söhne"}
CONNECTICUT = [f"09{k}" for k in range(110, 200, 10)]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """Store 5 is untreated, store 7 is left out, and there is no store 6."""
    data = tvhte.simulate(200, event=(4, 6, None)).data.query("unit != 6").copy()
    data.loc[data["unit"].isin(NAMES), "event"] = 4
    data["event"] = data["event"].mask(data["unit"] == 5, np.inf).mask(data["unit"] == 7, 0.5)
    result = fit(data.assign(name=data["unit"].map(NAMES)), preset="flexible", never_treated=np.inf)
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
    return fit(data, preset="flexible", predetermined="w"), folder / "index.html"


@pytest.fixture(scope="module")
def counties(tmp_path_factory):
    """Counties with today's codes, some of which have no shape."""
    known = shapes.read_shapes(shapes.shapes_file()).codes.drop_duplicates()
    codes = [*CONNECTICUT, "46102", *known[known.str.match("20|31")]]
    data = tvhte.simulate(len(codes), event=(4, 6, None)).data
    data.loc[data["unit"] < 10, "event"] = 4
    data["unit"] = pd.Index(codes)[data["unit"]]
    return fit(data, preset="flexible").report(tmp_path_factory.mktemp("counties"))


def test_the_answer_comes_first_and_nothing_is_off_the_screen(stores, browser, width):
    result, path = stores
    page = browser(path, width)
    answer = page.locator(".finding").first
    assert f"is {result.overall_effect()['estimate']:.3f}" in answer.inner_text()
    assert answer.bounding_box()["y"] < 400
    assert "The effects differ between stores" in page.inner_text("#findings")
    sections = ["The event study", "Whether units differ", "The units", "Checks", "The data"]
    assert page.locator("h2").all_inner_texts() == sections
    assert page.locator("th:visible", has_text="p-value").count() == 4
    assert cut_off(page) == []


def test_the_answers_have_their_place(answered, browser, width):
    result, path = answered
    page = browser(path, width)
    count = result.posterior().discoveries(1, 0.1)["selected"].sum()
    assert f"{count} of " in page.inner_text("#findings")
    assert "Through what" in page.locator("h2").all_inner_texts()
    for caption in ("usual estimators", "in order of their", "go with", "passes through"):
        assert page.locator(f"img[alt*='{caption}']").is_visible()
    assert cut_off(page) == []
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
        f"9 units of the sample have no shape, so look them up by name: {', '.join(CONNECTICUT)}."
        in page.inner_text("main")
    )
    assert "09110. Effects" in look_up(page, "09110")
    page.locator("path[data-unit='46102']").click()  # the shapes know it as 46113
    assert "46102. Effects" in page.inner_text("#found")
    page.locator("path[data-unit='09005']").dispatch_event("click")
    assert "No unit matches" in page.inner_text("#found")


def test_a_page_that_cannot_hold_every_unit_says_so(stores, width, monkeypatch):
    monkeypatch.setattr(look_up_module, "MAX_PATHS", 20)
    monkeypatch.setattr(look_up_module, "MAX_OTHERS", width // 8)
    result = stores[0]
    left_out = result.sample.assign(name="")
    held = look_up_module.LookUp.of(result.posterior(), result._problem.panel, None, left_out)
    listed = len(held.treated) + sum(map(len, held.others.values()))
    assert len(held.treated) == 20
    assert held.complete == (listed == 199) == (width == 1200)
