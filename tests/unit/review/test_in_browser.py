"""Clicks through the morning's report."""

import pytest
from playwright.sync_api import expect

from ddbp_spark.report.sheets import Budget
from ddbp_spark.results import RowCounts
from tests.browser import LAPTOP, PHONE, chromium, opened, trace
from tests.unit.review.mornings import as_prices, history_of, priced, report_of, reviewed

HOSTILE = """</script><img src=x onerror=alert(1)><!-- "q" 'r' &amp; ${x} \u2028""" + "W" * 60
NAMES = ["Zürich", "Held one", HOSTILE, *(f"Route {n}" for n in range(12))]
UNUSUAL = {
    ("Zürich", 12): {"held": 95},
    ("Zürich", 3): {"held": 100},
    (HOSTILE, 13): {"held": 12, "override": HOSTILE},
    **{(f"Route {n}", 5): {"held": 30 - n} for n in range(12)},
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    departures = [
        priced(name, ahead, **UNUSUAL.get((name, ahead), {"bid_prices": []} if ahead > 40 else {}))
        for name in NAMES
        for ahead in range(45)
    ]
    prices = as_prices(*departures, priced("Zürich", 20, nights_ago=1, level=0.5))
    html = report_of(
        reviewed(prices, history_of(NAMES), Budget(10**6, 40, 21)),
        held={"Held one": f"volume {HOSTILE}", "Never priced": "duplicates"},
        notes=[HOSTILE, "see https://me:pw@host"],
        rows=RowCounts(9, 0, 0, {HOSTILE: 1}),
    )
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(html, encoding="utf-8")
    return path


@pytest.fixture
def page(browser, report):
    with opened(browser, report) as page:
        yield page


def find(page, text, date):
    page.get_by_label("Search for a resource").fill(text)
    page.keyboard.press("Enter")
    expect(page.locator("#matches [aria-pressed=true]")).to_be_visible()
    page.select_option("#month", date[:7])
    page.click(f"[data-date='{date}']")


def test_it_opens_with_what_needs_attention_by_falling_stake(page):
    assert page.locator("h2").first.inner_text() == "Needs attention"
    lines = page.locator("#attention li:visible")
    expect(lines).to_have_count(10)
    expect(lines.first).to_contain_text("HeldHeld one")
    page.click("#more")
    stakes = [int(text.replace(",", "")) for text in lines.locator("b").all_inner_texts()]
    assert len(stakes) > 15 and stakes == sorted(stakes, reverse=True)
    page.get_by_role("button", name="Large move").click()
    expect(lines).to_contain_text(["From 39.60 to 79.80"])


def test_a_line_of_the_list_leads_to_its_departure(page):
    page.get_by_role("button", name="Likely sell-out").click()
    page.locator("#attention li:visible", has_text="2026-03-14").get_by_role("button").click()
    expect(page.locator("#resource")).to_have_text("Zürich")
    expect(page.locator("#date")).to_have_text("Saturday 2026-03-14, 12 days out")
    expect(page.locator("#figures b")).to_have_text(["123.50", "95 of 100", "54"])
    expect(page.locator("#remarks .kind")).to_have_text(["Likely sell-out", "Far ahead"])
    assert trace(page, "pace", "tonight") == {12: 95}
    assert trace(page, "pace", "its likes").items() >= {14: 50, 0: 78, -1: 80}.items()
    assert trace(page, "curve", "tonight") == {95: 123.5}
    curve = trace(page, "curve", "next unit")
    assert [*curve.values()] == pytest.approx([1.3 * held for held in curve], abs=0.51)


def test_any_resource_is_found_and_its_calendar_has_each_date_on_its_weekday(page):
    find(page, "zurich", "2026-03-05")
    expect(page.locator("#figures b").first).to_have_text("closed")
    thursday, heading = (
        page.locator("[data-date='2026-03-05']"),
        page.get_by_text("Thu", exact=True),
    )
    assert thursday.bounding_box()["x"] == pytest.approx(heading.bounding_box()["x"], abs=1)
    page.get_by_role("button", name="Against likes").click()
    expect(page.locator("[data-date='2026-03-14'] b")).to_have_text("+41")
    page.click("#later")
    page.click("[data-date='2026-04-14']")
    expect(page.locator("#remarks")).to_contain_text("charts are left out")
    expect(page.locator("#charts")).to_be_hidden()

    find(page, "route 1", "2026-03-07")
    expect(page.locator("#resource")).to_have_text("Route 1")
    page.get_by_label("Search for a resource").fill("no such")
    expect(page.locator("#matches")).to_have_text("No resource matches.")


def test_users_text_stays_text(page):
    find(page, "onerror", "2026-03-15")
    assert page.locator("#resource").text_content() == HOSTILE
    assert page.locator("#remarks .note").text_content() == f"Override: {HOSTILE}"
    assert page.locator("img").count() == 0
    assert "me:pw" not in page.content()


@pytest.mark.parametrize("screen", [LAPTOP, PHONE])
def test_nothing_is_wider_than_the_screen_and_every_chart_is_drawn(browser, report, screen):
    with opened(browser, report, screen) as page:
        find(page, "onerror", "2026-03-15")
        for chart in page.locator(".chart").all():
            chart.scroll_into_view_if_needed()
            expect(chart.locator(".scatterlayer .trace").first).to_be_attached(timeout=30_000)
        assert page.evaluate("document.documentElement.scrollWidth") <= screen["width"]
