"""Each export, replayed by its host's rule with one update a night. Run with -s for the figures.

Every policy meets the same requests, and is priced each night from the bookings that it took.
"""

import shutil
from dataclasses import replace

import pytest

from ddbp_spark import BidPrices, Leg
from ddbp_spark.cli import main
from tests.support import saved
from tests.trials.exports import hosts
from tests.trials.exports.markets import Market, date_of
from tests.unit.published import Published

KEPT = 0.85
FLIGHT = Market(
    resources=4,
    days=21,
    capacity=100,
    horizon=28,
    fares={"Y": (400, 0.12, 4), "B": (260, 0.18, 7), "M": (170, 0.3, 11), "Q": (100, 0.4, 16)},
    by_weekday=[135] * 7,
    nights=[1],
    daily_risk=0.012,
    no_shows=0.08,
    denied_cost=500,
    kind="mean",
    seed=1,
)
HOTEL = Market(
    resources=3,
    days=42,
    capacity=80,
    horizon=28,
    fares={"RACK": (190, 0.25, 5), "CORP": (140, 0.35, 9), "SAVER": (90, 0.4, 16)},
    by_weekday=[30, 45, 66, 62, 38, 34, 30],
    nights=[0.4, 0.3, 0.15, 0.1, 0.05],
    daily_risk=0.02,
    no_shows=0.05,
    denied_cost=400,
    kind="monotone",
    seed=2,
)
# Much of a night sells between two updates, which is the hard case for a host's simpler rule.
LATE_HOTEL = replace(
    HOTEL,
    days=49,
    horizon=14,
    fares={"RACK": (190, 0.25, 1.5), "CORP": (140, 0.35, 3), "SAVER": (90, 0.4, 6)},
    seed=5,
)


class Matrix(hosts.Host):
    """The same nightly prices, through the look-up."""

    def __init__(self, rows, market, today):
        self.prices, self.capacity = BidPrices(rows), market.capacity
        self.lead_times = {date_of(today + lead): lead for lead in range(2 * market.horizon)}

    def accepts(self, request, book):
        legs = [
            Leg(*leg, self.lead_times[leg[1]], self.capacity - book[leg]) for leg in request.legs
        ]
        return self.prices.quote(legs).accepts(request.fare)


def exported(market, folder, host, *flags):
    """The revenue of a host that gets `ddbp export` with these flags each night."""
    config = saved({"bookings": {"source": "none.csv"}, "output": "out"}, folder)
    fares = [f"{code},{fare}" for code, (fare, *_) in market.fares.items()]
    (folder / "fares.csv").write_text("\n".join(["code,amount", *fares]))
    target = folder / host.__name__

    def tonights_host(today, sold, book):
        shutil.rmtree(folder / "out", ignore_errors=True)
        Published(folder / "out").write(market.prices(sold, today))
        held = [f"{','.join(key)},{units}" for key, units in book.items() if len(key) == 3]
        (folder / "held.csv").write_text("\n".join(["resource,departure,class,held", *held]))
        main(["export", config, str(target), "--set", f"as_of={date_of(today)}", *flags])
        return host(target)

    return market.revenue(tonights_host)


CLASSES = ["--format", "classes", "--classes", "fares.csv"]
FLIGHT_HOSTS = {
    "vectors": (hosts.Vectors, "--format", "vectors"),
    "classes": (hosts.Levels, *CLASSES),
    "classes --held": (hosts.NestedLevels, *CLASSES, "--held", "held.csv"),
}
HOTEL_HOSTS = {
    "stays": (hosts.Patterns, "--format", "stays", "--rates", "fares.csv"),
    "opera": (hosts.Hurdles, "--format", "opera"),
}


@pytest.mark.parametrize(
    ("market", "exports"),
    [(FLIGHT, FLIGHT_HOSTS), (HOTEL, HOTEL_HOSTS), (LATE_HOTEL, HOTEL_HOSTS)],
    ids=["flight", "hotel", "late hotel"],
)
def test_each_export_keeps_most_of_the_matrixs_gain(market, exports, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    first_come = [
        market.revenue(lambda *_, most=most: hosts.FirstCome(most))
        for most in range(market.capacity, int(1.3 * market.capacity), 2)
    ]
    plain, overbooked = first_come[0], max(first_come)
    matrix = market.revenue(lambda day, sold, _: Matrix(market.prices(sold, day), market, day))
    revenues = {name: exported(market, tmp_path, *host) for name, host in exports.items()}
    assert capsys.readouterr().err == ""

    print(f"\nfirst come with the best fixed allowance: {overbooked / plain - 1:+.1%}")
    for name, revenue in {"matrix": matrix, **revenues}.items():
        kept = [(revenue - base) / (matrix - base) for base in (plain, overbooked)]
        print(f"{name}: {revenue / plain - 1:+.1%}, keeps {kept[0]:.1%} ({kept[1]:.1%} over that)")
    assert matrix > 1.02 * overbooked
    assert min(revenues.values()) >= plain + KEPT * (matrix - plain)
