import numpy as np
import pytest

from ddbp_spark import BidPrices
from tests.unit.exports.exporting import Exports, day
from tests.unit.published import live_rows


@pytest.fixture
def exports(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Exports(tmp_path, capsys)


@pytest.fixture
def lookup(exports):
    """Publishes seeded prices in a shuffled order, and gives their look-up and the units held.

    Twelve units each. A overbooks by four, B does not, and day 6 is not for sale.
    """
    rng, tables, held = np.random.default_rng(0), [], {}
    for name, beyond in (("A", 4), ("B", 0)):
        for number in (-1, 0, 1, 2, 3, 4, 5, 7, 8, 9, 10, 11):
            curves = np.sort(rng.uniform(0, 17, (4, 12 + beyond)) ** 2).tolist()
            held[name, number] = int(rng.integers(0, 15 + beyond))
            by_lead_time = dict(zip([9, 5, 3, 1], curves, strict=True))
            tables.append(live_rows(name, day(number), by_lead_time, held[name, number], beyond))
    exports.publish(*tables)
    exports.table.write(exports.rows.take(rng.permutation(len(exports.rows))))
    return BidPrices(exports.rows), held
