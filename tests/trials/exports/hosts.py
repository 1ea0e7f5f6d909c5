"""Reservation systems. Each reads only its exported files, and nothing here is the product's code.

A host is built anew each night. `book` counts the units that it holds by (resource, date), and by
(resource, date, code). It goes on changing through the day.
"""

import csv
import json
from collections import Counter, defaultdict


def rows_in(file):
    with file.open(encoding="utf-8-sig", newline="") as stream:
        yield from csv.DictReader(stream)


class Host:
    def note(self, request, change):
        """One unit was sold (+1), or cancelled (-1)."""


class FirstCome(Host):
    def __init__(self, most):
        self.most = most

    def accepts(self, request, book):
        return all(book[leg] < self.most for leg in request.legs)


class Vectors(Host):
    def __init__(self, file):
        self.by_held = {}
        for row in rows_in(file):
            held = int(row["capacity"]) - int(row["remaining_capacity"])
            self.by_held[row["resource"], row["departure"], held] = float(row["bid_price"])

    def accepts(self, request, book):
        prices = [self.by_held.get((*leg, book[leg])) for leg in request.legs]
        return None not in prices and request.fare >= round(sum(prices), 6)


class Levels(Host):
    """A class is open while all the units held are below its level."""

    def __init__(self, file):
        self.levels = defaultdict(dict)  # from the highest class down
        for row in rows_in(file):
            level = int(row["authorisation_level"])
            self.levels[row["resource"], row["departure"]][row["class"]] = level

    def accepts(self, request, book):
        return all(book[leg] < self.levels[leg][request.code] for leg in request.legs)


class NestedLevels(Levels):
    """A level bounds the units held in its class and below. A sale needs room in each nest."""

    def accepts(self, request, book):
        (leg,) = request.legs
        codes = list(self.levels[leg])
        return all(
            sum(book[*leg, lower] for lower in codes[place:]) < self.levels[leg][codes[place]]
            for place in range(codes.index(request.code) + 1)
        )


class Patterns(Host):
    """The arrival date's pattern says which lengths are open. Each night also has its limit."""

    def __init__(self, file):
        self.patterns, self.most = {}, {}
        for row in rows_in(file):
            self.patterns[row["resource"], row["arrival"], row["rate"]] = row["pattern"]
            self.most[row["resource"], row["arrival"]] = int(row["authorised"])

    def accepts(self, request, book):
        is_open = self.patterns[*request.legs[0], request.code][len(request.legs) - 1] == "Y"
        return is_open and all(book[leg] < self.most[leg] for leg in request.legs)


class Hurdles(Host):
    """Oracle's rule: each room sold adds a delta, at most `ceiling` times, up to `maximumSolds`."""

    def __init__(self, folder):
        uploads = [json.loads(path.read_text()) for path in folder.glob("*.json")]
        self.items = {(i["roomType"], i["hurdleDate"]): i for upload in uploads for i in upload}
        self.sold = Counter({leg: item["roomsSold"] for leg, item in self.items.items()})

    def accepts(self, request, book):
        asked = 0
        for leg in request.legs:
            item, sold = self.items[leg], self.sold[leg]
            if sold >= item["maximumSolds"]:
                return False
            asked += item["hurdle"] + item["delta"] * min(sold, item["ceiling"])
        return request.fare >= round(asked, 6)

    def note(self, request, change):
        for leg in request.legs:
            self.sold[leg] = max(self.sold[leg] + change, 0)
