"""From pooled examples to a fitted estimator of any kind."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ddbp_spark.config.main_job import Covariates, Feedback, ModelSettings
from ddbp_spark.core.arrays import Array, offsets_of
from ddbp_spark.errors import DataError
from ddbp_spark.model.estimator import Estimator
from ddbp_spark.model.examples import HOLDOUT, SERIES, TRAIN, Examples, Pooling
from ddbp_spark.model.features import choose_features


@dataclass(frozen=True)
class Fit:
    estimator: Estimator
    # On the latest departures, before they were trained on. None if there is only one date.
    validation_error: float | None = None
    baseline_error: float | None = None
    losses: list[dict[str, float]] = field(default_factory=list)  # by epoch
    warm_started: bool = False


def fit(
    examples: Examples,
    pooling: Pooling,
    settings: ModelSettings,
    covariates: Covariates | None = None,
    champion: Estimator | None = None,
) -> Fit:
    """Fit `settings.kind`. With a `champion` of the same shape, start from its weights."""
    examples = _with_splits_mended(examples)
    split = examples.cells["split"].to_numpy()
    model = _describe(examples, pooling, settings, covariates or Covariates())
    losses: list[dict[str, float]] = []
    warm = champion is not None and _same_shape(model, champion)
    if settings.kind == "mean":
        final, validated = _with_means(model, examples, settings, HOLDOUT), None
    else:
        from ddbp_spark.model import training  # torch takes seconds to import

        if champion is not None and warm:
            features = replace(champion.features, last_day=model.features.last_day)
            model = replace(model, weights=champion.weights, features=features)
        if model.kind == "monotone" and not model.features.names and not settings.half_life_days:
            used = examples.merged()
        else:
            used = examples
        validated, final, losses = training.train(model, used, settings, warm)
    if not all(np.isfinite(values).all() for values in final.weights.values()):
        raise DataError("Training gave weights that are not numbers. Lower model.learning_rate.")

    # The champion has already seen the validation dates, so a warm start is scored on the rest.
    seen = int(warm)
    if not (split > seen).any():
        return Fit(final, losses=losses, warm_started=warm)
    unseen = examples.take(np.flatnonzero(split > seen))
    level = model.weights["fare_level"][model.series_of(unseen.cells)]
    baseline = _with_means(replace(model, kind="mean"), examples, settings, seen)
    errors = (validated or baseline).error(unseen, level), baseline.error(unseen, level)
    return Fit(final, *errors, losses, warm)


def feedback_settings(feedback: Feedback | None) -> dict[str, object] | None:
    """The config's feedback section, as an estimator stores it."""
    if feedback is None:
        return None

    def pairs(alpha: float | dict[int, float]) -> list[list[float]]:
        return [
            list(each)
            for each in sorted((alpha if isinstance(alpha, dict) else {0: alpha}).items())
        ]

    own = {name: pairs(alpha) for name, alpha in feedback.alpha_by_resource.items()}
    return {"alpha": pairs(feedback.alpha), "alpha_by_resource": own, "shock": feedback.shock}


def recency(cells: pd.DataFrame, settings: ModelSettings) -> Array:
    """Each cell's weight: its departures, halved for each half-life of age."""
    count = cells["count"].to_numpy(float)
    if settings.half_life_days is None:
        return count
    age = (cells.groupby(SERIES)["day"].transform("max") - cells["day"]).to_numpy()
    return count * np.maximum(0.5 ** (age / settings.half_life_days), 1e-12)


def _with_splits_mended(examples: Examples) -> Examples:
    """A resource that began lately has only validation dates. Its earliest are trained on."""
    cells = examples.cells
    earliest = cells.groupby(SERIES)["split"].transform("min")
    split = cells["split"].where(cells["split"] > earliest, TRAIN)
    return replace(examples, cells=cells.assign(split=split))


def _describe(
    examples: Examples, pooling: Pooling, settings: ModelSettings, covariates: Covariates
) -> Estimator:
    """An estimator with its series, their scales and its features, but no network yet."""
    cells = examples.cells
    series = cells.groupby(SERIES).ngroup().to_numpy()
    seen = (cells["split"] < HOLDOUT).to_numpy()
    count = cells["count"].to_numpy(float) * seen

    def average(values: Array) -> Array:
        return np.bincount(series, values * count) / np.bincount(series, count)

    # The fare level is the mean fare, weighted by itself so that unsold units do not count.
    first, widths = examples.targets[:, 0].astype(float), examples.widths
    revenue = average((first * widths).sum(axis=1))
    level = np.divide(average((first**2 * widths).sum(axis=1)), revenue, np.ones_like(revenue),
                      where=revenue > 0)  # fmt: skip
    capacity = average(cells["capacity"].to_numpy(float)).round(9)

    totals = np.einsum("cdk,ck->c", examples.targets, widths.astype(examples.targets.dtype))
    totals = totals / np.maximum(average(totals), 1e-300)[series]
    features = choose_features(
        cells[seen], series[seen], capacity, totals[seen], covariates, settings.trend
    )
    encoded = features.encode_covariates(cells)
    profile = np.array([average(column) for column in encoded.T]).reshape(-1, len(level)).T
    spread = encoded.var(axis=0)
    relevance = np.divide(profile[series].var(axis=0), spread, spread * 0, where=spread > 0)
    if settings.kind != "monotone":
        features = replace(features, weekday=False, harmonics=0, trend=False, capacity=None)
    varies = cells.groupby(SERIES)["capacity"].nunique().max() > 1
    weights = {"fare_level": level, "capacity": capacity, "capacity_varies": np.array(varies)}
    return Estimator(
        kind=settings.kind,
        dcps=examples.dcps,
        series=cells[SERIES].drop_duplicates().sort_values(SERIES).to_numpy().tolist(),
        weights=weights | {"profile": profile, "relevance": relevance},
        features=features,
        output_activation=settings.output_activation,
        trained_before=pooling.holdout_from,
    )


def _same_shape(model: Estimator, champion: Estimator) -> bool:
    def shape(each: Estimator) -> object:
        levels = [list(shares) for shares in each.features.categorical.values()]
        return each.kind, each.dcps, each.series, each.features.names, levels

    return model.kind == "monotone" and shape(model) == shape(champion)


def _with_means(
    model: Estimator, examples: Examples, settings: ModelSettings, last_split: int
) -> Estimator:
    """The plain average of each unit, over the departures that had that unit."""
    weight, split = recency(examples.cells, settings), examples.cells["split"].to_numpy()
    if model.kind != settings.kind:
        weight = examples.cells["count"].to_numpy(float)
    series = pd.Series(model.series_of(examples.cells))
    edges, means, gate_means = [], [], []
    for rows in series.groupby(series).indices.values():
        own = np.unique(examples.edges[rows[examples.edges[rows, -1].argmax()]])
        middles = own - np.diff(own, prepend=0) / 2
        sums = np.zeros((2, len(model.dcps), len(own)))
        totals = np.zeros((2, 1, len(own)))
        for capacity in np.unique(examples.edges[rows, -1]):
            alike = rows[examples.edges[rows, -1] == capacity]
            knot = np.searchsorted(examples.edges[alike[0]], middles[middles < capacity])
            share = weight[alike] * (split[alike] <= np.array([[last_split], [HOLDOUT - 1]]))
            sums[..., : len(knot)] += np.tensordot(share, examples.targets[alike], 1)[..., knot]
            totals[..., : len(knot)] += share.sum(axis=1)[:, None, None]
        mean, for_gate = np.divide(sums, totals, np.zeros_like(sums), where=totals > 0)
        edges.append(own)
        means.append(mean)
        gate_means.append(for_gate)
    stored = {
        "mean": np.hstack(means),
        "mean_for_gate": np.hstack(gate_means),
        "mean_edges": np.concatenate(edges),
        "mean_offsets": offsets_of(np.array([len(each) for each in edges])),
    }
    return replace(model, weights=model.weights | stored)
