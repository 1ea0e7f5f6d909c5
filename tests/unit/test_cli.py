import os
import subprocess
import sys

import pytest

from ddbp_spark import ConfigError, load_config
from ddbp_spark.cli import main
from tests.support import config_for, ddbp, saved


def test_a_config_mistake_fails_before_anything_heavy_is_imported(tmp_path):
    script = (
        "import sys, atexit; from ddbp_spark.cli import main;"
        "atexit.register(lambda: print(*{'pyspark', 'torch', 'mlflow'} & set(sys.modules))); main()"
    )
    command = [sys.executable, "-c", script, "run", saved({"outptu": "x"}, tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (2, "")
    assert "Did you mean output?" in done.stderr


@pytest.mark.parametrize(
    ("setting", "java_home", "message"),
    [
        ("model.seed=0", "/nowhere", "Install Java 17"),
        ("spark.jars=[delta.jar]", "", "delta.jar does not exist"),
        ("output=bookings.parquet/out", "", "Cannot write to"),
    ],
)
def test_a_missing_piece_gets_one_clear_message(tmp_path, setting, java_home, message):
    environment = os.environ | ({"JAVA_HOME": java_home} if java_home else {})
    done = ddbp("observe", saved(config_for(tmp_path), tmp_path), "--set", setting, env=environment)
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1
    assert message in done.stderr


def test_init_maps_a_header_and_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "sales.csv").write_text(
        "Export\n\nFlight;Flight date;Booking Date;Fare: €;PNR\nA;1;2;3;4\n"
    )
    arguments = ["init", str(tmp_path / "sales.csv"), "--output", str(tmp_path / "new.yaml")]
    main(arguments)
    columns = load_config(tmp_path / "new.yaml").bookings.columns
    assert (columns.departure, columns.booked_at, columns.booking_id) == (
        "Flight date",
        "Booking Date",
        "PNR",
    )
    assert "bookings.columns.price, capacity" in capsys.readouterr().out
    with pytest.raises(SystemExit) as caught:
        main(arguments)
    assert isinstance(caught.value.__context__, ConfigError)
