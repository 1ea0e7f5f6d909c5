"""How a column writes its numbers: their currency, their minus and their decimal mark.

The patterns are read by both Python and Java, and applied to plain upper-case text.
"""

import re
from collections import Counter
from collections.abc import Collection
from functools import lru_cache

from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.sources.spelling.currency_signs import (
    currency_of,
    has_decimals,
    may_stand_for,
)
from ddbp_spark.pipeline.sources.spelling.shapes import Shape, Shapes, are_most

Rewrite = tuple[str, str]  # a pattern and its replacement, in which $1 is the first group

# G stands for the mark between groups of digits, and D for the decimal mark.
_DIGITS = r"^[+-]?(?=[.,]?\d)(?:\d*|[1-9]\d{0,2}(?:G\d{2,3}){0,20}G\d{3})(?:D\d*)?(?:E[+-]?\d+)?$"
NUMBER = {  # by decimal mark
    ".": _DIGITS.replace("G", ",").replace("D", r"\."),
    ",": _DIGITS.replace("G", r"\.").replace("D", ","),
}
_PADDING = r"\s{0,40}"
_TO_BARE: list[Rewrite] = [
    (r"(?<=\d)[ '’](?=\d{3}(?!\d))", ""),  # 1 200
    (r"(?<=\d[.,])--?$", ""),  # 80,- is a round amount, and not a negative one
    (r"(?<=\d)[:/]-$", ""),  # so are Sweden's 80:- and India's 80/-
    (rf"^\({_PADDING}([\d.,]+){_PADDING}\)$", "-$1"),
    (r"^([\d.,]+) ?-$", "-$1"),
    (r"^- +", "-"),
]
_AROUND_DIGITS = re.compile(r"(\D*)\d(?:[\d.,'’ ]*\d)?(\D*)")


def rewrites(shapes: list[Shape]) -> list[Rewrite]:
    """The steps that make bare numbers of a column's values. Each is needed by some shape."""
    signs = _signs_of_column(shapes)
    steps = [_without(signs), *_TO_BARE] if signs else _TO_BARE
    needed, texts = [], {shape.text for shape in shapes}
    for step in steps:
        if (rewritten := {_rewritten(text, step) for text in texts}) != texts:
            needed.append(step)
            texts = rewritten
    return needed


def bare(shape: Shape) -> str:
    """Without its currency and the spaces between its thousands, and with any minus in front."""
    return shape.text if shape.measure else _bare(shape.text)


def possible_marks(shape: Shape) -> set[str]:
    """The decimal marks under which this is a number: one for 1,5, both for 1,500 or 15."""
    text = bare(shape)
    possible = {mark for mark, pattern in NUMBER.items() if re.match(pattern, text)}
    written = {mark for mark in possible if mark in text}
    # 0.125 has the shape of 1.125, but no group of thousands follows a zero.
    return written if shape.below_one and written else possible


def looks_like_a_code(shape: Shape) -> bool:
    """Whether it may as well be a room or a flight as an amount, as RM12 and KM101 may."""
    found = re.fullmatch(r"([A-Z]{1,4})[ -]?9+|9+([A-Z]{1,2})", shape.text)
    sign = found and (found[1] or found[2])
    return bool(sign) and not (len(str(sign)) == 3 and currency_of(str(sign)) == sign)


def currencies(shapes: list[Shape]) -> list[str]:
    """The currencies that the values are written in."""
    in_use, found = _signs_of_column(shapes), set()
    for shape in filter(possible_marks, shapes):
        signs = _signs(shape.text) & in_use
        # In $5 CAD, the code says which dollar it is.
        explained = {a for a in signs for b in signs - {a} if may_stand_for(a, b)}
        found |= {currency_of(sign) or sign for sign in signs - explained}
    return sorted(found)


def decimal_marks(columns: Shapes, given: str | None, name: str, key: str) -> dict[str, str]:
    """Each column's decimal mark. A column that cannot tell takes the other columns' word."""
    if given:
        return dict.fromkeys(columns, given)
    votes = {column: _votes_for_marks(shapes) for column, shapes in columns.items()}
    marks_in_file = {mark for own_votes in votes.values() for mark in own_votes}
    result = {}
    for column, shapes in columns.items():
        ambiguous = [shape for shape in shapes if _is_ambiguous(shape)]
        candidates = set(votes[column]) or marks_in_file or _marks_by_currency(ambiguous)
        if ambiguous and len(candidates) != 1:
            reason = "other values disagree" if candidates else "no row settles it"
            raise DataError(
                f'{name}: in {ambiguous[0].example} in column "{column}", the mark could be for '
                f'decimals or for thousands, and {reason}.\nSet {key}.decimal to "." or ",".'
            )
        # With both marks and nothing ambiguous, the rarer mark's rows are rejected, not misread.
        result[column] = max(sorted(candidates), key=votes[column].__getitem__, default=".")
    return result


def _is_ambiguous(shape: Shape) -> bool:
    """Whether it is a different number under each decimal mark, as 1,500 is."""
    return any(mark in bare(shape) for mark in NUMBER) and len(possible_marks(shape)) > 1


def _votes_for_marks(shapes: list[Shape]) -> Counter[str]:
    """For each decimal mark, how many values are numbers under that mark alone."""
    votes: Counter[str] = Counter()
    for shape in shapes:
        if len(marks := possible_marks(shape)) == 1:
            votes[marks.pop()] += shape.count
    return votes


def _marks_by_currency(ambiguous: list[Shape]) -> set[str]:
    """In a currency with no decimals, as in Rp 150.000, the written mark is for thousands."""
    found = currencies(ambiguous)
    if not found or any(map(has_decimals, found)):
        return set()
    return {"," if "." in bare(shape) else "." for shape in ambiguous}


def _signs_of_column(shapes: list[Shape]) -> set[str]:
    """One letter, as in R 80, is a currency only if most values have it. A stray Q3 is not."""
    numbers = [shape for shape in shapes if possible_marks(shape)]
    return {
        sign
        for sign in {sign for shape in numbers for sign in _signs(shape.text)}
        if not _is_letter(sign) or are_most((s for s in numbers if sign in _signs(s.text)), numbers)
    }


@lru_cache(maxsize=4096)
def _bare(text: str) -> str:
    signs = _signs(text)
    for step in [_without(signs), *_TO_BARE] if signs else _TO_BARE:
        text = _rewritten(text, step)
    return text


@lru_cache(maxsize=4096)
def _signs(text: str) -> frozenset[str]:
    """The currencies' signs and codes that stand before and after the digits."""
    signs: set[str] = set()
    if around := _AROUND_DIGITS.fullmatch(text):
        for affix in re.findall(r"[^()+-]+", f"{around[1]}-{around[2]}"):
            if affix := affix.strip(" \t.,"):
                signs.update([affix] if currency_of(affix) else filter(currency_of, affix.split()))
    return frozenset(signs)


def _without(signs: Collection[str]) -> Rewrite:
    """Removes the signs, but not from between digits, as in 12€50, nor a letter as in 1.2K."""

    def any_of(chosen: Collection[str]) -> str:
        # The dot of KR.50 ends an abbreviation. That of $.50 or USD.50 is a decimal mark.
        each = [
            re.escape(sign) + (r"\.?" if _is_abbreviation(sign) else "")
            for sign in sorted(chosen, key=lambda sign: (-len(sign), sign))
        ]
        return f"(?:(?:{'|'.join(each) or '(?!)'}){_PADDING}){{1,2}}"

    after = any_of([sign for sign in signs if not _is_letter(sign)])
    return rf"(?<![\d\s.,]){_PADDING}{any_of(signs)}|{_PADDING}{after}(?![\s.,\d])", ""


def _is_letter(sign: str) -> bool:
    return len(sign) == 1 and "A" <= sign <= "Z"


def _is_abbreviation(sign: str) -> bool:
    is_code = len(sign) == 3 and currency_of(sign) == sign
    return (sign[-1].isalpha() or sign[-1] == "/") and not is_code


def _rewritten(text: str, step: Rewrite) -> str:
    pattern, replacement = step
    return re.sub(pattern, replacement.replace("$", "\\"), text)
