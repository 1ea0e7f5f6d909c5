"""Cuts a study into tasks that are independent, repeatable, and known by what they compute."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from ddbp_spark.config.study import StudyConfig
from ddbp_spark.simulation.cargo import run_cargo
from ddbp_spark.simulation.network import run_problem
from ddbp_spark.simulation.overbooking.study import run_overbooking
from ddbp_spark.simulation.scores import COLUMNS
from ddbp_spark.simulation.single_leg import curves_for_figure, run_scenario
from ddbp_spark.simulation.topaloglu import read_problems

# The release since which a task's settings have given the same rows, so that stored ones still
# count. A test holds some of those rows: when they must change, name the coming release here.
ROWS_SINCE = "1.1.0"


@dataclass(frozen=True)
class Task:
    key: str  # changes with anything that could change the rows
    case: str
    compute: Callable[[], Iterator[dict[str, Any]]]

    def run(self) -> pd.DataFrame:
        rows = [row | {"task": self.key, "case": self.case} for row in self.compute()]
        return pd.DataFrame([{name: row.get(name) for name in COLUMNS} for row in rows])


def plan_tasks(config: StudyConfig) -> list[Task]:
    """A task for each scenario and problem of the config's studies, each key once."""
    tasks, seed = [], config.seed

    def add(case: str, compute: Callable[[], Iterator[dict[str, Any]]], *identity: object) -> None:
        key = hashlib.sha256(repr((ROWS_SINCE, seed, case, identity)).encode()).hexdigest()[:24]
        tasks.append(Task(key, case, compute))

    for name, case in config.single_leg.items():
        for scenario in range(case.scenarios):
            add(name, partial(run_scenario, case, seed, scenario), case, scenario)
        add(name, partial(curves_for_figure, case, seed), case, "curves")
    if network := config.network:
        settings = network.model_dump(exclude={"problems"})
        for problem in read_problems(network.problems):
            arrays = (problem.capacity, problem.uses, problem.fare, problem.probability)
            content = hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()
            compute = partial(run_problem, network, problem, seed)
            add(problem.name, compute, settings, content, problem.published_revenue)
    if cargo := config.cargo:
        for scenario in range(cargo.scenarios):
            add("cargo", partial(run_cargo, cargo, seed, scenario), cargo, scenario)
    for name, leg in config.overbooking.items():
        for scenario in range(leg.scenarios):
            add(name, partial(run_overbooking, leg, seed, scenario), leg, scenario)
    return list({task.key: task for task in tasks}.values())
