"""Under a year of history, where a trend may be a season."""

import numpy as np
import pytest

from tests.unit.model.histories import fitted, frame, joined, matrix

pytestmark = pytest.mark.usefixtures("brief_training")

NEXT_JANUARY = 380


def seasonal(day):
    """Fares from 70 in mid-January to 130 in mid-July."""
    return 100 - 30 * np.cos(2 * np.pi * (day - 15) / 365.25)


def fitted_on(fares):
    """Demand is so high that every seat sells, and so the first is worth the day's fare."""
    return fitted(frame(range(len(fares)), capacity=5), fares, demand=60, max_epochs=8)


def top_fare(found, day):
    return matrix(found.estimator, [day], capacity=5)[0, 0]


def test_next_january_is_not_priced_as_august():
    fares = seasonal(np.arange(243))
    found = fitted_on(fares)
    assert top_fare(found, 243) == pytest.approx(fares[-1], rel=0.06)
    assert top_fare(found, 257) == pytest.approx(fares[-1], rel=0.06)
    assert top_fare(found, NEXT_JANUARY) == pytest.approx(fares.mean(), rel=0.06)
    assert "under a year" in found.notes[0]


def beside_another(days, fares, other_days, other_fares):
    """The fit of B and A, each with its fares on its days, and B's top fare as a function."""
    departures = joined(frame(other_days, "A", 5), frame(days, "B", 5))
    found = fitted(departures, np.append(other_fares, fares), demand=60, max_epochs=8)
    return found, lambda day: matrix(found.estimator, [day], "B", 5)[0, 0]


def test_a_late_joiner_does_not_fade_to_months_in_which_it_did_not_run():
    days = np.arange(-100, 200)
    _, price = beside_another(days[-60:], [100] * 60, days, seasonal(days))
    assert [price(day) for day in (207, 291, 382)] == pytest.approx([100] * 3, rel=0.05)


@pytest.mark.parametrize("other_days", [range(-160, 220), range(-500, -80)], ids=["old", "retired"])
def test_another_resources_year_does_not_price_january_as_august(other_days):
    fares = seasonal(np.arange(220))
    found, price = beside_another(range(220), fares, other_days, [100] * len(other_days))
    assert price(220) > 115
    assert price(NEXT_JANUARY) == pytest.approx(fares.mean(), rel=0.06)
    assert found.notes[0].startswith("B: the history is under a year")


def test_a_late_joiner_keeps_a_season_that_an_older_resource_has_shown():
    days = np.arange(-300, 220)
    found, price = beside_another(days[-100:], seasonal(days[-100:]), days, seasonal(days))
    assert price(NEXT_JANUARY) < seasonal(days[-100:]).min()  # lower than it has ever been
    assert found.notes[0].startswith("B: ")


def test_nothing_fades_where_each_resource_has_a_year():
    days = np.arange(730)
    found, _ = beside_another(days[-366::14], seasonal(days[-366::14]), days, seasonal(days))
    assert not found.estimator.fade.fades.any()
    assert found.notes == []


def test_a_steady_trend_holds_for_the_next_weeks_and_then_keeps_its_average():
    found = fitted_on(np.linspace(100, 140, 200))
    assert top_fare(found, 214) == pytest.approx(140, rel=0.04)
    assert top_fare(found, 900) == pytest.approx(120, rel=0.04)


@pytest.mark.parametrize("days", [57, 328, 356])
def test_prices_do_not_jump_on_the_night_when_a_trend_or_the_season_comes_in(days):
    fares = seasonal(np.arange(days)) if days > 100 else np.linspace(100, 160, days)
    before, after = fitted_on(fares[:-1]), fitted_on(fares)
    assert (before.estimator.feature_names, before.notes) != (
        after.estimator.feature_names,
        after.notes,
    )
    for day in (days, NEXT_JANUARY, NEXT_JANUARY + 182):
        assert top_fare(after, day) == pytest.approx(top_fare(before, day), rel=0.05)


def test_a_short_peak_at_the_end_is_not_taken_for_a_new_level():
    fares = np.where(np.arange(100) < 93, 100, 300)
    model = fitted(frame(range(100)), fares, max_epochs=3).estimator
    assert model.features.trend
    assert matrix(model, [100])[0, 0] == pytest.approx(fares[:98].mean(), rel=0.1)


def test_there_is_no_warning_where_no_trend_is_used(plain):
    assert plain.notes == []
    assert fitted(frame(range(243)), seasonal(np.arange(243)), kind="mean").notes == []
