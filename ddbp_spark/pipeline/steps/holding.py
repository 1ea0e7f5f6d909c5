"""Acts on the guards' findings, and tells of them in the error, the result and MLflow."""

from collections.abc import Callable
from typing import TypeVar

from ddbp_spark.errors import GateError
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.pricing import Priced

T = TypeVar("T")
OUTCOME, HELD = "ddbp.outcome", "held"  # a tag of the MLflow run, and one of its values


def again_if_it_holds_more(job: Context, work: Callable[[], T]) -> T:
    """Do the work, and once more if it held some resources: the model must not learn from them."""
    held, notes = job.holds.resources, list(job.result.notes)
    outcome = work()
    if job.holds.resources == held or job.holds.stop_the_run:
        return outcome
    job.result.notes = notes
    return work()


def stop_if_held(job: Context) -> None:
    """Raise GateError if the findings so far hold the whole command."""
    if not job.holds.stop_the_run:
        return
    result, remedy = job.result, _remedy(job)
    if result.gate:
        result.gate = "not promoted, as the run is held"
    if result.model_version:
        remedy += (
            f"\nVersion {result.model_version} stays the challenger. To use it anyway: "
            f"ddbp publish CONF --version {result.model_version}"
        )
    _record(job, HELD)
    verb = "would be" if job.dry_run else "is"
    heading = f"The run {verb} held: the observations, the champion and the live prices stay."
    raise _error(job, heading, remedy)


def conclude(job: Context, priced: Priced | None = None) -> None:
    """After the last guard: raise GateError if the whole command is held, or note what is."""
    stop_if_held(job)
    holds = job.holds
    if priced:
        counts = priced.departures.items()
        job.result.published = sum(count for name, count in counts if job.scope.covers(name))
    _record(job, "partly held" if holds.resources else "accepted" if holds.findings else "passed")


def _record(job: Context, outcome: str) -> None:
    """Put the findings in the result, and tag the MLflow run with them and with its outcome."""
    holds, result = job.holds, job.result
    result.held = holds.reasons()
    if holds.accept:
        result.notes += [f"Accepted: {line}" for line in holds.lines(remedies=False)]
    if job.opening_registry is None:
        return
    result.notes += job.registry.notes
    if job.dry_run:
        return
    tags = {OUTCOME: outcome}
    if holds.findings:
        tags["ddbp.findings"] = "\n".join(holds.lines())
    job.registry.tag(job.run_id, tags)
    job.registry.log(job.run_id, metrics={"held_resources": len(result.held)})


def raise_if_partly_held(job: Context) -> None:
    """Raise GateError if some resources were held while the others went ahead."""
    if held := job.holds.resources:
        verb = "would be" if job.dry_run else "are"
        heading = (
            f"{len(held):,} of {len(job.holds.judged):,} resources {verb} held at their last good "
            f"state. The others {verb} up to date."
        )
        raise _error(job, heading, _remedy(job))


def _remedy(job: Context) -> str:
    return f"If the change is real, pass it once: ddbp {job.command} CONF --accept"


def _error(job: Context, heading: str, remedy: str) -> GateError:
    error = GateError("\n  ".join([heading, *job.holds.lines()]) + f"\n{remedy}")
    error.result = job.result
    return error
