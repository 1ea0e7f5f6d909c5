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
    ],
)
def test_a_missing_piece_gets_one_clear_message(tmp_path, setting, java_home, message):
    environment = os.environ | ({"JAVA_HOME": java_home} if java_home else {})
    done = ddbp("observe", saved(config_for(tmp_path), tmp_path), "--set", setting, env=environment)
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1
    assert message in done.stderr


def test_with_no_java_init_maps_the_header_says_so_and_overwrites_nothing(tmp_path):
    (tmp_path / "sales.csv").write_text(
        "Export\n\nFlight;Flight date;Booking Date;Fare: €;Seats;Weight\nA;1;2;3;4;5\n"
    )
    arguments = ["init", "sales.csv", "--set", "capacity=9"]
    done = ddbp(*arguments, cwd=tmp_path, env=os.environ | {"JAVA_HOME": "/nowhere"})
    assert done.returncode == 0, done.stderr
    assert "from the header alone" in done.stdout
    answers = ["bookings.price_per=unit", "as_of=2026-01-01"]
    config = load_config(tmp_path / "ddbp.yaml", answers)
    assert config.bookings.columns.model_dump(exclude_unset=True) == {
        "resource": "Flight",
        "departure": "Flight date",
        "booked_at": "Booking Date",
        "price": "Fare: €",
        "quantity": "Seats",
        "weight": None,
    }
    assert (config.bookings.source, config.capacity) == (str(tmp_path / "sales.csv"), 9)
    with pytest.raises(SystemExit) as caught:
        main([*arguments, "--output", str(tmp_path / "ddbp.yaml")])
    assert isinstance(caught.value.__context__, ConfigError)


def test_open_questions_are_listed_together_and_each_can_be_answered(tmp_path, capsys):
    path = tmp_path / "new.yaml"
    path.write_text(
        "bookings:\n  source: a.csv\n  columns:\n    price: ???  # Which is the price?\n"
        "  price_per: '???'\ncapacity: {A: 5, B: '???'}\nas_of: ???  # When?\noutput: out\n"
    )
    for command in ("check", "run"):
        with pytest.raises(SystemExit, match="2"):
            main([command, str(path), "--set", "as_of=2026-01-01"])
        assert capsys.readouterr().err.splitlines()[1:-1] == [
            "  bookings.columns.price: Which is the price?",
            "  bookings.price_per: give it a value.",
            "  capacity.B: give it a value.",
        ]
    answers = ["bookings.columns.price=x", "bookings.price_per=leg", "capacity.B=7"]
    assert load_config(path, [*answers, "as_of=2026-01-01"]).capacity == {"A": 5, "B": 7}


@pytest.mark.parametrize(
    ("arguments", "folder"),
    [([], "out/demo"), (["--hotel"], "out/demo_hotel"), (["--hotel", "out/demo"], "out/demo")],
)
def test_a_demo_overwrites_no_file_in_its_folder(tmp_path, monkeypatch, capsys, arguments, folder):
    monkeypatch.chdir(tmp_path)
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / folder / "config.yaml").write_text("mine")
    with pytest.raises(SystemExit, match="1"):
        main(["demo", *arguments])
    assert capsys.readouterr().err.startswith(f"ddbp: {folder} holds files of yours")
    assert (tmp_path / folder / "config.yaml").read_text() == "mine"
