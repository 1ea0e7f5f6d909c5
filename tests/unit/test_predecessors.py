import pytest

from ddbp_spark import ConfigError, load_config
from ddbp_spark.config.predecessors import ancestors, first_names, may_hold
from ddbp_spark.guards.findings import FARE_LEVEL, VANISHED, VOLUME, Finding
from ddbp_spark.guards.renames import unexplained
from ddbp_spark.registry.parameters import as_parameters

RENAMED = {"C": "B", "B": "A", "D": "A", "Y": "X"}


def config_with(predecessors):
    return load_config(
        {"bookings": {"source": "a.csv"}, "output": "o", "predecessors": predecessors}
    )


def test_a_line_may_be_a_chain_and_may_branch():
    assert [ancestors(RENAMED, name) for name in "ACD"] == [[], ["B", "A"], ["A"]]
    assert first_names(RENAMED) == dict.fromkeys("ABCD", "A") | dict.fromkeys("XY", "X")
    assert config_with({1942: 1940}).predecessors == {"1942": "1940"}


@pytest.mark.parametrize(
    ("predecessors", "circle"),
    [({"A": "A"}, "A from A"), ({"A": "B", "B": "C", "C": "B"}, "B from C from B")],
)
def test_a_circle_is_refused(predecessors, circle):
    with pytest.raises(ConfigError, match=f"predecessors.*{circle}"):
        config_with(predecessors)


def test_a_run_remembers_its_entries_however_many_they_were():
    def recorded(count):
        renamed = {f"TP{2000 + n}": f"TP{1000 + n}" for n in range(count)}
        return as_parameters(config_with(renamed))["predecessors"]

    assert may_hold(recorded(3), "TP2002", "TP1002")
    assert not may_hold(recorded(3), "TP2002", "TP1001")
    assert not may_hold(recorded(0), "TP2002", "TP1002")
    assert may_hold(recorded(100), "TP2099", "TP1099")


def test_an_old_name_may_lose_only_what_its_line_keeps():
    found = [(VANISHED, "B"), (FARE_LEVEL, "A"), (VOLUME, "C"), (VOLUME, "X"), (VOLUME, "other")]
    findings = [Finding(check, name, "", "") for check, name in found]
    assert unexplained(findings, [Finding(VOLUME, "X", "", "")], RENAMED) == findings[1:]
