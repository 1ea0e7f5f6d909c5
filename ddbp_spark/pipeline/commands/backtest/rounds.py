"""Trains at the cut-off, and again along the way, each time on what was known that night."""

from dataclasses import dataclass, field

from pyspark.sql import DataFrame

from ddbp_spark import progress
from ddbp_spark.backtest.forecast import Outlook
from ddbp_spark.backtest.scoring import Learnt
from ddbp_spark.config.predecessors import ancestors
from ddbp_spark.errors import a_few
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.commands.backtest.expected import expected_demand
from ddbp_spark.pipeline.commands.backtest.groups import Networks
from ddbp_spark.pipeline.commands.backtest.known import known_at, log_known_at
from ddbp_spark.pipeline.commands.backtest.learning import train, tune_fixed_shares
from ddbp_spark.pipeline.commands.backtest.legs import before, date_of, legs_with_spans
from ddbp_spark.pipeline.runtime.scope import Scope
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.steps.allowing import check_allowance
from ddbp_spark.pipeline.steps.bookings import Bookings
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.demand import past_demand
from ddbp_spark.pipeline.steps.history import history_of


@dataclass
class Rounds:
    """Call `learn` for the cut-off, and then for each later day in turn."""

    job: Context
    bookings: Bookings  # the whole export
    departures: DataFrame  # of the replay
    networks: Networks
    models: dict[int, Estimator] = field(default_factory=dict)
    expected: list[DataFrame] = field(default_factory=list)
    fixed_shares: dict[str, float] | None = None
    notes: list[str] = field(default_factory=list)  # the later rounds would mostly repeat them

    @property
    def learnt(self) -> Learnt:
        return Learnt(min(self.models), self.models, self.fixed_shares)

    def learn(self, today: int) -> None:
        """Train the model and forecast the demand, at the start of that day."""
        job, as_of = self.job, date_of(today)
        config = job.config.model_copy(update={"as_of": as_of})
        last_model = self.models[max(self.models)] if self.models else None
        with Cache() as cache, progress.stage(f"Training on what was known on {as_of}"):
            known = known_at(self.bookings, config, cache)
            history = history_of(known, job.schedule, config, cache)
            scale, log = config.backtest.capacity_scale, log_known_at(job, config, cache)
            demand = past_demand(history, config, cache, Scope(), capacity_scale=scale, log=log)
            notes = history.notes + demand.notes
            model = train(history, demand, ChangePlan(config), last_model, cache, notes.append)
            self.models[today] = model

            legs, features = legs_with_spans(known, config), model.features
            outlook = Outlook(
                today=today,
                per_day=config.units_per_day,
                half_life_days=config.model.half_life_days,
                fare_trend=features.trend,
                volume_trend=features.volume_trend,
            )
            expected = expected_demand(legs, demand.departures, self.departures, outlook, config)
            self.expected.append(job.cache.keep_flat(expected))
            self.expected[-1].count()  # while this round's frames are still cached
            if last_model is None:
                self.notes += notes
                self._tune_fixed_shares(model, before(legs, today), demand.departures)

    def _tune_fixed_shares(self, model: Estimator, past: DataFrame, observed: DataFrame) -> None:
        if not (model.allowance and model.allowance.overbooking):
            return
        resources = [row[0] for row in self.departures.select("resource").distinct().collect()]
        self.notes += check_allowance(model, self.job.config, resources)
        progress.tick("tuning a fixed allowance")
        lines = {name: [name, *ancestors(self.job.config.predecessors, name)] for name in resources}
        shares = tune_fixed_shares(past, observed, self.networks, model.allowance, lines)
        if each := [f"{name} by {share:.1%}" for name, share in sorted(shares.items())]:
            self.notes.append(f"Tuned on the history, fixed_overbooking overbooks {a_few(each)}.")
        self.fixed_shares = shares
