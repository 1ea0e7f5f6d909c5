import ast
import subprocess
import sys

import pytest
import yaml

import ddbp_spark
from tests.support import ROOT

PACKAGE = ROOT / "ddbp_spark"
FORBIDDEN = {
    "core": (
        "pandas",
        "pyarrow",
        "scipy",
        "torch",
        "mlflow",
        ".model",
        ".simulation",
        ".report",
        ".pipeline",
    ),
    "model": (".simulation", ".report", ".pipeline"),
    "simulation": (".report", ".pipeline"),
    "report": (".model", ".simulation", ".pipeline"),
    "pipeline": (),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_imports_point_one_way(layer):
    banned = (*FORBIDDEN[layer], ".cli", ".api")
    for path in (PACKAGE / layer).rglob("*.py"):
        assert not [
            name for name in imports(path) if name.removeprefix("ddbp_spark").startswith(banned)
        ], path


def test_only_the_pipeline_imports_pyspark():
    users = {
        path
        for path in PACKAGE.rglob("*.py")
        if any(n.startswith("pyspark") for n in imports(path))
    }
    assert {path.relative_to(PACKAGE).parts[0] for path in users} == {"pipeline"}


@pytest.mark.parametrize(
    "module", ["prices.lookup", *(f"pipeline.stages.{n}" for n in ("observe", "pool", "price"))]
)
def test_the_lookup_and_the_udfs_import_neither_torch_nor_mlflow(module):
    script = f"import sys, ddbp_spark.{module}; print(*{{'torch', 'mlflow'}} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_every_public_name_is_what_it_says():
    assert [getattr(ddbp_spark, name).__name__ for name in ddbp_spark.__all__] == ddbp_spark.__all__


def test_the_bundle_schedules_the_wheels_entry_point():
    job = yaml.safe_load((ROOT / "databricks.yml").read_text())["resources"]["jobs"]["bid_prices"]
    task = job["tasks"][0]["python_wheel_task"]
    assert (
        f'{task["entry_point"]} = "{task["package_name"]}.cli:main"'
        in (ROOT / "pyproject.toml").read_text()
    )
    assert (ROOT / task["parameters"][1].removeprefix("${workspace.file_path}/")).is_file()
    assert job["schedule"]["quartz_cron_expression"]
