"""Every name, command and config key of a release is still there, and means the same."""

import pytest

from tests.trials.released import differences
from tests.trials.released.differences import assert_none
from tests.trials.released.releases import TODAY, run_program


@pytest.fixture(scope="module")
def then(release):
    return run_program("surface", release, conf=release / "conf")


@pytest.fixture(scope="module")
def now(release):
    return run_program("surface", TODAY, conf=release / "conf")


def test_names_keep_their_arguments_attributes_and_bases(then, now):
    assert_none(differences.in_surface(then["names"], now["names"], "ddbp_spark"))


def test_importing_a_module_does_not_hide_the_function_of_its_name(then, now):
    """`ddbp_spark.backtest` is both a function and a package."""
    later = now["names_after_importing_namesakes"]
    assert_none(differences.in_surface(then["names"], later, "ddbp_spark"))


def test_commands_keep_their_flags(then, now):
    assert_none(differences.in_surface(then["commands"], now["commands"], "ddbp"))


def test_errors_keep_their_exit_codes(then, now):
    assert_none(differences.in_answers(then["exit_codes"], now["exit_codes"]))


@pytest.mark.parametrize("job", ["main_job", "study"])
def test_config_keys_keep_their_defaults_and_take_the_same_values(then, now, job):
    assert_none(differences.in_config(then[job], now[job]))


def test_the_example_configs_load_to_the_same_settings(then, now):
    assert {type(settings) for settings in then["examples"].values()} == {dict}
    assert_none(differences.in_answers(then["examples"], now["examples"]))
