"""The layout's rules, for every module. An import counts wherever in the file it stands."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name

import pytest
import yaml

import ddbp_spark
from tests.support import ROOT

PACKAGE = "ddbp_spark"
# From the top down. A module imports from its own line, and from those below it.
LAYERS = [
    ["__main__"],
    ["cli"],
    ["__init__"],
    ["api"],
    ["starter"],
    ["pipeline.__init__"],
    ["pipeline.job"],
    ["pipeline.commands"],
    ["pipeline.steps"],
    ["pipeline.changes"],
    ["pipeline.stages"],
    ["pipeline.survey"],
    ["pipeline.sources"],
    ["pipeline.runtime"],
    ["report"],
    ["explanation"],
    ["review"],
    ["simulation"],
    ["backtest"],
    ["guards"],
    ["prices"],
    ["registry"],
    ["model"],
    ["config"],
    ["core"],
    ["errors", "results", "explained", "understood", "progress"],
]


class Imports:
    """What each module imports. A module is named by its file: `core.matrix`, `core.__init__`."""

    def __init__(self, folder):
        paths = {
            ".".join(path.relative_to(folder).with_suffix("").parts): path
            for path in sorted(folder.rglob("*.py"))
        }
        self.modules = {module: set() for module in paths}
        self.libraries = {module: set() for module in paths}
        for module, path in paths.items():
            for name in imported_names(module, path):
                library, _, inside = name.partition(".")
                if library != PACKAGE:
                    self.libraries[module].add(library)
                elif inside != "__version__":  # a constant, set before any other module runs
                    self.modules[module].add(self._home_of(inside))

    def _home_of(self, name):
        """The module that a dotted name is, or is defined in."""
        while name:
            for module in (name, f"{name}.__init__"):
                if module in self.modules:
                    return module
            name = name.rpartition(".")[0]
        return "__init__"

    def upward(self):
        return [
            f"{module} imports {target}"
            for module, targets in self.modules.items()
            for target in sorted(targets)
            if None not in (depth(module), depth(target)) and depth(target) < depth(module)
        ]

    def circle(self):
        try:
            graphlib.TopologicalSorter(self.modules).prepare()
        except graphlib.CycleError as error:
            return set(error.args[1])
        return set()


def imported_names(module, path):
    """The full dotted name of all that a file imports."""
    package = f"{PACKAGE}.{module}".rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                # `from ddbp_spark import backtest` gives the function, and not the folder.
                is_public = source == PACKAGE and alias.name in ddbp_spark.__all__
                yield source if is_public else f"{source}.{alias.name}"


def depth(module):
    """The module's line in LAYERS, or None."""
    for line, layers in enumerate(LAYERS):
        if any(f"{module}.".startswith(f"{layer}.") for layer in layers):
            return line
    return None


@pytest.fixture(scope="module")
def imports():
    return Imports(ROOT / PACKAGE)


def test_every_module_is_in_a_layer(imports):
    assert [module for module in imports.modules if depth(module) is None] == []


def test_imports_point_down(imports):
    assert imports.upward() == []


def test_no_modules_import_each_other_in_a_circle(imports):
    assert imports.circle() == set()


@pytest.mark.parametrize(("library", "folder"), [("pyspark", "pipeline"), ("mlflow", "registry")])
def test_a_framework_is_imported_by_one_folder_only(imports, library, folder):
    users = [module for module, used in imports.libraries.items() if library in used]
    assert users
    assert [module for module in users if not module.startswith(f"{folder}.")] == []


def test_the_core_needs_only_numpy(imports):
    used = [each for module, each in imports.libraries.items() if module.startswith("core.")]
    assert set().union(*used) - sys.stdlib_module_names == {"numpy"}


def made_up(folder, files):
    for name, text in {"__init__": "", **files}.items():
        path = folder / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return Imports(folder)


def test_a_circle_is_found_however_its_imports_are_written(tmp_path):
    chain = {
        "model/a": "def late():\n    from ddbp_spark.model import b",
        "model/b": "if TYPE_CHECKING:\n    from ddbp_spark.model.c import Thing",
        "model/c": "from . import d",
        "model/d": "",
    }
    assert made_up(tmp_path, chain).circle() == set()
    closed = made_up(tmp_path, chain | {"model/d": "import ddbp_spark.model.a"})
    assert closed.circle() == {"model.a", "model.b", "model.c", "model.d"}


def test_an_upward_import_and_a_stray_module_are_found(tmp_path):
    files = {
        "pipeline/job": "from ddbp_spark.pipeline.stages import observe",
        "pipeline/stages/observe": "from ..job import run",
        "simulation/study": "from ddbp_spark import __version__, backtest",
        "backtest/__init__": "",
    }
    assert made_up(tmp_path, files).upward() == [
        "pipeline.stages.observe imports pipeline.job",
        "simulation.study imports __init__",
    ]
    assert [depth(stray) for stray in ("helpers", "pipeline.helpers", "core_2")] == [None] * 3


@pytest.mark.parametrize(
    "module", ["prices.lookup", *(f"pipeline.stages.{n}" for n in ("observe", "pool", "price"))]
)
def test_the_lookup_and_the_udfs_import_neither_torch_nor_mlflow(module):
    script = f"import sys, ddbp_spark.{module}; print(*{{'torch', 'mlflow'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_the_bundle_schedules_the_wheels_entry_point():
    job = yaml.safe_load((ROOT / "databricks.yml").read_text())["resources"]["jobs"]["bid_prices"]
    task = job["tasks"][0]["python_wheel_task"]
    assert (
        f'{task["entry_point"]} = "{task["package_name"]}.cli:main"'
        in (ROOT / "pyproject.toml").read_text()
    )
    assert (ROOT / task["parameters"][1].removeprefix("${workspace.file_path}/")).is_file()
    assert job["schedule"]["quartz_cron_expression"]


def test_the_bundle_has_a_target_whose_schedule_runs():
    bundle = yaml.safe_load((ROOT / "databricks.yml").read_text())
    target = bundle["targets"]["prod"]
    # Databricks pauses a schedule in development mode, and wants a root path in production.
    assert (target["mode"], "root_path" in target["workspace"]) == ("production", True)
    assert "pause_status" not in bundle["resources"]["jobs"]["bid_prices"]["schedule"]
