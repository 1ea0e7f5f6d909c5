"""Stored observations are rebuilt only if METHOD_VERSION rises, so it must follow Algorithm 1."""

import hashlib

import numpy as np

from ddbp_spark.core.cargo import bucket_edges, build_bucket_observations, split_revenue
from ddbp_spark.core.observations import build_observations
from ddbp_spark.pipeline.changes import fingerprints
from ddbp_spark.pipeline.stages.observe import Recipe

# The hash of Algorithm 1's output under each METHOD_VERSION. Add lines, and never change one.
OUTPUT_HASHES = {
    1: "49ecca353fde8d4b",
}
DCPS = [20, 7, 0]
BOOKINGS = 300
# Scarce and ample. The last departure has no bookings.
SEATS = np.array([1, 10, 40, 400, 5])
HOLDS = np.array([[500.0, 2_000, 9_000, 50_000, 100], [9.0, 4, 60, 300, 1]])  # weight, volume


def outputs():
    """The observations of seeded bookings: of single seats, groups, completed demand and cargo."""
    # NumPy keeps the streams of RandomState the same in all versions, unlike those of Generator.
    rng = np.random.RandomState(0)
    departure = rng.randint(0, len(SEATS) - 1, BOOKINGS)
    lead_time = rng.randint(0, 25, BOOKINGS)
    price = rng.randint(0, 40, BOOKINGS) * 12.25  # with ties, and free bookings
    quantity = rng.randint(1, 5, BOOKINGS)
    completed = rng.randint(0, 4, BOOKINGS) == 0
    sizes = np.stack([rng.randint(1, 200, BOOKINGS), rng.randint(0, 16, BOOKINGS) / 8])

    bookings = departure, lead_time, price
    yield build_observations(*bookings, np.ones(BOOKINGS, int), SEATS, DCPS)
    yield build_observations(*bookings, quantity, SEATS, DCPS)
    yield build_observations(*bookings, quantity, SEATS, DCPS, completed)
    shares = split_revenue(departure, price, sizes, HOLDS)
    for share, size, capacities in zip(shares, sizes, HOLDS, strict=True):
        for given in (None, [2, 50, 500, 3_000]):
            edges = [bucket_edges(capacity, given) for capacity in capacities]
            yield build_bucket_observations(departure, lead_time, share, size, edges, DCPS)


def output_hash():
    digest = hashlib.sha256()
    for found in outputs():
        # In whole millionths, since the last bits of a float differ between machines.
        prices = np.rint(found.prices * 1e6).astype(np.int64)
        completed = None if found.completed is None else found.completed.tolist()
        digest.update(repr((found.lengths.tolist(), prices.tolist(), completed)).encode())
    return digest.hexdigest()[:16]


def test_algorithm_1_gives_the_output_of_its_method_version():
    version, found = fingerprints.METHOD_VERSION, output_hash()
    assert version in OUTPUT_HASHES, (
        f'METHOD_VERSION {version} is new. Add `{version}: "{found}"` to OUTPUT_HASHES.'
    )
    next_version = max(OUTPUT_HASHES) + 1
    assert found == OUTPUT_HASHES[version], (
        "Algorithm 1's output changed, but stored observations would stay as they are. If the "
        f"change is meant, raise METHOD_VERSION to {next_version} in "
        f'ddbp_spark/pipeline/changes/fingerprints.py, and add `{next_version}: "{found}"` to '
        "OUTPUT_HASHES. Leave the lines that are there."
    )


def test_a_recipe_reads_as_it_does_in_stored_fingerprints(monkeypatch):
    stored = "Recipe(dcps=[20, 7, 0], time_unit='day', buckets={'units': None})"
    recipe = Recipe([20, 7, 0], "day", {"units": None})
    assert repr(recipe) == stored, (
        "Recipe changed, and `_method` in fingerprints.py spells out its fields. Make it cover a "
        "new field, with the same text as before for a recipe that does not use that field."
    )
    monkeypatch.setattr(fingerprints, "METHOD_VERSION", 1)
    assert fingerprints._method(recipe) == stored, (
        "Stored fingerprints hash this text. With another, every user's next run rebuilds all "
        "observations. Restore it, and raise METHOD_VERSION if a rebuild is what you want."
    )
