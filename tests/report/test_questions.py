"""A reader's questions, each put to a real browser at two widths. All data are simulated."""

import re

import pytest

from tests.report import kinds
from tests.report.kinds import HIGH, KINDS, NAME
from tests.report.reading import choose, colours, find, key_of, listed, options
from tests.support.browser import (
    downloaded,
    is_in_sight,
    on_each_screen,
    opened,
    printed,
    wait_until_drawn,
)

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), on_each_screen]
of_each_kind = pytest.mark.parametrize("kind", KINDS)
JARGON = r"R-hat|ESS|p_exceed|exp\(|\de-\d|posterior|\w_\w|\.csv|NaN|undefined|null|false|\[object"


@of_each_kind
def test_what_is_this_about(kind, screen, browser, report):
    """The first screen has the title, the finding, and the key with most of its map."""
    with opened(browser, report(kind), screen) as page:
        assert page.title() == page.inner_text("h1")
        assert is_in_sight(page, "h1") and is_in_sight(page, "#finding")
        assert re.match(
            r"(In|Over) 20.* very probably .* of the 30 areas", page.inner_text("#finding")
        )
        if kind == "no-polygons":
            assert page.locator("#atlas .map").count() == 0 and is_in_sight(page, "#search")
        else:
            frame = page.locator("#level-map .frame").bounding_box()
            assert is_in_sight(page, "#level-map .key")
            assert frame["y"] + frame["height"] / 2 < page.viewport_size["height"]
        find(page, NAME)
        for_readers = page.inner_text("header") + page.inner_text("#atlas")
        assert re.findall(JARGON, for_readers) == []
        if kind == "values":
            assert re.findall(r"(?i)\b(?:risk|rate|ratio|case|count)s?\b", for_readers) == []
            assert "%" not in page.inner_text("#first") + page.inner_text("#panel")
        if kind == "plain":
            assert page.title() == kinds.TITLE
            assert page.inner_text("#description") == kinds.DESCRIPTION
        if kind == "suppressed":
            assert page.title() == "Bicycle theft and arson <i>: risks by area"


def test_can_i_rely_on_it_if_the_data_have_gaps(screen, browser, report):
    data = kinds.with_suppressed().data
    is_range = data.lower < data.upper
    with opened(browser, report("suppressed"), screen) as page:
        trust = page.inner_text(".trust:visible")
        assert is_in_sight(page, ".trust:visible") and "passed" not in trust
        assert f"{is_range.sum()} of the 360 counts ({is_range.mean():.0%}) are suppressed" in trust
        assert "2 of the 360 counts are missing" in trust
        choose(page, period=2018)
        marked = [area for area, is_so in zip(data.areas, is_range[:, 2, 0], strict=True) if is_so]
        outlines = page.eval_on_selector_all(
            "#level-map .areas path", "all => all.map(x => x.getAttribute('d'))"
        )
        hatched = page.get_attribute("#level-map .hatched", "d")
        assert [x for x, own in zip(data.areas, outlines, strict=True) if own in hatched] == marked
        assert "the counts are suppressed" in page.inner_text("#level-map .key")
        listed(page, "#level-lists")
        assert page.locator("#level-lists th small").count() == len(marked) > 0
        find(page, marked[0])
        assert "The count is suppressed" in page.inner_text("#area-doubts")
        assert page.inner_text("#area-recorded dd").startswith("0 to 5 cases")
    with opened(browser, report("plain"), screen) as page:
        assert "passed its checks" in page.inner_text(".trust:visible")


def test_can_i_rely_on_it_if_it_has_not_converged(screen, browser, report):
    """The warning stays in sight, and is on every printed sheet and in every download."""
    with opened(browser, report("not-converged"), screen) as page:
        warning = page.inner_text("#warning")
        assert warning.startswith("Do not use these results")
        assert "Areas change in ways that the model misses" in page.inner_text(".trust:visible")
        for button in ("#download-map", "#download-area", "[data-file=fitted]"):
            assert downloaded(page, button)["warning"].str.startswith(warning).all()
        assert is_in_sight(page, "#warning") and page.evaluate("scrollY") > 2000
        sheets = printed(page)
        assert len(sheets) > 3 and all(warning in sheet for sheet in sheets)


def test_what_do_the_colours_mean(screen, browser, report):
    fit = kinds.plain()
    table = fit.estimate("risk").relative().table()
    table = table[(table["time"] == 2021) & (table["outcome"] == "bicycle_theft")]
    with opened(browser, report("plain"), screen) as page:
        key = key_of(page, "#level-map")
        said = [key[colour] for colour in colours(page, "#level-map")]
        assert "A risk of 1 is the expected level" in page.inner_text("#meaning")
        choose(page, against="nothing")
        key = key_of(page, "#level-map")
        assert key[colours(page, "#level-map")[0]].endswith("or more")
    assert len(set(said)) >= 4
    for words, row in zip(said, table.itertuples(), strict=True):
        side = "Above" if row.p_exceed > 0.9 else "Below" if row.p_exceed < 0.1 else "Unclear"
        assert words.startswith(side)
        if side != "Unclear":
            is_large = round(100 * abs(row.median - 1)) >= int(re.search(r"\d+", words)[0])
            assert words.endswith("or more") == is_large


def test_which_areas_are_high_in_the_year_that_i_chose(screen, browser, report):
    with opened(browser, report("plain"), screen) as page:
        high = {}
        for year in (2021, 2016):
            choose(page, outcome="Arson <i>", period=year)
            high[year] = listed(page, "#level-lists").query("list == 'above'")
            assert page.inner_text("#levels-title") == f"Which areas are high in {year}?"
            assert page.inner_text("#finding").startswith(
                f"In {year}, the risk was very probably above average in {len(high[year])} of"
            )
        assert high[2021].index[0] == HIGH and not high[2021].equals(high[2016])
        page.locator("#level-lists .above button.link").first.click()
        assert page.inner_text("#area-verdict").startswith("In 2016,")
        assert is_in_sight(page, "#area-verdict")


def test_which_are_getting_worse(screen, browser, report):
    with opened(browser, report("plain"), screen) as page:
        page.click("#to-change")
        assert page.inner_text("#change-title") == "Which areas are getting worse?"
        assert is_in_sight(page, "#change-finding")
        assert listed(page, "#change-lists").loc[HIGH, "list"] == "above"
        assert key_of(page, "#change-map")[colours(page, "#change-map")[0]].startswith("Rising")
        choose(page, **{"from": 2018, "to": 2020})
        assert page.inner_text("#change-finding").startswith("From 2018 to 2020,")
        choose(page, period=2019)
        assert page.inner_text("#change-finding").startswith("From 2018 to 2019,")
    with opened(browser, report("not-converged"), screen) as page:  # It has no interaction.
        assert "cannot say" in page.inner_text("#change-finding") and page.is_hidden("#change-map")
        find(page, NAME)
        assert NAME not in page.inner_text("#area-change")


@of_each_kind
def test_how_is_my_area_doing(kind, screen, browser, report):
    """In truth it is high and rising. The reader slips in typing its name."""
    with opened(browser, report(kind), screen) as page:
        page.fill("#search", "avlia nort")
        assert page.inner_text("#search-note").endswith("Did you mean:")
        page.locator("#matches li").first.click()
        assert page.inner_text("#area-name") == f"{NAME} ({HIGH})"
        assert is_in_sight(page, "#area-name") and is_in_sight(page, "#area-verdict")
        against = "the forecast" if kind == "held-out" else "average"
        assert f"in {NAME} was very probably above {against}, by" in page.inner_text(
            "#area-verdict"
        )
        if kind not in ("held-out", "not-converged"):
            assert f"in {NAME} very probably rose, by about" in page.inner_text("#area-change")
            assert page.locator("#area-chart circle").count() == len(kinds.YEARS)


def test_can_i_send_this_view_to_a_colleague(screen, browser, report):
    def view(page):
        selects = page.eval_on_selector_all("#atlas select", "all => all.map(x => x.value)")
        return page.inner_text("#atlas"), selects, colours(page, "#level-map")

    with opened(browser, report("ages"), screen) as page:
        choose(page, estimate="Life expectancy", outcome="Men", period=2019, **{"from": 2017})
        find(page, "Belby")
        page.click("a[href='#guide']")
        seen, link = view(page), page.url
        choose(page, period=2020)
        assert view(page) != seen
        page.go_back()
        assert view(page) == seen
        page.reload()
        wait_until_drawn(page)
        assert view(page) == seen
        page.click("#copy-link")
        page.locator("#link-note", has_text="Cop").wait_for()
    with opened(browser, report("ages"), screen, link.partition("#")[2]) as page:
        assert view(page) == seen and is_in_sight(page, "#area-verdict")
    with opened(browser, report("ages"), screen, "area=%3Ci%3E&period=1&estimate=x&to=%") as page:
        assert page.inner_text("#area-name") == "All areas together"


def test_what_about_life_expectancy_or_a_gap_between_groups(screen, browser, report):
    added = kinds.added_to(kinds.with_ages())
    with pytest.warns(UserWarning, match="have the same population") as caught:
        added["Life expectancy"].table()
    with opened(browser, report("ages"), screen) as page:
        assert options(page, "estimate") == ["Rate, adjusted for age", *added, "Rate by age group"]
        assert "standardised for age" in page.inner_text("#definitions dd")
        find(page, NAME)
        choose(page, estimate="Life expectancy")
        assert re.search(r"below average, by about [\d.]+ years", page.inner_text("#area-verdict"))
        assert "getting worse" not in page.inner_text("#atlas")
        assert page.inner_text("#meaning") == added["Life expectancy"].definition
        assert all(str(x.message) in page.inner_text("#checked") for x in caught)
        assert "of single causes" in page.inner_text(".trust:visible")
        assert downloaded(page, "#download-map")["warning"].str.contains("of single causes").all()
        choose(page, estimate="Men against women")
        assert "higher for Men than for Women in all 30 areas" in page.inner_text("#finding")
        assert "of single causes" not in page.inner_text(".trust:visible")
        choose(page, estimate="Change per year")
        assert re.search(r"rising, by about [\d.]+% a year", page.inner_text("#area-verdict"))
        assert "That drift stays with the period" in page.inner_text("#trends")
