"""Reads a YAML config into validated settings, with every mistake in one message."""

import copy
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from ddbp_spark.config.locations import is_uri, schema_name, table_name
from ddbp_spark.config.main_job import Config, Job
from ddbp_spark.config.mistakes import explain
from ddbp_spark.config.questions import open_questions
from ddbp_spark.config.sources import SOURCE_KEYS
from ddbp_spark.core.limits import MAX_CONFIG_BYTES
from ddbp_spark.errors import ConfigError

J = TypeVar("J", bound=Job)
ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Job
_MISTAKES_SHOWN = 50
# With its keys commented out, such a section must not turn into `null`, which is off.
_ON_IF_PRESENT = ("cancellations", "overbooking")


class _Mistakes(ConfigError):
    """A config's validation errors, with the dotted `keys` that are at fault."""

    keys: list[str]


def load_config(config: ConfigSource, overrides: Sequence[str] = ()) -> Config:
    """Read and validate the main job's config, without starting Spark.

    Args:
        config: A YAML file's path, a mapping with the same keys, or an earlier result of this
            function. Relative paths start at the file, or else at the working folder.
        overrides: Each is `key.path=value`, as for `--set`.

    Returns:
        The settings, which every function of the main job takes as its `config`. Each key of
        `docs/config.md` is a read-only attribute, with its default filled in. Only those keys are
        public: the result's helper methods and other properties may change in any release.

    Raises:
        ConfigError: The file cannot be read or is not YAML, or keys are missing, unknown,
            wrong or still `???`. One message names the wrong keys together.

    Examples:
        >>> settings = {"bookings": {"source": "bookings.csv"}, "capacity": 100, "output": "out"}
        >>> ddbp_spark.load_config(settings, ["model.kind=mean"]).model.kind
        'mean'
    """
    return load(Config, config, overrides)


def load(schema: type[J], config: ConfigSource, overrides: Sequence[str] = ()) -> J:
    """Validate the config of either job, as `load_config` does for the main one."""
    if isinstance(config, schema) and not overrides:
        return config
    return _validate(schema, *_gather(config, overrides))


def load_from(base: Path, values: Mapping[str, Any]) -> Config:
    """Validate the values as if they stood in a file in the folder `base`."""
    resolved = copy.deepcopy(dict(values))
    _resolve_paths(resolved, base)
    return load_config(resolved)


def apply_overrides(values: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """Set each `key.path=value` in the values, and return them."""
    for override in overrides:
        _apply(values, override)
    return values


def load_despite_mistakes(
    config: ConfigSource, overrides: Sequence[str]
) -> tuple[Config, ConfigError | None]:
    """The config without its wrong keys, and their error, so that the data can be checked too."""
    name, values = _gather(config, overrides)
    try:
        return _validate(Config, name, values), None
    except _Mistakes as mistakes:
        for key in filter(None, mistakes.keys):
            _remove(values, key)
        error = ConfigError(str(mistakes))
        try:
            return _validate(Config, name, {"output": "unused"} | values), error
        except _Mistakes:
            raise error from None


def _remove(values: dict[str, Any], key: str) -> None:
    """Remove a dotted key. One that points into a list takes the whole list with it."""
    name, *rest = key.split(".")
    while rest and isinstance(values.get(name), dict):
        values, name = values[name], rest.pop(0)
    values.pop(name, None)


def _gather(config: ConfigSource, overrides: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The config's name for messages, and its values with the overrides and absolute paths.

    Open questions stop it here: the data cannot be checked under a mapping with gaps.
    """
    name, base, content = "the config", Path.cwd(), b""
    if isinstance(config, Job):
        values = config.model_dump(exclude_unset=True)
    elif isinstance(config, Mapping):
        values = copy.deepcopy(dict(config))
    else:
        name, base = str(config), Path(config).absolute().parent
        content = _read(Path(config))
        values = _parse(content, name)
        if not isinstance(values, dict):
            raise ConfigError(f"{name} holds no settings. `ddbp init FILE` writes a first config.")
    apply_overrides(values, overrides)
    if questions := open_questions(values, content.decode(errors="replace")):
        lines = [f"  {key}: {question}" for key, question in questions.items()]
        remedy = "Replace each ??? with its answer, or give it as --set key=value."
        raise ConfigError(
            "\n".join([f"{name} has open questions:", *lines[:_MISTAKES_SHOWN], remedy])
        )
    _resolve_paths(values, base)
    return name, values


def _validate(schema: type[J], name: str, values: dict[str, Any]) -> J:
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        # A value that fits no branch of a union fails once for each. The first says enough.
        problems: dict[str, str] = {}
        for each in error.errors():
            problems.setdefault(*explain(schema, values, each))
        lines = [f"  {key}: {text}" if key else f"  {text}" for key, text in problems.items()]
        mistakes = _Mistakes("\n".join([f"{name} cannot be used:", *lines[:_MISTAKES_SHOWN]]))
        mistakes.keys = list(problems)
        raise mistakes from None


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read the config {path}: {error.strerror}.") from None
    if len(content) > MAX_CONFIG_BYTES:
        raise ConfigError(
            f"{path} is over {MAX_CONFIG_BYTES:,} bytes. Move capacities to a schedule table."
        )
    return content


def _parse(text: str | bytes, name: str) -> Any:
    """YAML with every scalar left as text, so that ids such as 0012 and NO survive."""
    budget = MAX_CONFIG_BYTES // 4

    def plain(node: yaml.Node | None) -> Any:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise ConfigError(f"{name} expands to too many values. Use fewer YAML aliases.")
        if node is None or node.tag.endswith(":null"):
            return None
        if isinstance(node, yaml.SequenceNode):
            return [plain(item) for item in node.value]
        if not isinstance(node, yaml.MappingNode):
            return node.value
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            if key.tag.endswith(":merge") and isinstance(value, yaml.MappingNode):
                merged |= plain(value)
            elif str(key.value) in own:
                line = key.start_mark.line + 1
                raise ConfigError(f"{name}, line {line}: {key.value} is set twice. Keep one.")
            elif key.value in _ON_IF_PRESENT and value.value == "":
                own[key.value] = {}
            else:
                own[str(key.value)] = plain(value)
        return merged | own

    try:
        return plain(yaml.compose(text, yaml.SafeLoader))
    except yaml.reader.ReaderError:
        raise ConfigError(f"{name} is not UTF-8 text. Save it as UTF-8.") from None
    except yaml.YAMLError as error:
        raise ConfigError(f"{name} is not valid YAML: {error}") from None
    except RecursionError:
        raise ConfigError(f"{name} is nested too deeply, or an alias contains itself.") from None


def _apply(values: dict[str, Any], override: str) -> None:
    """Set one `key.path=value` in the values."""
    path, equals, text = override.partition("=")
    if not (path and equals):
        raise ConfigError(f"--set {override}: write it as key.path=value.")
    # Spark's own keys have dots in them.
    *parents, last = path.split(".", 2) if path.startswith("spark.conf.") else path.split(".")
    for depth, key in enumerate(parents, 1):
        if ".".join(parents[:depth]) in SOURCE_KEYS and _is_source_alone(values.get(key)):
            values[key] = {"source": values[key]}
        if not isinstance(values.get(key), dict):
            values[key] = {}
        values = values[key]
    structured = text.strip() in ("", "null", "~") or text.lstrip()[0] in "[{"
    values[last] = _parse(text, f"--set {path}") if structured else text


def _is_source_alone(value: Any) -> bool:
    """Whether it is a source's location with no further keys, and not a word for on or off."""
    return isinstance(value, str | os.PathLike) and str(value).lower() not in ("true", "false")


def _resolve_paths(values: dict[str, Any], base: Path) -> None:
    """Make each relative path start at `base`. URIs and catalog names stay as they are."""

    def absolute(path: Any) -> Any:
        if not isinstance(path, str | os.PathLike) or not path or is_uri(str(path)):
            return path
        return os.path.normpath(base / Path(path).expanduser())

    for dotted in SOURCE_KEYS:
        parent, _, key = dotted.rpartition(".")
        holder = values.get(parent) if parent else values
        if not isinstance(holder, dict):
            continue
        if _is_source_alone(holder.get(key)):
            holder[key] = {"source": holder[key]}
        section = holder.get(key)
        if isinstance(section, dict) and (source := section.get("source")):
            table = table_name(str(source))
            if section.get("format") is None and table and not (base / str(source)).exists():
                section["format"] = "table"
            is_table = section.get("format") == "table"
            section["source"] = (table or source) if is_table else absolute(source)
    if "output" in values:
        values["output"] = schema_name(str(values["output"]), base) or absolute(values["output"])
    for name, key in (("spark", "jars"), ("network", "problems")):
        if isinstance(values.get(name), dict) and isinstance(values[name].get(key), list):
            values[name][key] = [absolute(path) for path in values[name][key]]
