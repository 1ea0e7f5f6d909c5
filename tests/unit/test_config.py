import datetime as dt
import re

import pytest

from ddbp_spark import ConfigError, load_config
from ddbp_spark.config.loading import load, load_despite_mistakes
from ddbp_spark.config.main_job import Config
from ddbp_spark.config.study import StudyConfig
from ddbp_spark.errors import redact
from ddbp_spark.starter.demo import write_demo
from tests.support import ROOT

LEAST = "bookings: {source: b.csv}\noutput: out\n"


def loaded(folder, text, *overrides):
    (folder / "c.yaml").write_text(text)
    return load_config(folder / "c.yaml", overrides)


def test_paths_start_at_the_config_file_and_names_stay_names(tmp_path):
    config = loaded(tmp_path, LEAST + "schedule: main.rm.schedule")
    assert (config.bookings.source, config.output) == (
        str(tmp_path / "b.csv"),
        str(tmp_path / "out"),
    )
    assert (config.schedule.source, config.schedule.format) == ("main.rm.schedule", "table")
    assert loaded(tmp_path, LEAST, "output=main.rm").output == "main.rm"


def test_ids_that_yaml_would_convert_stay_text(tmp_path):
    config = loaded(tmp_path, LEAST + "capacity: {0012: 5, NO: 6, 1e3: 7}\nresources: [0012, NO]")
    assert config.capacity == {"0012": 5, "NO": 6, "1e3": 7}
    assert config.resources == ["0012", "NO"]


def test_set_overrides_any_key(tmp_path):
    overrides = ("model.kind=mean", "dcps=[0, 7]", "as_of=2026-01-31", "bookings.where=a = 'x: y'")
    config = loaded(tmp_path, LEAST, *overrides, "spark.conf.spark.ui.port=1")
    assert (config.model.kind, config.dcps, config.as_of) == ("mean", [7, 0], dt.date(2026, 1, 31))
    assert (config.bookings.where, config.spark.conf) == ("a = 'x: y'", {"spark.ui.port": "1"})


def test_all_mistakes_come_at_once_with_the_nearest_key(tmp_path):
    with pytest.raises(ConfigError) as caught:
        loaded(tmp_path, LEAST + "capacty: 5\nmodel: {kinds: mean}\nproration: miles")
    for part in (
        "Did you mean capacity?",
        "model.kinds: unknown key. Did you mean kind?",
        "'miles'",
    ):
        assert part in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("capacity: 1000000000", "up to 50,000"),
        ("capacity: {A: -1}", "capacity.A"),
        ("capacity: 5\ncapacity: 6", "set twice"),
        ("dcps: [1, 1]", "each DCP once"),
        (f"dcps: {list(range(1001))}", "at most 1000"),
        ("as_of: 03/04/2026", "as_of"),
        ("publish: {overrides: [{floor: 5, ceiling: 1, note: x}]}", "floor is above"),
        ("a: &a [*a]", "alias"),
        ("#" * 4_000_001, "4,000,000 bytes"),
        ("model: [", "not valid YAML"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        loaded(tmp_path, LEAST + text)


def test_cargo_must_say_what_its_price_is_for(tmp_path):
    with pytest.raises(ConfigError, match="price_per"):
        loaded(tmp_path, LEAST, "bookings.columns.weight=kg")


def test_check_can_go_on_to_the_data_past_a_wrong_key():
    config, error = load_despite_mistakes(
        {"bookings": {"source": "b.csv", "wher": "x"}, "capacity": 5}, ()
    )
    assert config.capacity == 5
    assert "Did you mean where?" in str(error)
    assert "output: this key is required" in str(error)


@pytest.mark.parametrize("path", sorted((ROOT / "conf").glob("*.yaml")), ids=lambda path: path.name)
def test_the_shipped_configs_are_valid(path):
    schema = Config if re.search("^bookings:", path.read_text(), re.M) else StudyConfig
    assert load(schema, path).output


def test_the_commented_demo_config_is_the_demos(tmp_path):
    ours, shipped = (
        load_config(path).model_dump(exclude={"output": True, "bookings": {"source"}})
        for path in (write_demo(tmp_path), ROOT / "conf" / "demo.yaml")
    )
    assert ours == shipped


@pytest.mark.parametrize(
    "uri",
    [
        "postgresql://me:hunter2@db/mlflow",
        "https://me:hun@ter2/x@host/path",
        "https://hunter2@host",
        "abfss://box@account.example/x?sv=1&sig=hunter2",
        "jdbc:sqlserver://db;user=me;password=hunter2",
    ],
)
def test_credentials_are_hidden(uri):
    assert "ter2" not in redact(f"failed at {uri} again")
    assert "ter2" not in str(ConfigError(uri))


@pytest.mark.parametrize(
    ("line", "is_on"),
    [
        ("", False),
        ("cancellations:", True),
        ("cancellations: true", True),
        ("cancellations: null", False),
        ("overbooking: {denied_cost: 400}", True),
    ],
)
def test_cancellations_are_allowed_for_if_either_section_is_present(tmp_path, line, is_on):
    (tmp_path / "c.yaml").write_text(f"bookings: {{source: b.csv}}\noutput: out\n{line}\n")
    assert load_config(tmp_path / "c.yaml").allows_for_cancellations == is_on


def test_a_dotted_name_is_never_silently_a_folder(tmp_path, monkeypatch):
    def loaded(output, source="my-cat.sales.legs"):
        return load_config({"bookings": source, "output": output})

    monkeypatch.chdir(tmp_path)
    config = loaded("my-cat.rm")
    assert (config.output, config.bookings.source) == ("`my-cat`.rm", "`my-cat`.sales.legs")
    with pytest.raises(ConfigError, match=r"catalog\.schema.*\./a\.b\.c for a folder"):
        loaded("a.b.c")
    for name in ("a.b.c", "my-cat.rm"):
        (tmp_path / name).mkdir()
    for output in ("a.b.c", "my-cat.rm", "./x.y", "prices-1.2", "my-out"):
        assert loaded(output).output == str(tmp_path / output)
    assert loaded("out", "my-sales.csv").bookings.source == str(tmp_path / "my-sales.csv")
