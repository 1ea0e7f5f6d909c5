"""MLflow's stores: how they are chosen, moved and read. No test here needs a JVM."""

import datetime as dt
import json
import shutil
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import mlflow
import mlflow.cli
import pandas as pd
import pytest

from ddbp_spark import BidPrices, ConfigError, GateError, SetupError, load_config
from ddbp_spark.config.loading import load
from ddbp_spark.config.study import StudyConfig
from ddbp_spark.model import storage
from ddbp_spark.registry import names
from ddbp_spark.registry.choice import choose_stores
from ddbp_spark.registry.models import Registry
from ddbp_spark.registry.parameters import as_parameters
from ddbp_spark.registry.tracking import Tracker
from tests.support import AS_OF, FORMAT_1

ESTIMATOR = storage.load(FORMAT_1 / "model" / "artifacts" / "estimator")


def config_of(output, **settings):
    return load_config({"bookings": {"source": "a.csv"}, "output": str(output), "mlflow": settings})


def opened(output, read_only=False, **settings):
    return Registry(config_of(output, **settings), read_only=read_only)


def train(output, **settings):
    """Register a version and make it the champion."""
    registry = opened(output, **settings)
    with registry.run("train", config_of(output, **settings)) as run_id:
        version = registry.register(run_id, ESTIMATOR)
    registry.promote(version.number)
    return version


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def hashed_name(output):
    """What the first release called the model if the embedded store was chosen by name."""
    return f"bid_prices_{output.name}_{zlib.crc32(str(output).encode()):08x}"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """An output with one champion. Creating a store takes seconds, so the tests copy this one."""
    folder = tmp_path_factory.mktemp("original") / "out"
    train(folder)
    return folder


@pytest.fixture
def out(original, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(original, tmp_path / "out")
    opened(tmp_path / "out")
    return tmp_path / "out"


@pytest.fixture
def set_tracking_uri(monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "")  # so that MLflow's own change of it is undone
    yield mlflow.set_tracking_uri
    mlflow.set_tracking_uri(None)


@pytest.mark.parametrize("way", ["config", "environment", "call"])
@pytest.mark.parametrize(
    "path", ["{out}/mlflow.db", "out/../out/mlflow.db", "link/mlflow.db?timeout=9"]
)
def test_the_embedded_store_has_one_model_however_it_is_named(
    out, way, path, monkeypatch, set_tracking_uri
):
    (out.parent / "link").symlink_to(out)
    uri = f"sqlite:///{path.format(out=out)}"
    if way == "environment":
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    elif way == "call":
        set_tracking_uri(uri)
    registry = opened(out, tracking_uri=uri if way == "config" else None)
    assert (registry.name, registry.champion_number(), registry.notes) == ("bid_prices", "1", [])


def test_another_output_in_the_same_store_has_a_model_of_its_own(out):
    other, uri = out.with_name("other"), f"sqlite:///{out}/mlflow.db"
    assert train(other, tracking_uri=uri).number == "1"
    assert opened(other, tracking_uri=uri).name == hashed_name(other)
    assert (opened(out).name, opened(out).notes) == ("bid_prices", [])


def test_a_champion_under_a_hashed_name_stays_the_champion_also_after_moves(out):
    name = hashed_name(out)
    opened(out).client.delete_registered_model("bid_prices")
    champion = train(out, model_name=name)
    for place in ("out", "moved", "moved again"):
        out = out.rename(out.with_name(place))
        for registry in (opened(out, read_only=True), opened(out)):
            assert (registry.name, registry.notes) == (name, [])
            assert registry.champion().run_id == champion.run_id


def test_of_two_champions_the_one_trained_last_is_used_and_the_other_is_named(out):
    train(out, model_name=hashed_name(out))
    assert opened(out).name == hashed_name(out)
    assert "and another in bid_prices." in opened(out).notes[0]
    train(out, model_name="bid_prices")
    assert opened(out).name == "bid_prices"
    assert opened(out, model_name="bid_prices").notes == []


def test_a_moved_output_works_from_its_new_place(out, set_tracking_uri):
    moved = out.rename(out.with_name("moved é_1"))
    assert opened(moved).champion().number == "1"
    set_tracking_uri(f"sqlite:///{moved}/mlflow.db")
    asked = {"resource": ["B"], "departure": [pd.Timestamp(AS_OF)]}
    asked = pd.DataFrame(asked | {"lead_time": 7, "remaining_capacity": 1})
    predicted = mlflow.pyfunc.load_model("models:/bid_prices@champion").predict(asked)
    expected = BidPrices.load(FORMAT_1).lookup(*(asked[name] for name in asked))
    assert predicted["bid_price"].tolist() == pytest.approx(expected)
    assert train(moved).number == "2"
    assert not out.exists()


def test_a_copy_neither_reads_nor_writes_its_original(out):
    first = opened(out).champion()
    opened(out).client.log_text(first.run_id, "of the original", "report.html")
    copy = shutil.copytree(out, out.with_name("out2"))
    shutil.rmtree(out / "mlartifacts" / first.run_id / "artifacts" / "model")
    shutil.rmtree(out / "mlartifacts" / "models")
    before = contents(out)
    opened(copy).client.log_text(first.run_id, "of the copy", "report.html")
    assert train(copy).number == "2"
    assert opened(copy).version("1").run_id == first.run_id
    assert contents(out) == before


def test_a_folder_put_in_the_place_of_a_moved_one_has_its_own_store(out, original):
    train(out)
    out.rename(out.with_name("moved"))
    shutil.copytree(original, out)
    assert opened(out).champion_number() == "1"


def test_files_that_were_kept_apart_on_purpose_stay_where_they_are(out):
    apart = out.parent / "large disk" / "mlartifacts"
    client = opened(out).client
    run = client.create_run(client.create_experiment("apart", apart.as_uri())).info
    client.log_text(run.run_id, "kept", "note.txt")
    moved = out.rename(out.with_name("moved"))
    assert opened(moved).client.get_run(run.run_id).info.artifact_uri == run.artifact_uri


@pytest.mark.parametrize("uri", [None, "sqlite:///out/mlflow.db", "sqlite:///elsewhere/runs.db"])
def test_reading_creates_no_store(tmp_path, monkeypatch, uri):
    monkeypatch.chdir(tmp_path)
    registry = opened(tmp_path / "out", read_only=True, tracking_uri=uri)
    assert (registry.champion_number(), registry.champion()) == (None, None)
    assert (registry.parameters_of("1"), registry.trained_at("1")) == ({}, None)
    with pytest.raises(ConfigError, match="no version 1"):
        registry.version("1")
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("place", ["out", "moved"])
def test_reading_changes_no_byte(out, place):
    out = out.rename(out.with_name(place))
    before = contents(out.parent)
    registry = opened(out, read_only=True, experiment="new")
    assert (registry.champion().number, registry.uri) == ("1", f"sqlite:///{out}/mlflow.db")
    with pytest.raises(RuntimeError, match="read only"), registry.run("train"):
        pass
    assert contents(out.parent) == before


def test_reading_sees_nothing_of_a_write_that_was_cut_short(out):
    with closing(sqlite3.connect(out / "mlflow.db")) as writer:
        writer.execute("PRAGMA cache_size = 1")  # so that the change reaches the file at once
        writer.execute("DELETE FROM registered_model_aliases")
        writer.execute("UPDATE params SET value = zeroblob(50000)")
        killed = shutil.copytree(out, out.with_name("killed"))
    before = contents(killed)
    assert opened(killed, read_only=True).champion_number() == "1"
    assert contents(killed) == before


def test_a_version_tells_how_and_when_it_was_trained_until_its_run_is_gone(out):
    started = dt.datetime.now(dt.UTC) - dt.timedelta(milliseconds=1)
    version, registry = train(out), opened(out)
    assert registry.parameters_of("2")["output"] == str(out)
    assert started <= registry.trained_at("2") <= dt.datetime.now(dt.UTC)
    registry.client.delete_run(version.run_id)
    for number in ("2", "3", "latest"):
        assert (registry.parameters_of(number), registry.trained_at(number)) == ({}, None)


def test_a_held_run_fails_and_can_still_be_tagged(out):
    registry = opened(out)
    with pytest.raises(GateError), registry.run("train") as run_id:
        registry.tag(run_id, {"held": "no"})
        raise GateError("held")
    registry.tag(run_id, {"held": 2, "source": "s3://me:secret@bucket"})
    run = registry.client.get_run(run_id)
    assert run.info.status == "FAILED"
    assert (run.data.tags["held"], run.data.tags["source"]) == ("2", "s3://***@bucket")


@pytest.mark.parametrize("output", ["s3a://bucket/out", "main.rm", "/on/hdfs"])
def test_a_remote_output_needs_a_named_store(tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ConfigError, match=r"Set mlflow\.tracking_uri"):
        Registry(config_of(output), output_is_local=False)
    assert contents(tmp_path) == {}


def test_a_champion_in_the_working_folder_still_serves_its_own_output(out, monkeypatch):
    monkeypatch.chdir(out)
    train("s3a://bucket/out", tracking_uri=f"sqlite:///{out}/mlflow.db")
    registry = opened("s3a://bucket/out")
    assert registry.champion_number() == "1"
    assert "kept in the working folder" in registry.notes[0]
    with pytest.raises(ConfigError, match=r"Set mlflow\.tracking_uri"):
        opened("s3a://bucket/other")
    with Registry(config_of("s3a://bucket/other"), needs_champion=False).run("backtest"):
        pass


def test_the_registry_of_the_environment_is_used_and_outputs_share_no_model_there(
    out, original, monkeypatch
):
    shared = f"sqlite:///{shutil.copy(original / 'mlflow.db', out.with_name('shared.db'))}"
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", shared)
    mlflow.MlflowClient(shared, shared).delete_registered_model("bid_prices")
    version = train(out)
    found = mlflow.MlflowClient(shared, shared).get_model_version(hashed_name(out), "1")
    assert found.run_id == version.run_id == opened(out).champion().run_id
    assert opened(out, registry_uri=f"sqlite:///{out}/mlflow.db").name == "bid_prices"


@pytest.mark.parametrize("uri", ["databricks", "databricks://profile", "uc:http://127.0.0.1:1"])
def test_a_registry_without_aliases_is_refused_before_it_is_opened(tmp_path, uri):
    with pytest.raises(ConfigError, match=r"no aliases.*mlflow\.registry_uri"):
        opened(tmp_path / "out", registry_uri=uri)
    assert contents(tmp_path) == {}


def test_on_databricks_the_model_goes_to_unity_catalog():
    def chosen(output, uri="databricks"):
        config = config_of(output, tracking_uri=uri)
        choice = choose_stores(config)
        names.check_name(config, choice)
        return choice.registry_uri, names.new_name(config, choice)

    demo = Path("/Volumes/main/default/ddbp/demo")  # the quick start's
    assert chosen(demo) == ("databricks-uc", f"main.default.{hashed_name(demo)}")
    assert chosen("a.rm", "databricks://p") == ("databricks-uc://p", "a.rm.bid_price_model")
    with pytest.raises(ConfigError, match=r"mlflow\.model_name to catalog"):
        chosen("dbfs:/out")


def test_a_version_outlasts_its_run_and_the_runs_files(out, set_tracking_uri):
    registry = opened(out)
    run_id = registry.champion().run_id
    registry.client.delete_run(run_id)
    set_tracking_uri(registry.uri)
    mlflow.cli.gc(["--backend-store-uri", registry.uri], standalone_mode=False)
    assert not list((out / "mlartifacts" / run_id).rglob("*.npz"))
    assert storage.digest(opened(out).champion().estimator) == storage.digest(ESTIMATOR)


def test_a_version_of_another_run_is_not_taken_for_the_one_asked_for(out):
    registry = opened(out)
    assert registry.parameters_of("1", registry.champion().run_id)
    assert (registry.parameters_of("1", "other"), registry.trained_at("1", "other")) == ({}, None)
    with pytest.raises(ConfigError, match="not that of the run other"):
        registry.version("1", "other")


def test_any_name_of_a_resource_or_a_case_can_be_logged(out):
    alphas = {"Suite (sea)": 3, "../x": {7: 1, 0: 2}, "Secret garden": 4}
    feedback = {"alpha": 5, "alpha_by_resource": alphas}
    job = load_config({"bookings": {"source": "a.csv"}, "output": out, "feedback": feedback})
    study = load(StudyConfig, {"single_leg": {"a (b)": {}}, "output": out})
    tracker = Tracker(job)
    with tracker.run("train", job) as first, tracker.run("simulate", study) as second:
        logged = tracker.find_run(first).data.params | tracker.find_run(second).data.params
    assert json.loads(logged["feedback.alpha_by_resource"]) == json.loads(json.dumps(alphas))
    assert "a (b)" in logged["single_leg"]


def test_a_changed_alpha_shows_in_the_parameters_among_thousands():
    def parameters(last):
        alphas = {f"R{number}": 5 for number in range(2000)} | {"Z": last}
        feedback = {"alpha": 5, "alpha_by_resource": alphas}
        config = {"bookings": {"source": "a.csv"}, "output": "out", "feedback": feedback}
        return as_parameters(load_config(config))

    assert parameters(5) == parameters(5) != parameters(500)


@pytest.mark.parametrize(
    ("location", "cause"), [("{out}/mlflow.db/below", "Not a directory"), ("nosuch://x", "nosuch")]
)
def test_an_artifact_store_that_fails_is_named_as_the_run_starts(out, location, cause):
    opened(out).client.create_experiment("bad", location.format(out=out))
    with (
        pytest.raises(SetupError, match=f"Cannot write to MLflow's artifacts at .*: .*{cause}"),
        opened(out, experiment="bad").run("train", config_of(out)),
    ):
        pytest.fail("the run started")


@pytest.mark.parametrize("read_only", [False, True])
@pytest.mark.parametrize(
    ("revision", "remedy"),
    # The first is that of an early migration in MLflow's own history.
    [("451aebb31d03", "mlflow db upgrade sqlite:///.*moved/mlflow.db$"), ("new", "Upgrade MLflow")],
)
def test_a_store_of_another_mlflow_is_left_as_it_is(out, revision, remedy, read_only):
    with closing(sqlite3.connect(out / "mlflow.db")) as store, store:
        store.execute("UPDATE alembic_version SET version_num = ?", (revision,))
    moved = out.rename(out.with_name("moved"))
    before = contents(moved)
    with pytest.raises(SetupError, match=remedy):
        opened(moved, read_only)
    assert contents(moved) == before
