"""Knows the names of months and weekdays in the languages of Europe. They come from babel."""

import re
import unicodedata
from collections.abc import Collection
from functools import cache

_LANGUAGES = (
    *("en", "de", "de_AT", "fr", "es", "pt", "it", "nl", "ca", "ro", "da", "sv", "nb", "fi", "is"),
    *("pl", "cs", "sk", "hu", "hr", "sl", "sr", "sr_Latn", "bg", "ru", "uk", "el", "tr"),
    *("et", "lv", "lt"),
)
# English is known without babel, so that the usual file loads no language.
ENGLISH_MONTHS = (
    *("JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY", "AUGUST", "SEPTEMBER"),
    *("OCTOBER", "NOVEMBER", "DECEMBER"),
)
_ENGLISH_WEEKDAY = r"(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*"
_GERMAN_VARIANTS = {"MRZ": 3, "MAERZ": 3}  # as Windows and old systems write März


def months_of(words: Collection[str]) -> dict[str, set[int]]:
    """The months that each word of one column may mean. Words that name none are left out.

    Words of one column tell each other's language: LIS is November beside the Polish PAŹ, and
    October beside the Croatian RUJ. Alone it has both.
    """
    english = {word: _english(word) for word in words}
    if all(any(name.startswith(word) for name in ENGLISH_MONTHS) for word in words):
        return english
    plain = {word: _plain(word) for word in words}
    known = [word for word in plain.values() if _months(word, _LANGUAGES)]
    fitting = [each for each in _LANGUAGES if all(_months(word, [each]) for word in known)]
    found = {word: _months(plain[word], fitting or _LANGUAGES) or english[word] for word in words}
    return {word: months for word, months in found.items() if months}


def is_weekday(word: str) -> bool:
    """Whether an upper-case word names a day of the week, in full or in short."""
    return bool(re.fullmatch(_ENGLISH_WEEKDAY, word)) or _plain(word) in _weekday_names()


def _english(word: str) -> set[int]:
    return {month for month, name in enumerate(ENGLISH_MONTHS, 1) if word.startswith(name[:3])}


def _months(word: str, languages: Collection[str]) -> set[int]:
    """The months of this name, or failing that, those whose names begin so."""
    tables = [_month_names(language) for language in languages]
    exact = {table[word] for table in tables if word in table}
    return exact or {m for table in tables for name, m in table.items() if name.startswith(word)}


@cache
def _month_names(language: str) -> dict[str, int]:
    from babel import Locale

    months = Locale.parse(language).months
    names = {
        # Catalan's names come with their preposition: de març, d’abril.
        _plain(re.split("[ ’]", name)[-1]): month
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for month, name in months[context][width].items()
    }
    return names | _GERMAN_VARIANTS if language.startswith("de") else names


@cache
def _weekday_names() -> frozenset[str]:
    from babel import Locale

    return frozenset(
        _plain(name)
        for language in _LANGUAGES
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated", "short")
        for name in Locale.parse(language).days[context][width].values()
    )


def _plain(word: str) -> str:
    """In upper case, with no accents or dots, since exports often drop them."""
    letters = unicodedata.normalize("NFKD", word.upper())
    return "".join(each for each in letters if not unicodedata.combining(each)).strip(".")
