import re
from pathlib import Path

import mlflow
import pandas as pd
import pytest

import ddbp_spark
from ddbp_spark.config.loading import load
from ddbp_spark.config.study import StudyConfig
from ddbp_spark.pipeline.commands import simulate
from ddbp_spark.pipeline.runtime.tables import Tables
from ddbp_spark.simulation.tasks import plan_tasks

CASE = {
    "capacity": 10,
    "horizon": 30,
    "scenarios": 3,
    "flights": 40,
    "pairs": 4,
    "pair_flights": 40,
    "policies": ["feedback", "zero"],
}
PROBLEM = (
    "20\n2\n1 0 4\n0 2 4\n2\n1 0 0 10.0\n1 2 1 90.0\n" + "0 [ 1 0 0 ] 0.2 [ 1 2 1 ] 0.1\n" * 20
)


def test_an_interrupted_study_resumes_and_gives_what_one_process_would(
    spark, tmp_path, monkeypatch
):
    (tmp_path / "tiny.txt").write_text(PROBLEM)
    network = {"problems": [str(tmp_path / "tiny.txt")], "each_step": False, "rounds": 1}
    config = {"single_leg": {"small": CASE}, "network": network, "output": str(tmp_path)}
    run_tasks = simulate.run_tasks

    def only_once(*arguments):
        if (tmp_path / "results").exists():
            raise KeyboardInterrupt
        return run_tasks(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(simulate, "TASKS_PER_CORE_AND_COMMIT", 1)
        patch.setattr(simulate, "run_tasks", only_once)
        ddbp_spark.simulate(config, spark)
    result = ddbp_spark.simulate(config, spark)
    assert result.resumed == 2

    alone = pd.concat(
        task.run()[["revenue"]].dropna() for task in plan_tasks(load(StudyConfig, config))[:3]
    )
    single = result.results[result.results["study"].isin(["baseline", "robustness"])]
    assert sorted(single["revenue"]) == pytest.approx(sorted(alone["revenue"]), rel=1e-12)
    assert result.results["lp_bound"].dropna().iloc[0] == pytest.approx(2 * 90 + 2 * 10)
    metrics = (
        mlflow.MlflowClient(f"sqlite:///{tmp_path}/mlflow.db").get_run(result.run_id).data.metrics
    )
    assert metrics["baseline.small.zero.mean_gap"] < 0
    figures = re.findall(r'alt="(Figure[^"]*)"', Path(result.report).read_text())
    assert figures == ["Figures 3, 5 and 6", "Figure 4", "Figures 7 to 10"]


def test_a_table_of_the_first_release_resumes_and_takes_the_overbooking_study(spark, tmp_path):
    (tmp_path / "tiny.txt").write_text(PROBLEM)
    network = {"problems": [str(tmp_path / "tiny.txt")], "each_step": False}
    config = {"network": network, "output": str(tmp_path)}
    rows = simulate.run_tasks(spark, plan_tasks(load(StudyConfig, config)))
    Tables(spark, str(tmp_path)).write("results", rows.drop("denied_share", "authorised"))
    before = ddbp_spark.simulate(config, spark)
    assert before.resumed == 1
    assert "denied" not in before.summary

    case = {"capacity": 10, "horizon": 10, "classes": [{"fare": 100, "requests": 20}]}
    case |= {"no_show_rate": 0.3, "history": "to_capacity", "scenarios": 1, "flights": 40}
    after = ddbp_spark.simulate(config | {"overbooking": {"small": case}}, spark)
    assert after.resumed == 1
    kept = after.results[after.results["study"] == "network"]
    pd.testing.assert_frame_equal(kept, before.results, check_dtype=False)
    denied = after.summary.set_index(["study", "policy"])["denied"]["overbooking"]
    assert denied["first_come"] == denied["plain"] == 0 < denied["overbooking"]
    assert "<td>small</td><td>to_capacity</td>" in Path(after.report).read_text()
