"""What a row of an export means: stays, walk-ins, refunds, and copies in several files."""

import datetime as dt
import random
from collections import Counter

import pytest

from ddbp_spark import ConfigError, DataError, load_config
from ddbp_spark.pipeline.changes.plan import ChangePlan
from ddbp_spark.pipeline.runtime.session import Cache
from ddbp_spark.pipeline.steps.bookings import read_bookings


class Read:
    """`legs` are (resource, day of January, lead time, unit price, cancel_lead), in order."""

    def __init__(self, spark, folder, files, check=False, **settings):
        for name, lines in files.items() if isinstance(files, dict) else [("b.csv", files)]:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text("\n".join(lines) + "\n")
        bookings = {"source": str(folder), **settings}
        config = load_config({"bookings": bookings, "output": "unused", "as_of": "2027-01-01"})
        with Cache() as cache:
            found = read_bookings(spark, ChangePlan(config), cache)
            if check:
                found.check_rejects(config)
            rows = found.all_legs().collect()
        legs = [
            (r.resource, day_of(r.departure), r.lead_time, round(r.price, 6), r.cancel_lead)
            for r in rows
        ]
        self.legs = sorted(legs, key=str)
        self.counts, self.notes = found.counts, "\n".join(found.notes)


def day_of(date):
    return (date - dt.date(2025, 12, 31)).days


def test_a_check_out_ends_the_stay_and_a_walk_in_keeps_its_nights(spark, tmp_path):
    lines = [
        "resource,departure,check_out,booked_at,price,cancelled_at",
        "early,2026-01-05 15:00,2026-01-07 11:00,2026-01-02 08:00,300,",
        "evening,2026-01-05 15:00,2026-01-06,2026-01-05 22:10,90,",
        "night,2026-01-05,2026-01-07,2026-01-06 01:30,160,",
        "unpriced,2026-01-05,2026-01-06,2026-01-01,,2026-01-03",
        "noon,2026-01-05,2026-01-07,2026-01-06 12:00,160,",
        "next day,2026-01-05,2026-01-07,2026-01-06,160,",
        "day use,2026-01-05,2026-01-05,2026-01-01,40,",
    ]
    read = Read(spark, tmp_path, lines)
    assert read.legs == [
        ("early", 5, 3, 150, None),
        ("early", 6, 4, 150, None),
        ("evening", 5, 0, 90, None),
        ("night", 5, 0, 80, None),
        ("night", 6, 1, 80, None),
        ("unpriced", 5, 4, 0, 2),
    ]
    assert read.counts.reasons == {
        "booked after departure": 2,
        "check_out is not after the first night": 1,
    }
    assert "The column check_out makes each row a stay" in read.notes


def test_a_row_a_night_is_one_night_however_long_the_stay(spark, tmp_path):
    dates = [dt.date(2026, 1, 1) + dt.timedelta(day) for day in range(140)]
    lines = ["booking_id,resource,departure,Check in,Check out,lead_time,price"]
    lines += [f"stay,A,{date},2026-01-01,2026-05-21,3,70" for date in dates]
    lines += [f"commuter,B,{date},,,3,70" for date in dates[::2]]
    read = Read(spark, tmp_path, lines, price_per="leg")
    assert read.legs == sorted((("A", day, 3, 70, None) for day in range(1, 141)), key=str)
    assert "If each row is a whole stay, set bookings.columns.check_out" in read.notes
    [(reason, count)] = read.counts.reasons.items()
    assert count == 70
    assert "booking_id should name one trip" in reason


def test_the_message_shows_the_values_at_fault_and_no_guest(spark, tmp_path):
    lines = [
        "Guest,Train,departure,booked_at,Net Fare",
        "Ada,A,2026-01-05,2026-01-01,on request",
        "Bo,A,2026-01-05 09:00,2026-01-05 09:30,5",
        "Cy,A,2026-01-05,2026-01-01,-5",
        "Di,A,2026",
    ]
    with pytest.raises(DataError) as caught:
        Read(spark, tmp_path, lines, True, columns={"resource": "Train", "price": "Net fare"})
    message = str(caught.value)
    assert "price is not a number, such as line 2 of b.csv: Net Fare = 'on request'\n" in message
    assert "booked_at = '2026-01-05 09:30'" in message
    assert "bookings.refunds: net" in message
    assert not any(guest in message for guest in ("Ada", "Bo", "Cy", "Di"))


def test_one_id_that_a_spreadsheet_rounded_stops_the_run(spark, tmp_path):
    ids = ["7,25104E+12", "7.3E+12", "1e+05", "2E4519", "7.251040000013e+12", *range(60)]
    lines = ["booking_id;resource;departure;lead_time;price"]
    lines += [f"{each};A;2026-01-05;1;10" for each in ids]
    with pytest.raises(DataError, match=r"2 x booking_id has lost its digits.*7,25104E\+12"):
        Read(spark, tmp_path, lines, True)


def test_a_weight_that_was_not_mapped_is_pointed_out(spark, tmp_path):
    lines = ["resource,departure,lead_time,price,Weight", "A,2026-01-05,1,10,23"]
    assert (
        "weight makes these bookings cargo" in Read(spark, tmp_path, lines, price_per="unit").notes
    )


def test_a_refund_cancels_its_own_sale_or_lowers_its_price(spark, tmp_path):
    lines = [
        "booking_id,resource,departure,lead_time,price,quantity",
        "1,whole,2026-01-05,9,300,2",
        "1,whole,2026-01-05,4,-300,-2",
        "2,whole,2026-01-05,9,300,2",
        "3,late,2026-01-05,9,80,1",
        "3,late,2026-01-05,-6,-80,1",
        "4,part,2026-01-05,9,400,2",
        "4,part,2026-01-05,1,-100,1",
        "5,too much,2026-01-05,9,50,1",
        "5,too much,2026-01-05,1,-60,1",
    ]
    read = Read(spark, tmp_path, lines, refunds="net", price_per="booking")
    assert read.legs == [
        ("late", 5, 9, 80, 0),
        ("part", 5, 9, 150, None),
        ("too much", 5, 9, 50, None),
        ("whole", 5, 9, 150, 4),
        ("whole", 5, 9, 150, None),
    ]
    assert str(read.counts) == "9 rows read = 5 used + 3 filtered + 1 rejected"
    assert "3 rows are refunds" in read.notes
    assert "Some refunds fit no sale" in read.notes


def test_refunds_that_add_up_to_the_price_cancel_a_sale_and_an_earlier_one_does_not(
    spark, tmp_path
):
    lines = [
        "booking_id,resource,departure,lead_time,price",
        "1,in parts,2026-01-05,9,0.3",
        "1,in parts,2026-01-05,5,-0.1",
        "1,in parts,2026-01-05,3,-0.2",
        "2,two at once,2026-01-05,9,50",
        "2,two at once,2026-01-05,9,50",
        "2,two at once,2026-01-05,4,-100",
        "3,booked again,2026-01-05,9,-50",
        "3,booked again,2026-01-05,3,50",
    ]
    read = Read(spark, tmp_path, lines, refunds="net")
    assert read.legs == [
        ("booked again", 5, 3, 50, None),
        ("in parts", 5, 9, 0.3, 3),
        *[("two at once", 5, 9, 50, 4)] * 2,
    ]
    assert read.counts.reasons == {"the refund fits no earlier sale": 1}


def test_refunds_without_ids_pair_off_as_a_ledger_would(spark, tmp_path):
    rng = random.Random(3)
    rows = [
        (rng.choice("AB"), rng.randint(1, 3), rng.randint(0, 9), rng.choice([50, 70, -50, -70, 70]))
        for _ in range(300)
    ]
    standing, expected, unmatched = {}, [], 0
    for resource, day, lead, price in sorted(rows, key=lambda row: (-row[2], row[3] < 0)):
        sales = standing.setdefault((resource, day, abs(price)), [])
        if price > 0:
            sales.append(lead)
        elif sales:
            expected.append((resource, day, sales.pop(), -price, lead))
        else:
            unmatched += 1
    expected += [(r, d, lead, p, None) for (r, d, p), leads in standing.items() for lead in leads]

    lines = ["resource,departure,lead_time,price"]
    lines += [f"{resource},2026-01-0{day},{lead},{price}" for resource, day, lead, price in rows]
    read = Read(spark, tmp_path, lines, refunds="net")
    assert Counter(read.legs) == Counter(expected)
    assert read.counts.rejected == unmatched > 0


HEADER = "booking_id,resource,departure,lead_time,price,status"
EXPORTS = {
    "export_9.csv": [
        HEADER,
        "group,A,2026-01-10,9,50,ok",
        "group,A,2026-01-10,9,50,ok",
        "repriced,A,2026-01-11,9,60,ok",
        "void,A,2026-01-11,9,65,ok",
        "moved,A,2026-01-12,9,70,ok",
        "return,A,2026-01-02,9,80,ok",
    ],
    "export_10.csv": [
        HEADER,
        "group,A,2026-01-10,9,50,ok",
        "group,A,2026-01-10,9,50,ok",
        "repriced,A,2026-01-11,9,61,ok",
        "void,A,2026-01-11,9,65,void",
        "moved,A,2026-01-13,9,70,ok",
        "return,A,2026-01-14,9,81,ok",
    ],
}


def test_the_later_export_replaces_what_it_has_again(spark, tmp_path):
    settings = {"overlaps": "later_file", "price_per": "leg_unit", "where": "status = 'ok'"}
    read = Read(spark, tmp_path, EXPORTS, **settings)
    assert sorted((day, price) for _, day, _, price, _ in read.legs) == [
        (2, 80),
        (10, 50),
        (10, 50),
        (11, 61),
        (13, 70),
        (14, 81),
    ]
    assert read.notes.startswith("5 rows stand again in a later file")
    with pytest.raises(ConfigError, match="booking_id"):
        Read(spark, tmp_path, EXPORTS, overlaps="later_file", columns={"booking_id": None})


def test_a_second_download_is_later_than_the_first_and_the_order_is_shown(spark, tmp_path):
    prices = {"b.csv": 100, "b (2).csv": 110, "b (10).csv": 120}
    files = {name: [HEADER, f"1,A,2026-01-05,9,{price},ok"] for name, price in prices.items()}
    read = Read(spark, tmp_path, files, overlaps="later_file")
    assert read.legs == [("A", 5, 9, 120, None)]
    assert "from the latest back are b (10).csv, b (2).csv, b.csv." in read.notes


@pytest.mark.parametrize(("columns", "copies"), [({}, "3 legs"), ({"booking_id": None}, "2 rows")])
def test_overlapping_exports_are_pointed_out(spark, tmp_path, columns, copies):
    notes = Read(spark, tmp_path, EXPORTS, price_per="leg_unit", columns=columns).notes
    assert notes.startswith(f"{copies} stand")
    assert all(word in notes for word in ("export_9.csv", "booking_id", "overlaps: later_file"))


def test_the_parts_of_one_export_do_not_overlap(spark, tmp_path):
    parts = {f"part-0000{n}-c0.csv": EXPORTS["export_9.csv"][:2] for n in (0, 1)}
    read = Read(spark, tmp_path, parts, overlaps="later_file")
    assert (len(read.legs), read.notes) == (2, "")
