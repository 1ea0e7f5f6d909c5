"""The order of the guesses. Each takes the columns that it explains away from the later ones."""

from dataclasses import replace

from ddbp_spark.config.sources import BookingColumns
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.survey.sample import Sample
from ddbp_spark.starter.draft import COLUMNS, Draft
from ddbp_spark.starter.guesses import cargo, counts, money
from ddbp_spark.starter.guesses.cancellations import guess_cancellations
from ddbp_spark.starter.guesses.capacities import guess_capacity
from ddbp_spark.starter.guesses.dates import guess_dates
from ddbp_spark.starter.guesses.findings import Findings, number_in
from ddbp_spark.starter.guesses.itineraries import drop_counts_of_rows, guess_itineraries
from ddbp_spark.starter.guesses.price_basis import ask_about_totals_of_stays, guess_price_per
from ddbp_spark.starter.guesses.resource import guess_resource

_NEEDED = ("departure", "booked_at", "price")
_ONLY_FOR_PRORATION = ("distance", "local_fare")


def guess(sample: Sample, draft: Draft, source_name: str) -> None:
    """Add to the draft what the sample shows, and the questions that it leaves."""
    found = Findings(_with_roles(sample, draft), draft)
    for column in found.free:
        if column.role in ("lead_time", "nights", "price"):
            found.terms[column.role] = number_in(column)
    guess_dates(found)
    guess_cancellations(found)
    money.guess_currency(found)
    counts.guess_nights(found)
    cargo.guess_cargo(found)
    if not found.has("weight", "volume"):
        counts.guess_quantity(found)
    money.guess_price(found)
    guess_resource(found, source_name)
    guess_capacity(found)
    guess_itineraries(found)
    drop_counts_of_rows(found)
    cargo.ask_about_nameless_weight(found)
    guess_price_per(found)
    ask_about_totals_of_stays(found)
    money.ask_about_amounts(found)
    _ask_about_spelling(found)
    _turn_off_namesakes(found)


def _with_roles(sample: Sample, draft: Draft) -> Sample:
    """A column that the user maps to a field counts as if it had that field's name."""
    roles = {
        sample.column(entry): key.removeprefix(COLUMNS)
        for key, entry in draft.given.items()
        if key.startswith(COLUMNS) and isinstance(entry, str)
    }
    return replace(sample, columns=[replace(c, role=roles.get(c)) for c in sample.columns])


def _ask_about_spelling(found: Findings) -> None:
    """Only if the reader will need it, since a `date_format` turns off some of its checks.

    So the column must be mapped, or be offered for a field that every config has. And what a
    sample leaves in doubt, the other rows may settle.
    """
    if not found.sample.is_complete:
        return
    mapped = {column for term in found.terms.values() for column in term.columns}
    needed = [COLUMNS + name for name in _NEEDED if found.is_open(name)]
    questions = " ".join(found.draft.entries[key].comment for key in needed)
    for column in reversed(found.sample.columns):
        if column.doubt and (column in mapped or f'"{column.name}"' in questions):
            key = "date_format" if column.kind == "time" else "decimal"
            found.draft.ask(f"bookings.{key}", column.doubt)


def _turn_off_namesakes(found: Findings) -> None:
    """A column with a field's name is used unless the field's entry is null."""
    names = [each.name for each in found.sample.columns] + found.sample.unusable
    for name in sorted(set(map(column_key, names)) & set(BookingColumns.model_fields)):
        if COLUMNS + name not in found.draft.entries and name not in _ONLY_FOR_PRORATION:
            why = "the column of this name is not used"
            if name in ("weight", "volume"):
                why = f"it looks like baggage. For cargo, write {name}, and set price_per"
            found.draft.put(COLUMNS + name, None, why)
