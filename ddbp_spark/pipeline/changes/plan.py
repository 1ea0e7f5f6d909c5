"""The change plan: it decides which dates each stage gets."""

from collections.abc import Mapping
from dataclasses import dataclass

from pyspark.sql import DataFrame

from ddbp_spark.config.main_job import Config
from ddbp_spark.pipeline.changes.bookings import BookingChanges, find_booking_changes
from ddbp_spark.pipeline.changes.cells import CellChanges, find_cell_changes
from ddbp_spark.pipeline.changes.fingerprints import with_fingerprints
from ddbp_spark.pipeline.changes.memo import BOOKINGS_MEMO, CELLS_MEMO, Memo
from ddbp_spark.pipeline.changes.observations import (
    AllDepartures,
    ObservationChanges,
    find_observation_changes,
)
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.runtime.tables import OBSERVATIONS, Tables
from ddbp_spark.pipeline.sources.columns import cargo_dimensions
from ddbp_spark.pipeline.sources.fields import Reading
from ddbp_spark.pipeline.stages.observe import Recipe
from ddbp_spark.pipeline.stages.pool import CellLayout


@dataclass(frozen=True)
class ChangePlan:
    """A run asks it three times, since each answer depends on the stages before.

    An answer selects a stage's input, joins the stage's output with what the last run left,
    and stores the whole for the next run. With no `tables`, every date is selected.
    """

    config: Config
    tables: Tables | None = None

    def bookings(self, rows: DataFrame, reading: Reading | None, cache: Cache) -> BookingChanges:
        """The rows to prorate and summarise."""
        config, is_cargo = self.config, bool(cargo_dimensions(rows.columns))
        needs_all_legs = config.allows_for_cancellations or (is_cargo and config.sellout_correction)
        memo = None if needs_all_legs else self._memo(BOOKINGS_MEMO)
        return find_booking_changes(rows, reading, config, memo, cache)

    def observations(
        self,
        departures: DataFrame,
        work: Mapping[int, float],
        recipe: Recipe,
        scope: Scope,
        cache: Cache,
    ) -> ObservationChanges:
        """Those of the departures that Algorithm 1 must see. All are in `scope`."""
        fingerprinted = cache.keep_flat(with_fingerprints(departures, recipe))
        everything = AllDepartures(fingerprinted, fingerprinted.count(), work)
        if not (self.tables and self.config.incremental and self.tables.exists(OBSERVATIONS)):
            return everything
        stored = scope.inside(self.tables.snapshot(OBSERVATIONS))
        return find_observation_changes(everything, stored, recipe, cache)

    def cells(self, observations: DataFrame, layout: CellLayout) -> CellChanges:
        """The observations to pool into training cells."""
        return find_cell_changes(observations, layout, self._memo(CELLS_MEMO))

    def _memo(self, name: str) -> Memo | None:
        return Memo(self.tables, name, self.config.incremental) if self.tables else None
