"""The hurdle uploads: Oracle's schema, their meaning under Oracle's rule, and their folder."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from tests.support import ROOT
from tests.unit.exports.exporting import day
from tests.unit.published import live_rows

SPEC = ROOT.parent / "shared" / "specs" / "opera_rtpasync.json"


def uploads(exports, *flags):
    exports.run("opera", *flags)
    files = sorted((exports.folder / "target").glob("ddbp-hurdles*.json"))
    return {path.name: json.loads(path.read_text()) for path in files}


def hurdle_of(exports, curve, held=0, beyond=0):
    exports.publish(live_rows("DBL", day(0), {0: curve}, held, beyond))
    return uploads(exports)["ddbp-hurdles-0001.json"][0]


def asked(item):
    sold = np.arange(item["maximumSolds"])
    return item["hurdle"] + item["delta"] * np.minimum(sold, item["ceiling"])


def publish_rooms(exports, *names):
    exports.publish(*(live_rows(name, day(0), {0: [50, 60]}) for name in names))


@pytest.mark.skipif(not SPEC.exists(), reason="needs ../shared/specs")
def test_many_hurdles_are_split_into_uploads_that_pass_oracles_schema(exports):
    nights = [(name, n) for name in ("É" * 20, "007", "A") for n in range(1340)]
    exports.publish(*(live_rows(name, day(n), {0: [5, 70]}, n % 4) for name, n in nights))
    definitions = json.loads(SPEC.read_text("utf-8"))["definitions"]
    schema = {"$ref": "#/definitions/hurdleRates", "definitions": definitions}
    validator = jsonschema.Draft4Validator(schema, format_checker=jsonschema.FormatChecker())
    bodies = list(uploads(exports).values())
    for body in bodies:
        validator.validate(body)
        assert body[0].keys() <= definitions["hurdleRateType"]["properties"].keys()
    assert [len(body) for body in bodies] == [4000, 20]
    found = {(item["roomType"], item["hurdleDate"]) for body in bodies for item in body}
    assert found == {(name, str(day(n))) for name, n in nights}


def test_the_curve_of_oracles_example_gives_its_hurdle(exports):
    assert hurdle_of(exports, [1, 2, 90, 95, 100, *[105] * 9], held=2, beyond=3) == {
        "hurdleDate": "2026-04-25",
        "roomType": "DBL",
        "lengthOfStay": 1,
        "hurdle": 90,
        "delta": 5,
        "ceiling": 3,
        "maximumSolds": 12,
        "roomsSold": 0,
    }


def test_the_host_asks_the_next_rooms_price_and_never_far_less_than_ours(exports, lookup):
    prices, held = lookup
    items = uploads(exports)["ddbp-hurdles-0001.json"]
    for item, (name, number) in zip(items, (key for key in held if key[1] >= 0), strict=True):
        left = np.arange(12 - held[name, number], -4 if name == "A" else 0, -1)
        assert (item["maximumSolds"] > 0) == (len(left) > 0)
        assert item["maximumSolds"] <= len(left)
        if count := item["maximumSolds"]:
            ours = prices.lookup(
                [name] * count, [day(number)] * count, [number] * count, left[:count]
            )
            assert ours[0] <= item["hurdle"] < ours[0] + 0.01
            assert (asked(item) >= ours - 0.1 * np.maximum(ours, 200)).all()


def test_sales_stop_at_a_cliff_that_no_line_could_follow(exports):
    item = hurdle_of(exports, [80] * 30 + [900] * 10, beyond=10)
    assert asked(item).tolist() == [80] * 30


def test_rooms_at_the_cost_of_a_denial_do_not_make_the_next_ones_dear(exports):
    curve = [*range(100, 160, 3), 250, 350, *[400] * 20]
    assert asked(hurdle_of(exports, curve, beyond=22))[:20].tolist() == curve[:20]


def test_a_night_that_is_worth_nothing_stays_open_and_a_full_one_is_closed(exports):
    assert asked(hurdle_of(exports, [0] * 50)).tolist() == [0] * 50
    full = hurdle_of(exports, [10, 20, 400], held=5, beyond=1)
    assert (full["maximumSolds"], full["hurdle"]) == (0, 400)


def test_each_hotel_has_its_own_uploads_and_room_types(exports):
    publish_rooms(exports, "a=b", "city double", "resort double")
    rows = ["Resource;Room type;Hotel", "city double;DBL;", "resort double;DBL;../R"]
    flags = ["--room-types", exports.file("m.csv", *rows), "--room-type", "a=b=01"]
    found = uploads(exports, *flags, "--hotel-id", "C")
    assert {name: [item["roomType"] for item in body] for name, body in found.items()} == {
        "ddbp-hurdles-..%2FR-0001.json": ["DBL"],
        "ddbp-hurdles-C-0002.json": ["01", "DBL"],
    }
    assert "no hotel for a=b, city double" in exports.error("opera", *flags)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "at most 20 characters"),
        (["--room-type", "x" * 21 + "=dbl"], "both have the room type"),
        (["--room-type", "DBL="], "RESOURCE=CODE"),
        (["--room-type", "DBL=A", "--room-type", "DBL=B"], "two room types"),
        (["--room-type", "DLB=A", "--resource", "DBL"], "DLB, which has no bid prices"),
        (["--resource", "DBL", "--hotel-id", "h" * 2001], "too long"),
    ],
)
def test_a_name_that_the_host_cannot_take_is_an_error(exports, flags, message):
    publish_rooms(exports, "DBL", "x" * 21)
    assert message in exports.error("opera", *flags)


def test_no_stale_upload_stays_and_no_other_file_goes(exports):
    publish_rooms(exports, "A", "B")
    uploads(exports, "--hotel-id", "OLD")
    others = {"hurdles-0001.json", "ddbp-hurdles-0001.json.sent", "notes.txt"}
    for name in others:
        exports.file(f"target/{name}", "mine")
    uploads(exports)
    assert {path.name for path in Path("target").iterdir()} == {"ddbp-hurdles-0001.json", *others}


def test_a_failure_half_way_leaves_the_folder_as_it_was(exports, monkeypatch):
    monkeypatch.setattr("ddbp_spark.prices.exports.opera._MAX_ITEMS", 1)
    exports.publish(live_rows("A", day(0), {0: [5]}), live_rows("B", day(3), {0: [5]}, first_dcp=9))
    assert "B on 2026-04-28 has no price" in exports.error("opera")
    uploads(exports, "--resource", "A")
    assert "B on 2026-04-28 has no price" in exports.error("opera")

    publish_rooms(exports, "A", "B")
    Path("target/ddbp-hurdles-0002.json").mkdir()  # in the way of the second move
    assert "Cannot write" in exports.error("opera")


def test_removing_another_hotels_uploads_is_a_warning(exports):
    publish_rooms(exports, "A", "B")
    for _ in range(2):
        uploads(exports, "--resource", "A", "--hotel-id", "H-2026")
        assert exports.warnings == ""
    uploads(exports, "--resource", "B", "--hotel-id", "H")
    assert "Removed ddbp-hurdles-H-2026-0001.json" in exports.warnings


def test_a_resource_that_the_table_of_room_types_leaves_out_is_named(exports):
    publish_rooms(exports, "Double", "Suite")
    uploads(exports, "--room-types", exports.file("m.csv", "resource,room_type", "Double,DBL"))
    assert "no row for Suite" in exports.warnings
