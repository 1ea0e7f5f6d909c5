"""The public names are what they say, and their docstrings keep up with their signatures."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys

import pytest

import ddbp_spark
from ddbp_spark import results

RESULTS = [each for each in vars(results).values() if dataclasses.is_dataclass(each)]
PUBLIC = [getattr(ddbp_spark, name) for name in ddbp_spark.__all__] + RESULTS
CLASSES = [each for each in PUBLIC if inspect.isclass(each)]
METHODS = [
    getattr(owner, name)
    for owner in CLASSES
    for name in vars(owner)
    if not name.startswith("_") and inspect.isroutine(getattr(owner, name))
]
FUNCTIONS = [each for each in PUBLIC if inspect.isfunction(each)] + METHODS
RECORDS = [ddbp_spark.Leg, ddbp_spark.Quote, *RESULTS]


def for_each(documented):
    return pytest.mark.parametrize("public", documented, ids=lambda each: each.__qualname__)


def section(public, title):
    """The indented lines under one heading of a Google-style docstring."""
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", inspect.cleandoc(public.__doc__), re.M)
    return found[1] if found else ""


def entries(public, title):
    return re.findall(r"^    (\w+): \S", section(public, title), re.M)


def test_every_public_name_is_what_it_says():
    assert [getattr(ddbp_spark, name).__name__ for name in ddbp_spark.__all__] == ddbp_spark.__all__


def test_dir_lists_the_names_that_load_on_first_use():
    assert {*ddbp_spark.__all__, "__version__"} <= set(dir(ddbp_spark))


@pytest.mark.parametrize(
    "imports",
    [
        "import ddbp_spark.backtest.replay",
        "from ddbp_spark.backtest import replay",
        "from ddbp_spark import backtest; import ddbp_spark.backtest.replay",
    ],
)
def test_backtest_is_the_function_whichever_is_imported_first(imports):
    script = (
        f"{imports}; import ddbp_spark.api; from ddbp_spark import backtest;"
        "assert backtest is ddbp_spark.backtest is ddbp_spark.api.backtest"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@for_each(FUNCTIONS)
def test_a_function_documents_its_arguments_result_and_errors(public):
    arguments = [name for name in inspect.signature(public).parameters if name != "self"]
    assert entries(public, "Args") == arguments
    assert section(public, "Returns")
    assert entries(public, "Raises")
    assert set(entries(public, "Raises")) <= set(ddbp_spark.__all__)


@for_each(RECORDS)
def test_a_record_documents_its_attributes(public):
    assert entries(public, "Attributes") == list(inspect.signature(public).parameters)


@for_each(CLASSES)
def test_a_public_property_has_a_docstring(public):
    properties = {name: each for name, each in vars(public).items() if isinstance(each, property)}
    assert [name for name, each in properties.items() if not each.__doc__] == []


@for_each(FUNCTIONS + CLASSES)
def test_an_example_compiles_and_prints_what_it_shows(public):
    """Only examples that show their output are run. The others need Spark or a published table."""
    names = {name: getattr(ddbp_spark, name) for name in ddbp_spark.__all__}
    test = doctest.DocTestParser().get_doctest(
        section(public, "Examples"), names | {"ddbp_spark": ddbp_spark}, public.__name__, None, 0
    )
    assert test.examples
    for example in test.examples:
        compile(example.source, public.__name__, "exec")
        assert set(re.findall(r"\bddbp_spark\.(\w+)", example.source)) <= set(names)
    if any(example.want for example in test.examples):
        assert doctest.DocTestRunner().run(test).failed == 0
