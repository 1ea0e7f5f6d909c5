"""The comparisons notice each way to break a promise, and let additions pass."""

from typing import Annotated, Literal

import pytest
from pydantic import Field, create_model

from tests.trials.released import differences


def number(**bounds):
    return Annotated[float, Field(**bounds)]


def schema(**keys):
    """A config with these keys in an optional section."""
    section = create_model("Section", **keys)
    return create_model("Config", section=(section | None, None)).model_json_schema()


@pytest.mark.parametrize(
    ("narrow", "wide"),
    [
        (number(gt=0), number(ge=0)),
        (number(le=1), number(lt=2)),
        (number(ge=0), float),
        (int, float),
        (float, float | None),
        (Literal["a"], Literal["a", "b"]),
        (Literal["a", "b"], str),
        (Annotated[str, Field(pattern="a")], str),
        (Annotated[list[str], Field(max_length=3)], list[str]),
        (list[number(ge=1)], list[number(ge=0)]),
        (dict[str, number(ge=1)], float | dict[str, float]),
        (tuple[float, number(le=1)], tuple[float, float]),
    ],
)
def test_a_key_may_take_more_values_but_not_fewer(narrow, wide):
    narrow, wide = schema(key=(narrow, ...)), schema(key=(wide, ...))
    assert not any(differences.in_config(narrow, wide))
    assert any(differences.in_config(wide, narrow))


@pytest.mark.parametrize(
    ("keys", "breaks"),
    [
        ({"old": (int, 1), "new": (int, 2)}, False),
        ({"old": (int, 1), "new": (int, ...)}, True),
        ({"old": (int, 2)}, True),
        ({"old": (int, ...)}, True),
        ({"new": (int, 1)}, True),
    ],
)
def test_only_optional_keys_may_be_added(keys, breaks):
    assert any(differences.in_config(schema(old=(int, 1)), schema(**keys))) == breaks


@pytest.mark.parametrize(
    ("members", "breaks"),
    [
        ({"old": {"position": 0}, "new": {"required": False}}, False),
        ({"old": {"position": 0}, "new": {"required": True}}, True),
        ({"old": {"position": 1}}, True),
        ({}, True),
    ],
)
def test_only_optional_arguments_may_be_added(members, breaks):
    then = {"members": {"old": {"position": 0}}}
    assert any(differences.in_surface(then, {"members": members}, "run")) == breaks


@pytest.mark.parametrize(
    ("now", "breaks"),
    [
        ({"prices": [100.000001], "age": 3}, False),
        ({"prices": [100.01]}, True),
        ({"prices": [float("nan")]}, True),
        ({"prices": [100.0, 90.0]}, True),
        ({}, True),
    ],
)
def test_answers_may_only_gain_keys(now, breaks):
    assert any(differences.in_answers({"prices": [100.0]}, now)) == breaks
