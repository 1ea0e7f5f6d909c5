"""Knows the currencies' codes and signs, in upper case. They come from babel."""

import contextlib
import datetime as dt
import re
import unicodedata
from functools import cache

# Signs in daily use that babel lacks.
_INFORMAL = {
    "EURO": "EUR",
    "EUROS": "EUR",
    "US$": "USD",
    "$US": "USD",
    "$CA": "CAD",
    "FR": "CHF",
    "SFR": "CHF",
    "LEI": "RON",
    "TL": "TRY",
    "KN": "HRK",
    "DIN": "RSD",
    "KC": "CZK",
    "ZL": "PLN",
    "RMB": "CNY",
    "ЛВ": "BGN",
    "РУБ": "RUB",
    "\u0420": "RUB",  # its first letter, as Excel writes it
    "ГРН": "UAH",
    "円": "JPY",
    "元": "CNY",
    "원": "KRW",
}
_SYMBOL = r"[A-Z]{0,3}\$|[£-¥₠-₿]"
_IN_USE_SINCE = dt.date(2010, 1, 1)


def currency_of(sign: str) -> str | None:
    """The code that a sign stands for; the sign itself if that is open, as for KR; or None."""
    sign = sign.replace(" ", "")
    if known := _INFORMAL.get(sign) or _international().get(sign):
        return known
    if re.fullmatch(_SYMBOL, sign) and sign.endswith("$"):
        return sign
    codes = _local().get(sign, set())
    if len(codes) == 1:
        return next(iter(codes))
    return sign if codes or re.fullmatch(_SYMBOL, sign) else None


def may_stand_for(sign: str, code: str) -> bool:
    """Whether the code's own country writes it with this sign, as Canada writes $."""
    return code in _local().get(sign, ())


def has_decimals(code: str) -> bool:
    """Whether the currency has a smaller unit in use. The yen has none."""
    from babel.numbers import get_currency_precision

    return get_currency_precision(code) > 0


@cache
def _international() -> dict[str, str]:
    """Every code, and the signs that English gives to one currency each."""
    from babel import Locale
    from babel.numbers import list_currencies

    signs = {_plain(sign): code for code, sign in Locale("en").currency_symbols.items()}
    return signs | {code: code for code in list_currencies() if code not in ("XXX", "XTS")}


@cache
def _local() -> dict[str, set[str]]:
    """The signs that countries use at home, with their codes. Loading takes half a second."""
    from babel import Locale, UnknownLocaleError
    from babel.core import get_global
    from babel.numbers import get_territory_currencies

    signs: dict[str, set[str]] = {}
    for territory in get_global("territory_currencies"):
        with contextlib.suppress(UnknownLocaleError):
            symbols = Locale.parse(f"und_{territory}").currency_symbols
            for code in get_territory_currencies(territory, _IN_USE_SINCE, dt.date.max):
                if sign := _plain(symbols.get(code, "")):
                    signs.setdefault(sign, set()).add(code)
    return signs


def _plain(sign: str) -> str:
    """A sign as it is looked up: with no spaces, invisible marks or final dot."""
    narrow = unicodedata.normalize("NFKC", sign).upper()
    return re.sub(r"[\s\u200b-\u200f]", "", narrow).rstrip(".")
