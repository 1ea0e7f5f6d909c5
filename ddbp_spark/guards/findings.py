"""What a check has found wrong, and the words that the checks share."""

from dataclasses import dataclass

import numpy as np

VOLUME = "volume"
FARE_LEVEL = "fare level"
CANCELLED_SHARE = "cancelled share"
VANISHED = "vanished"
DUPLICATES = "duplicates"
FRESHNESS = "freshness"


@dataclass(frozen=True)
class Finding:
    """A reason to hold a resource, or the whole run where `resource` is None."""

    check: str  # a short name
    resource: str | None
    detail: str  # a clause with the dates and both figures
    remedy: str  # a sentence on what to look at

    @property
    def subject(self) -> str:
        return "all resources" if self.resource is None else self.resource

    @property
    def line(self) -> str:
        """The finding as a sentence, without its remedy."""
        return f"{self.check}, {self.subject}: {self.detail}."


def dates(days: np.ndarray) -> str:
    """Sorted days since 1970, as "on 2026-01-05" or "from 2026-01-05 to 2026-02-01"."""
    first, last = (np.datetime64(int(day), "D") for day in (days[0], days[-1]))
    return f"on {first}" if first == last else f"from {first} to {last}"


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def money(value: float) -> str:
    return f"{value:.2g}" if 0 < value < 0.1 else f"{value:,.2f}"
