"""An allowance as plain data, for `model.storage`. No key or array may change its name."""

from collections.abc import Mapping
from typing import Any

from ddbp_spark.core.arrays import Array
from ddbp_spark.model.cancellations.allowance import Allowance
from ddbp_spark.model.cancellations.bands import Bands
from ddbp_spark.model.cancellations.book import Book
from ddbp_spark.model.cancellations.survival import Effect, Newcomers, Survival

_PREFIX = "cancellations_"


def description_of(allowance: Allowance) -> dict[str, Any]:
    survival = allowance.survival
    return {
        "resources": survival.resources,
        "segments": survival.segments,
        "effects": [effect.columns for effect in survival.effects],
        "overbooking": allowance.overbooking,
        "per_day": allowance.per_day,
        "book_day": allowance.book.today,
        "book_resources": allowance.book.resources,
    }


def arrays_of(allowance: Allowance) -> dict[str, Array]:
    arrays = {
        "bands": allowance.survival.bands.tops,
        "risk": allowance.survival.risk,
        "booked": allowance.newcomers.booked,
        "log_stays": allowance.newcomers.log_stays,
        "fee_shares": allowance.fee_shares,
        "calibration": allowance.calibration,
        "spread": allowance.spread,
        "book_keys": allowance.book.keys,
        "book_figures": allowance.book.figures,
    }
    for place, effect in enumerate(allowance.survival.effects):
        arrays |= {f"keys_{place}": effect.keys, f"factors_{place}": effect.factors}
    return {_PREFIX + name: array for name, array in arrays.items()}


def restore(description: Mapping[str, Any], stored: Mapping[str, Array]) -> Allowance:
    def array(name: str) -> Array:
        return stored[_PREFIX + name]

    bands = Bands(array("bands"))
    effects = [
        Effect(columns, array(f"keys_{place}"), array(f"factors_{place}"))
        for place, columns in enumerate(description["effects"])
    ]
    resources, segments = description["resources"], description["segments"]
    today, booked_resources = description["book_day"], description["book_resources"]
    return Allowance(
        survival=Survival(bands, resources, segments, array("risk"), effects),
        newcomers=Newcomers(bands, array("booked"), array("log_stays")),
        fee_shares=array("fee_shares"),
        calibration=array("calibration"),
        overbooking=description["overbooking"],
        book=Book(today, booked_resources, array("book_keys"), array("book_figures")),
        per_day=description["per_day"],
        spread=array("spread"),
    )
