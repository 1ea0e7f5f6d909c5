"""A date_format is read as its writer meant it, or refused."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddbp_spark import ConfigError, load_config
from ddbp_spark.config.date_format import field_order, spark_pattern


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("dd/mm/yyyy", "dd/MM/yyyy"),
        ("mm/dd/yy hh:mm", "MM/dd/yy HH:mm"),
        ("DD/MM/YYYY", "dd/MM/yyyy"),
        ("YYYY-MM-DD HH:MM:SS", "yyyy-MM-dd HH:mm:ss"),
        ("YYYY-MM-DDThh:mm:ss.sssZ", "yyyy-MM-dd'T'HH:mm:ss.SSSZ"),
        ("yyyymmddhhmm", "yyyyMMddHHmm"),
        ("DD-MON-YY HH24:MI:SS", "dd-MMM-yy HH:mm:ss"),
        ("MM/DD/YYYY HH:MI AM", "MM/dd/yyyy hh:mm a"),
        ("m/d/yyyy h:mm AM/PM", "M/d/yyyy h:mm a"),
        ("dddd, d mmmm yyyy", "EEEE, d MMMM yyyy"),
        ("D/M/Y", "d/M/yyyy"),
        ("Y-m-d H:i:s", "yyyy-M-d H:mm:s"),
        ("hh:mm dd/mm/yyyy", "HH:mm dd/MM/yyyy"),
        ("%d/%m/%Y", "dd/MM/yyyy"),
        ("%Y-%m-%dT%H:%M", "yyyy-MM-dd'T'HH:mm"),
    ],
)
def test_other_dialects_are_read_as_meant(written, meant):
    assert spark_pattern(written) == meant


@pytest.mark.parametrize(
    "pattern",
    [
        *("dd/MM/yyyy", "yyyyDDD", "M/d/yy h:mm a", "yyyy-MM-dd'T'HH:mm:ss[.SSS]XXX", "MM/yyyy"),
        *("d 'de' MMMM 'at mm' yyyy", "HH MM/dd/yyyy", "yyyy年M月d日", "[dd/MM/yyyy][yyyy-MM-dd]"),
    ],
)
def test_a_right_pattern_stays_as_it_is(pattern):
    assert spark_pattern(pattern) == pattern


@pytest.mark.parametrize(
    "pattern",
    ["dd/MM", "TT.MM.JJJJ", "YYYY-ww", "%s", "dd/MM/yyyy]", "dd/MM/yyyy 'h", "mm/mm/yyyy", "ISO"],
)
def test_a_pattern_that_cannot_be_read_names_the_key_and_a_right_one(pattern):
    with pytest.raises(ConfigError, match=r"(?s)bookings\.date_format.*dd/MM/yyyy HH:mm"):
        load_config({"bookings": {"source": "b.csv", "date_format": pattern}, "output": "out"})


def test_the_order_comes_from_the_fields_and_not_from_the_first_letter():
    patterns = ["EEE, MM/dd/yyyy", "HH:mm MM/dd/yy", "'day' yy-MM-dd", "dd MMM yy"]
    assert [field_order(each) for each in patterns] == ["mdy", "mdy", "ymd", "dMy"]


@settings(max_examples=400)
@given(st.text() | st.text("dDmMyYhHsSaETzXiI24%-/: '[]\u0131\u017f"))
def test_any_text_is_a_pattern_or_a_value_error(written):
    with contextlib.suppress(ValueError):
        assert "y" in spark_pattern(written)
