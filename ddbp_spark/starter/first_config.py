"""`ddbp init`: a first config from a source's values, with questions for what they leave open."""

import datetime as dt
import importlib.util
import json
import os
import re
import shlex
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddbp_spark import progress
from ddbp_spark.config.loading import load_config, load_from
from ddbp_spark.config.locations import is_uri, local_path
from ddbp_spark.config.main_job import Config
from ddbp_spark.config.sources import Source
from ddbp_spark.errors import ConfigError, DataError, SetupError, a_few, redact
from ddbp_spark.pipeline.sources.formats.layout import column_key
from ddbp_spark.pipeline.survey.sample import Sample, header_only
from ddbp_spark.starter.draft import COLUMNS, Draft, one_line
from ddbp_spark.starter.extent import ANSWER_FIRST, ask_for_extent, put_extent, settings_to_measure
from ddbp_spark.starter.guesses.bookings import guess
from ddbp_spark.starter.guesses.itineraries import possible_ids
from ddbp_spark.starter.guesses.money import ask_about_refunds
from ddbp_spark.starter.local_file import choose_sheet, header_of

if TYPE_CHECKING:
    from ddbp_spark.pipeline.runtime.session import Cache, SparkSession

_MOST_IDS = 3  # by which a large source is sampled again


def write_starter(
    location: str | Path,
    target: Path,
    given: Mapping[str, Any] | None = None,
    spark: "SparkSession | None" = None,
) -> str:
    """Write the config, and return what to tell its owner. It keeps the `given` settings."""
    if os.path.lexists(target):
        raise ConfigError(f"{target} exists already. Name another file with --output.")
    if not target.absolute().parent.is_dir():
        raise ConfigError(f"Cannot write {target}: there is no folder {target.parent}.")
    draft, base = Draft(given or {}), target.absolute().parent
    config = _begin(draft, str(location), base)
    source = choose_sheet(config.bookings, draft)
    with ExitStack() as stack:
        try:
            session, cache = _start_spark(stack, config, spark)
        except SetupError as error:
            sample, notes = _guess_from_header(source, draft, error)
        else:
            sample, notes = _guess_from_values(session, cache, source, draft, base)
    if sample.unusable:
        notes.append(f"Doubled, or missing from some files: {a_few(sample.unusable, 20)}.")
    _write(target, draft, sample, notes)
    advice = "Answer each ???" if draft.open_keys else "Review it"
    last = f"Wrote {target}. {advice}, then run: ddbp check {shlex.quote(str(target))}"
    return redact("\n".join([*filter(None, [draft.summary()]), *notes, last]))


def _begin(draft: Draft, location: str, base: Path) -> Config:
    """Put the source and the output in the draft, and check what the user has given."""
    # Cargo is only valid with a price_per, which may be yet to be guessed.
    stand_in = {} if draft.get("bookings.price_per") else {"bookings.price_per": "booking"}
    given = draft.settings(stand_in)
    if isinstance(given.setdefault("bookings", {}), dict):
        given["bookings"]["source"] = location
    source = load_config({"output": "unused"} | given).bookings
    path = None if source.format == "table" else local_path(source.source)
    if path and not path.exists() and "*" not in location:
        raise DataError(
            f"{location} does not exist on this machine. Name a file, a folder or a table. For a "
            "cluster's storage, write a URI, such as hdfs:///data/bookings.csv."
        )
    if path and not is_uri(location):
        relative = os.path.relpath(os.path.realpath(path.parent), os.path.realpath(base))
        location = os.path.join(relative, path.name)
    draft.put("bookings.source", location, "relative paths start at this file")
    draft.put("output", f"out/{column_key(_name_of(source))}", "for the tables and the report")
    return load_from(base, draft.settings(stand_in))


def _name_of(source: Source) -> str:
    """A short name for the source: elm, for elm.csv.gz, elm/*.csv and the table sales.elm."""
    if source.format == "table":
        name = source.source.rpartition(".")[2]
    else:
        parts = [each for each in re.split(r"[/\\]", source.source) if each and "*" not in each]
        name = (parts or [""])[-1].partition(".")[0]
    return re.sub(r"[^\w -]", "", name).strip() or "bookings"


def _start_spark(
    stack: ExitStack, config: Config, spark: "SparkSession | None"
) -> tuple["SparkSession", "Cache"]:
    if importlib.util.find_spec("pyspark") is None:
        raise SetupError('pyspark is not installed. From the checkout, run: pip install ".[spark]"')
    from ddbp_spark.pipeline.runtime.session import Cache, is_brief, spark_session

    session = stack.enter_context(spark_session(config.spark, spark, is_brief(config.bookings)))
    return session, stack.enter_context(Cache())


def _guess_from_header(source: Source, draft: Draft, error: SetupError) -> tuple[Sample, list[str]]:
    path = local_path(source.source)
    if source.format == "table" or path is None or not path.is_file():
        raise error
    sample = header_only(header_of(path, source))
    guess(sample, draft, _name_of(source))
    ask_for_extent(draft, "No values were read.")
    return sample, [f"This is from the header alone, since Spark did not start. {error}"]


def _guess_from_values(
    spark: "SparkSession", cache: "Cache", source: Source, draft: Draft, base: Path
) -> tuple[Sample, list[str]]:
    from ddbp_spark.pipeline.commands import first_look

    progress.show()
    with progress.stage("Sampling the bookings"):
        sample = first_look.sample_source(spark, source, cache)
        if not sample.is_complete and (ids := _ids_to_keep_whole(sample, draft, source)):
            # Rows drawn one by one would seldom include two legs of one itinerary.
            sample = first_look.sample_source(spark, source, cache, ids)
    guess(sample, draft, _name_of(source))
    if (settings := settings_to_measure(draft)) is None:
        ask_for_extent(draft, ANSWER_FIRST)
        return sample, []
    try:
        with progress.stage("Reading all the bookings"):
            extent = first_look.measure(spark, load_from(base, settings), cache)
    except (ConfigError, DataError) as error:
        _ask_what_stopped_it(draft, str(error))
        return sample, [f"The bookings could not all be read: {error}"]
    if isinstance(extent, first_look.Extent):
        put_extent(draft, extent, dt.datetime.now(dt.UTC).date(), first_look.MOST_RESOURCES)
    else:
        ask_for_extent(draft, "No row is usable.")
    rows = extent.rows if isinstance(extent, first_look.Extent) else extent
    negative = sum(n for why, n in rows.reasons.items() if why.startswith("price is negative"))
    ask_about_refunds(draft, negative, rows.read)
    return sample, [
        f"{n:,} of {rows.read:,} rows are rejected: {r}." for r, n in rows.reasons.items()
    ]


def _ids_to_keep_whole(sample: Sample, draft: Draft, source: Source) -> list[str]:
    """The columns that may join rows into itineraries, if no other meaning is found for them."""
    trial = Draft(draft.settings())
    guess(sample, trial, _name_of(source))
    booking_id = f"{COLUMNS}booking_id"
    used = {sample.column(str(trial.get(key))) for key in trial.entries if key != booking_id}
    ids = [each for each in possible_ids(sample.columns) if each not in used]
    varied = [each for each in ids if each.distinct * 3 > each.text.count()]
    return [each.name for each in sorted(varied, key=lambda c: c.is_nameless)[:_MOST_IDS]]


def _ask_what_stopped_it(draft: Draft, message: str) -> None:
    """A reader's message names the key that settles it, which the sample may not have needed."""
    for name in ("date_format", "decimal", "sheet", "columns.booking_id"):
        key = f"bookings.{name}"
        if key in message:
            draft.ask(key, message)
    ask_for_extent(draft, "The bookings could not all be read.")


def _write(target: Path, draft: Draft, sample: Sample, notes: list[str]) -> None:
    names = json.dumps([column.name for column in sample.columns], ensure_ascii=False)
    comments = [
        f"The source's columns: {names}",
        "Review each line, and answer any ???. Then `ddbp check` shows what was understood.",
        *notes,
    ]
    lines = [f"# {one_line(redact(comment))}" for comment in comments] + [draft.yaml()]
    if "runs_daily" not in draft.entries:
        lines.append("# runs_daily: true  # if dates with no bookings were on sale too")
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")
    except OSError as error:
        raise ConfigError(f"Cannot write {target}: {error.strerror}.") from None
