"""Which of a table's stored rows a run may replace. All others stay as they are."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame

from ddbp_spark.pipeline.runtime.columns import sql_date


@dataclass(frozen=True)
class Scope:
    only: list[str] | None = None  # these resources; None is all
    held: frozenset[str] = frozenset()  # but not these
    kept_days: tuple[range, ...] = ()  # and not these departure dates, in days since 1970

    def holding(self, resources: Iterable[str]) -> "Scope":
        return replace(self, held=self.held.union(resources))

    def covers(self, resource: str | None) -> bool:
        """Whether the resource is in scope. None stands for any that is not named."""
        return (self.only is None or resource in self.only) and resource not in self.held

    @property
    def sql(self) -> str | None:
        """A predicate for the rows in scope, or None if all are."""
        terms = [] if self.only is None else [_resource_in(self.only)]
        if self.held:
            terms.append(f"NOT {_resource_in(sorted(self.held))}")
        terms += [f"NOT {departure_between(days)}" for days in self.kept_days if days]
        return " AND ".join(terms) or None

    def inside(self, frame: DataFrame) -> DataFrame:
        return frame.where(self.sql or "true")

    def outside(self, frame: DataFrame) -> DataFrame:
        return frame.where(f"NOT ({self.sql or 'true'})")

    def merged(self, stored: DataFrame | None, fresh: DataFrame) -> DataFrame:
        """The table as it will be once `fresh` has replaced its rows in scope."""
        if stored is None or self.sql is None:
            return self.inside(fresh)
        return self.outside(stored).unionByName(self.inside(fresh), allowMissingColumns=True)


def departure_between(days: range) -> str:
    return f"(departure BETWEEN {sql_date(days[0])} AND {sql_date(days[-1])})"


def _resource_in(resources: Iterable[str]) -> str:
    """A predicate in which users' text stays text: all but letters and digits are escaped."""

    def literal(name: str) -> str:
        text = "".join(c if c.isascii() and c.isalnum() else f"\\U{ord(c):08x}" for c in name)
        return f"'{text}'"

    return f"resource IN ({', '.join(map(literal, resources))})"
