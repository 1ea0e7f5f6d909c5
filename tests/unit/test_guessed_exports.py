"""On generated exports, each key that `ddbp init` writes is right or open, and never wrong."""

import pytest

from ddbp_spark.config.sources import BookingColumns
from tests.exports import LANGUAGES, STATUSES, export, guessed

BUSINESSES = ("hotel", "airline", "cargo")
PAIRS = {"booked_at": "lead_time", "lead_time": "booked_at"}
PAIRS |= {"nights": "check_out", "check_out": "nights"}


def mistakes(made, found, language):
    """The keys that are neither right nor open."""
    wrong = {}
    keys = {name: key for key, name in made.names.items()}
    for field in BookingColumns.model_fields:
        value = found.get(field)
        is_asked = value == "???" or (value is None and found.get(PAIRS.get(field)) == "???")
        if not is_asked and keys.get(value, value) not in made.right.get(field, {None}):
            wrong[field] = value
    if found.get("price_per") not in {"???", *made.right["price_per"]}:
        wrong["price_per"] = found.get("price_per")
    cancelled = STATUSES[language or "en"][1]
    if "status" in made.names and (made.frame[made.names["status"]] == cancelled).any():
        where = found.get("where") or ""
        if where != "???" and f"'{cancelled.lower()}'" not in where:
            wrong["where"] = where
    return wrong


@pytest.mark.parametrize("business", BUSINESSES)
def test_an_ordinary_export_in_any_language_leaves_nothing_open(business):
    for seed in range(15):
        language = LANGUAGES[seed % len(LANGUAGES)]
        made = export(business, seed, 400, language)
        found = guessed(made.frame)
        assert mistakes(made, found, language) == {}, (seed, found)
        # A "price" that ignores the weight may be a rate, or a flat charge.
        is_fair = business == "cargo" and "unit" in made.right["price_per"]
        still_open = {key for key, value in found.items() if value == "???"}
        assert still_open <= ({"price_per"} if is_fair else set()), (seed, found)


@pytest.mark.parametrize("business", BUSINESSES)
@pytest.mark.parametrize("is_named", [True, False])
def test_no_key_is_wrong_however_few_the_rows_and_whatever_the_names(business, is_named):
    for seed in range(40):
        rows = (3, 8, 40, 300)[seed % 4] if not is_named else (1, 2, 8, 40)[seed % 4]
        language = LANGUAGES[seed % len(LANGUAGES)] if is_named else None
        made = export(business, seed, rows, language)
        found = guessed(made.frame)
        assert mistakes(made, found, language) == {}, (seed, made.names, found)
