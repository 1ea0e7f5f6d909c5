"""Settles how a file writes its numbers and dates, from the shapes of all its values.

Nothing here guesses: it takes what can only be read one way, or the config's word. `amounts` has
the rules for numbers, and `date_orders` those for dates.
"""

from ddbp_spark.config.sources import Source
from ddbp_spark.errors import DataError, all_problems
from ddbp_spark.pipeline.sources.spelling import amounts, date_patterns
from ddbp_spark.pipeline.sources.spelling.amounts import currencies, decimal_marks
from ddbp_spark.pipeline.sources.spelling.date_orders import date_orders
from ddbp_spark.pipeline.sources.spelling.shapes import Shape, Shapes, are_most

__all__ = ["Shape", "currencies", "date_orders", "decimal_marks", "likely_kind", "settle"]


def settle(
    numbers: Shapes, times: Shapes, source: Source, key: str
) -> tuple[dict[str, str], dict[str, str]]:
    """The `decimal_marks` of `numbers` and the `date_orders` of `times`.

    One error tells of all that is ambiguous, and of mixed currencies.
    """
    with all_problems() as attempt:
        with attempt():
            marks = decimal_marks(numbers, source.decimal, source.source, key)
        with attempt():
            orders = date_orders(times, source.date_format, source.source, key)
        with attempt():
            for name, shapes in numbers.items():
                if len(found := currencies(shapes)) > 1:
                    raise DataError(
                        f'{source.source}: column "{name}" mixes {" and ".join(found)}. '
                        "Convert the prices to one currency."
                    )
    return marks, orders


def likely_kind(shapes: list[Shape]) -> str:
    """What most of a column holds: time, number, count or text.

    Dates that are bare numbers, such as 20261231 and a spreadsheet's 46387, count as numbers.
    """
    if are_most(date_patterns.dated(shapes), shapes):
        return "time"
    has_decimals = any(shape.fraction for shape in shapes)
    if are_most(filter(amounts.looks_like_a_code, shapes), shapes) and not has_decimals:
        return "text"
    numbers = {shape: amounts.bare(shape) for shape in shapes if amounts.possible_marks(shape)}
    if not are_most(numbers, shapes):
        return "text"
    if any(shape.leading_zero or len(bare) > 24 for shape, bare in numbers.items()):
        return "text"
    whole = all(not shape.fraction and "E" not in bare for shape, bare in numbers.items())
    if whole and any(bare.count("9") > 15 for bare in numbers.values()):
        return "text"  # a long id, which a double would round
    return "count" if whole else "number"
