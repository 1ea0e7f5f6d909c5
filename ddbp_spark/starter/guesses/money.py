"""The price, its currency, and its refunds."""

import math
from itertools import combinations, permutations, product

import numpy as np

from ddbp_spark.errors import a_few
from ddbp_spark.pipeline.survey import looks, words
from ddbp_spark.pipeline.survey.sample import ENOUGH_ROWS, Column
from ddbp_spark.pipeline.survey.statuses import is_flag
from ddbp_spark.pipeline.survey.unused import refund_marks
from ddbp_spark.starter.draft import Draft
from ddbp_spark.starter.guesses.findings import Findings, Term, label_in, listed, number_in
from ddbp_spark.starter.guesses.price_basis import nights_of

_OTHER_MONEY = words.NOT_THE_PRICE | words.REFUND | words.CANCELLED | words.BAGGAGE
_NO_PRICE = _OTHER_MONEY | words.CAPACITY | words.PEOPLE
_NO_PRICE |= words.Words("id no number refunded seats rooms nights pieces distance")
_STRAY_SHARE = 1e-4  # so few negative prices are slips, which a run rejects and lists
_WITH_TAX, _PER = words.Words("incl* excl* with inkl*"), words.Words("per pro par por")


def guess_price(found: Findings) -> None:
    # A cancelled row may lack a price.
    numbers = [c for c in found.free if (c.kind == "number" and c.filled > 0.4) or c.text.empty]
    named = [each for each in numbers if each.is_called("price")] or [
        each
        for each in numbers
        if each.says(words.PRICE | words.PER_NIGHT | words.PER_WEIGHT)
        and not _is_something_else(each)
        and not each.says(words.CURRENCY)
        and not (each.distinct > 1 and is_flag(each))
    ]
    amounts = [each for each in numbers if _may_be_money(each)]
    if len(named) == 1:
        named += [each for each in amounts if _rivals(each, named[0])]
    if len(named) == 1:
        found.map("price", _in_whole_money(named[0]), "the only amount with the name of a price")
    elif len(named) == 2 and (total := _total_of_the_other(found, named)):
        found.taken.update(named)
        found.map(
            "price", _in_whole_money(total), "it is the other price times the nights or units"
        )
    elif not named and (only := _only_money(found, amounts)):
        found.map("price", _in_whole_money(only), "the only column that looks like money")
    else:
        found.ask("price", f"Which column is the price that you earn? {listed(named or amounts)}")


def _is_something_else(column: Column) -> bool:
    """A price with tax is a price, and so is one per person. A tax per night is not."""
    if column.says(_WITH_TAX):
        return False
    return column.says(_OTHER_MONEY if column.says(_PER) else _NO_PRICE)


def _in_whole_money(column: Column) -> Term:
    if column.says(words.IN_CENTS) and not column.role:
        return Term(f"{column.sql} / 100", column.number / 100, (column,))
    return number_in(column)


def _rivals(amount: Column, named: Column) -> bool:
    """Whether an amount whose name we do not know may be the price, and `named` only a part."""
    is_money = bool(amount.currencies) or not amount.is_whole
    return is_money and amount.number.median() > named.number.median() and not _is_price(named)


def _is_price(column: Column) -> bool:
    return column.is_called("price") or column.says(words.Words("adr fare"))


def _may_be_money(column: Column) -> bool:
    if column.currencies:
        return not column.says(_NO_PRICE)
    is_sizeable = not column.is_whole or not column.number.median() < 10
    return column.is_nameless and is_sizeable


def _only_money(found: Findings, amounts: list[Column]) -> Column | None:
    """The one with a currency's sign, the only one, or the only one with cents."""
    if len(signed := [each for each in amounts if each.currencies]) == 1:
        return signed[0]
    if not found.sample.rows:
        return None
    if len(amounts) == 1:
        is_serial = amounts[0].is_whole and amounts[0].distinct == found.sample.rows > ENOUGH_ROWS
        return None if is_serial else amounts[0]
    broken = [each for each in amounts if not each.is_whole]
    if len(broken) != 1 or found.sample.rows < ENOUGH_ROWS:
        return None
    money = broken[0].number.dropna()
    has_cents = np.allclose(money, money.round(2)) and not np.allclose(money, money.round(1))
    goes_with_another = any(
        looks.growth(each.number, broken[0].number, found.groups)[0] > 0.3
        for each in amounts
        if each.is_whole
    )
    return broken[0] if has_cents and money.median() >= 10 and not goes_with_another else None


def _total_of_the_other(found: Findings, prices: list[Column]) -> Column | None:
    """Of a rate and the total that follows from it, the total. Notes what it is summed over."""
    counts = {"nights": nights_of(found), **{n: found.values(n) for n in ("quantity", "weight")}}
    for column in found.sample.columns:
        if found.has("weight") and column.says(words.CHARGEABLE) and column.says(words.WEIGHT):
            counts["weight"] = column.number  # which a rate is paid on
    counts = {name: count for name, count in counts.items() if (count > 1).any()}
    choices = [names for size in (2, 1) for names in combinations(counts, size)]
    for (rate, total), names in product(permutations(prices), choices):
        error = (rate.number * math.prod(counts[name] for name in names) - total.number).abs()
        if looks.share(error <= 0.01 * total.number.abs(), error) >= 0.95 and error.notna().any():
            found.summed_over.update(name for name in names if counts[name].nunique() > 1)
            return total
    return None


def guess_currency(found: Findings) -> None:
    columns = [c for c in found.free if looks.is_currency(c) or c.is_called("currency")]
    if len(columns) == 1:
        found.map("currency", label_in(columns[0]), "a run stops if the currencies are mixed")
    elif columns:
        found.ask("currency", f"Which is the price's currency? If none, null. {listed(columns)}")


def ask_about_amounts(found: Findings) -> None:
    """Mixed currencies and refunds. They come last, since they leave the price's column known."""
    if "price" not in found.terms:
        return
    price = found.terms["price"].columns[0]
    codes = {each.upper() for each in found.values("currency").dropna()}
    mixed = sorted(codes if len(codes) > 1 else price.currencies)
    if len(mixed) > 1 and "bookings.where" not in found.draft.given:
        found.ask(
            "price",
            f'"{price.name}" mixes {a_few(mixed)}. Convert it to one currency in an expression, '
            "and set currency to null; or name it as it is, and pick one with bookings.where.",
        )
    ask_about_refunds(found.draft, int((price.number < 0).sum()), found.sample.rows)
    for column in found.free:
        if (marks := refund_marks(column)) and (price.number[column.text.isin(marks)] > 0).any():
            found.ask(
                "price",
                f'Column "{column.name}" marks rows as {a_few(marks)}, but "{price.name}" is '
                "positive there. Make it negative in an expression and set bookings.refunds to "
                "net; or, if they are sales, name it as it is.",
            )


def ask_about_refunds(draft: Draft, negative: int, rows: int) -> None:
    if negative > _STRAY_SHARE * rows:
        draft.ask(
            "bookings.refunds",
            f"{negative:,} of {rows:,} prices that were read are negative. Are they refunds? "
            "net takes each off its sale. reject leaves them out, and keeps the sales.",
        )
