"""Sources and outputs that are not plain folders on the driver's disk.

Hadoop's viewfs stands for HDFS here: it needs no server, and only Spark can follow it.
`make cluster` runs the real ones.
"""

import deltalake
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark import ConfigError, DataError, SetupError
from ddbp_spark.pipeline.runtime import lease
from ddbp_spark.pipeline.runtime.exclusive import exclusive
from ddbp_spark.pipeline.runtime.places import hadoop_path
from ddbp_spark.pipeline.runtime.tables import Tables
from tests.integration.test_file_kinds import opened
from tests.support import bookings, config_for, stored


@pytest.fixture
def elsewhere(spark, tmp_path):
    """A session whose default file system shows `tmp_path` as /mounted."""
    session, name = spark.newSession(), tmp_path.name.replace("_", "-")
    session.conf.set("fs.defaultFS", f"viewfs://{name}/")
    session.conf.set(f"fs.viewfs.mounttable.{name}.link./mounted", tmp_path.as_uri())
    for key in ("spark.sql.shuffle.partitions", "spark.sql.adaptive.enabled"):
        session.conf.set(key, spark.conf.get(key))
    return session


def save(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = pd.DataFrame([columns])
    if path.suffix == ".json":
        rows.to_json(path, orient="records", lines=True)
    else:
        rows.to_csv(path, index=False) if path.suffix == ".csv" else rows.to_parquet(path)


def values(spark, source, *columns):
    return sorted(map(tuple, opened(spark, source).frame.select(*columns).collect()))


@pytest.mark.parametrize(
    ("ending", "source"),
    [
        ("parquet", "/mounted/in"),
        ("parquet", "/mounted/in/*"),
        ("json", "file:{}/in"),
        ("parquet", "file://{}/in/*"),
    ],
)
def test_files_at_any_depth_are_read_with_the_columns_of_their_folders(
    elsewhere, tmp_path, ending, source
):
    save(tmp_path / f"in/a.{ending}", n=1, flight="own")
    save(tmp_path / f"in/old/b.{ending}", n=2)
    save(tmp_path / f"in/flight=0012/_at=9%3A30/c.{ending}", n=3)
    save(tmp_path / f"in/flight=a+b ü/more/d.{ending}", n=4)
    save(tmp_path / f"in/flight=__HIVE_DEFAULT_PARTITION__/flight=e.{ending}", n=5)
    save(tmp_path / f"in/_temporary/f.{ending}", n=6)
    assert values(elsewhere, source.format(tmp_path), "n", "flight", "_at") == [
        (1, "own", None),
        (2, None, None),
        (3, "0012", "9:30"),
        (4, "a+b ü", None),
        (5, None, None),
    ]


def test_a_pattern_keeps_the_columns_of_the_folders_that_it_names(spark, tmp_path):
    save(tmp_path / "hotel=Elm/year=2025/a.parquet", n=1)
    save(tmp_path / "hotel=Ash/year=2025/a.parquet", n=2)
    assert values(spark, tmp_path / "hotel=Elm/*/*.parquet", "n", "hotel", "year") == [
        (1, "Elm", "2025")
    ]


def test_folders_that_differ_in_case_give_one_column(spark, tmp_path):
    save(tmp_path / "Hotel=Elm/a.parquet", n=1)
    save(tmp_path / "hotel=Ash/a.parquet", n=2)
    assert values(spark, tmp_path, "n", "hotel") == [(1, "Elm"), (2, "Ash")]


def test_a_percent_sign_is_decoded_only_if_no_file_has_it(elsewhere, tmp_path):
    save(tmp_path / "9%3A30.csv", n="as written", m=1)
    save(tmp_path / "9:30.csv", n="decoded", m=1)
    save(tmp_path / "a b.csv", n="a blank", m=1)
    assert values(elsewhere, "/mounted/9%3A30.csv", "n") == [("as written",)]
    assert values(elsewhere, f"file://{tmp_path}/9%3A30.csv", "n") == [("as written",)]
    assert values(elsewhere, (tmp_path / "a b.csv").as_uri(), "n") == [("a blank",)]


def test_a_path_of_the_driver_is_not_taken_for_the_clusters(elsewhere, tmp_path):
    save(tmp_path / "a.csv", n=1, m=1)
    with pytest.raises(DataError, match=rf"viewfs:.* does not exist.* write file:{tmp_path}/a.csv"):
        opened(elsewhere, tmp_path / "a.csv")


@pytest.mark.parametrize("source", ["", "sales/*.parquet", "*/*.parquet", "sales"])
def test_the_files_of_a_delta_table_are_not_read_as_parquet(spark, tmp_path, source):
    save(tmp_path / "a.parquet", n=1)
    deltalake.write_deltalake(tmp_path / "sales", pd.DataFrame({"n": [2]}))
    with pytest.raises(DataError, match="sales is a Delta table"):
        opened(spark, tmp_path / source, format="parquet")


def test_a_load_that_lands_in_mid_run_is_not_seen(spark, tmp_path):
    deltalake.write_deltalake(tmp_path / "d", pd.DataFrame({"n": [1]}))
    spark.sql(f"CREATE TABLE pinned USING delta LOCATION '{tmp_path}/d'")
    spark.sql("CREATE TEMPORARY VIEW pinned_view AS SELECT * FROM pinned")
    sources = [opened(spark, tmp_path / "d")]
    sources += [opened(spark, name, format="table") for name in ("pinned", "pinned_view")]
    deltalake.write_deltalake(tmp_path / "d", pd.DataFrame({"n": [2]}), mode="overwrite")
    assert [each.frame.head().n for each in sources] == [1, 1, 1]
    assert spark.table("pinned").head().n == 2
    assert sources[1].version == "Delta version 0"


def test_an_output_that_cannot_be_written_says_why(spark, tmp_path):
    config = config_for(tmp_path)
    with pytest.raises(SetupError, match="Cannot write to"):
        ddbp_spark.observe(config | {"output": tmp_path / "bookings.parquet/out"}, spark)
    with pytest.raises(ConfigError, match=r"(?s)taken for catalog\.schema.*\./my-cat\.rm"):
        ddbp_spark.observe(config | {"output": "my-cat.rm"}, spark)
    with pytest.raises(SetupError, match="no connector"):
        ddbp_spark.observe(config | {"output": "nosuch://bucket/out"}, spark)


@pytest.fixture
def brief_leases(monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.1)


@pytest.mark.usefixtures("brief_leases")
def test_a_second_writer_is_refused_until_the_first_is_done(elsewhere, tmp_path):
    first, second = (Tables(elsewhere, "/mounted/out") for _ in range(2))
    with exclusive(first), pytest.raises(SetupError, match="Another run"), exclusive(second):
        pass
    with exclusive(second):
        assert len([*tmp_path.glob("out/_writer/[!.]*")]) == 1
    assert not [*tmp_path.glob("out/_writer/*")]


@pytest.mark.usefixtures("brief_leases")
def test_a_writer_that_fell_silent_is_replaced_and_writes_no_more(elsewhere, monkeypatch):
    monkeypatch.setattr(lease, "LAPSE_SECONDS", 1.0)
    silent = Tables(elsewhere, "/mounted/out")
    folder = hadoop_path(elsewhere, f"{silent.output}/_writer")
    with exclusive(silent):
        silent.lease._released.set()  # its renewals stop, as in a driver that hangs
        silent.lease._renewing.join()
        heir = lease.Lease(folder)
        assert heir.acquire()
        with pytest.raises(SetupError, match="writes no more"):
            silent.write("rejects", elsewhere.range(1))
        heir.release()


@pytest.mark.long
def test_two_nights_on_a_default_file_system_that_is_not_the_drivers(elsewhere, tmp_path):
    config = config_for(tmp_path, mlflow={"tracking_uri": f"sqlite:///{tmp_path}/mlflow.db"})
    remote = config | {"bookings": {"source": "/mounted/b.csv"}, "output": "/mounted/out"}
    bookings().to_csv(tmp_path / "b.csv", index=False)
    assert [ddbp_spark.run(remote, elsewhere).model_version for _ in range(2)] == ["1", "2"]
    prices = stored(config, "bid_prices")
    assert set(prices["model_version"]) == {"2"}
    for location in ("/mounted/out", "/mounted/out/bid_prices"):
        assert ddbp_spark.long_view(location, elsewhere).count() == 8 * len(prices)
