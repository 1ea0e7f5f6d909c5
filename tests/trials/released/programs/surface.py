"""Describes the public surface of the code that it runs on, by introspection.

Names and commands become trees. A node holds facts, such as its `default`, and has the nodes
below it in `members`: a class's methods, a function's arguments and result, a command's flags.
"""

import argparse
import importlib
import inspect
import pkgutil
import re
import sys
import typing
from contextlib import suppress
from pathlib import Path
from unittest import mock

import yaml
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

import ddbp_spark
from ddbp_spark import cli

# Where the benchmark job's config class is today, and where releases had it.
STUDY_MODULES = ("ddbp_spark.config.study", "ddbp_spark.study_config")


def main(conf):
    """`conf` is a release's folder of example configs."""
    examples = {path.name: load_example(path) for path in sorted(Path(conf).glob("*.yaml"))}
    main_job = ddbp_spark.load_config({"bookings": {"source": "a.csv"}, "output": "out"})
    surface = {
        "names": describe_names(),
        "commands": describe_parser(cli._parser()),
        "exit_codes": exit_codes(),
        "main_job": type(main_job).model_json_schema(schema_generator=WithEveryDefault),
        "study": study_class().model_json_schema(schema_generator=WithEveryDefault),
        "examples": examples,
    }
    for module in pkgutil.walk_packages(ddbp_spark.__path__, "ddbp_spark."):
        if module.name.split(".")[1] in ddbp_spark.__all__:
            importlib.import_module(module.name)
    return surface | {"names_after_importing_namesakes": describe_names()}


def describe_names():
    return {"members": {name: describe(getattr(ddbp_spark, name)) for name in ddbp_spark.__all__}}


def describe(value):
    if not callable(value):
        return {"kind": type(value).__name__}
    if not inspect.isclass(value):
        return describe_function(value)
    bases = [base.__name__ for base in value.__mro__ if is_public(base) or not is_ours(base)]
    members = describe_attributes(value)
    with suppress(ValueError):  # a constructor from a built-in class has no signature
        members |= describe_arguments(value)
    return {"kind": "class", "bases": bases, "members": members}


def describe_function(function):
    members = describe_arguments(function)
    annotation = inspect.signature(function).return_annotation
    if result := result_attributes(annotation, function.__module__):
        members["result"] = {"members": result}
    return {"kind": "function", "members": members}


def describe_arguments(function):
    arguments = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        is_variadic = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        facts = {"kind": each.kind.name, "required": each.default is each.empty and not is_variadic}
        if each.default is not each.empty:
            facts["default"] = repr(each.default)
        if each.kind is not each.KEYWORD_ONLY:
            facts["position"] = position
        arguments[f"argument {each.name}"] = facts
    return arguments


def describe_attributes(owner):
    """A class's public fields, properties and methods, with those that it inherits from ours."""
    attributes = {}
    for base in filter(is_ours, reversed(owner.__mro__)):
        for name in vars(base):
            if not name.startswith("_"):
                value = getattr(owner, name)
                is_method = inspect.isroutine(value) and not inspect.ismethoddescriptor(value)
                attributes[name] = describe_function(value) if is_method else {"kind": "attribute"}
        for name, annotation in inspect.get_annotations(base).items():
            if not name.startswith("_"):
                inner = result_attributes(annotation, base.__module__)
                attributes[name] = {"kind": "attribute", "members": inner}
    return attributes


def result_attributes(annotation, module):
    """The attributes of our classes in an annotation. Those in `__all__` have their own nodes."""
    if isinstance(annotation, str):
        known = vars(sys.modules[module])
        classes = [known.get(word) for word in re.findall(r"\w+", annotation)]
    else:
        classes = typing.get_args(annotation) or [annotation]
    attributes = {}
    for each in filter(inspect.isclass, classes):
        if is_ours(each) and not is_public(each) and not issubclass(each, BaseModel):
            attributes |= describe_attributes(each)
    return attributes


def is_ours(cls):
    return cls.__module__.partition(".")[0] == "ddbp_spark"


def is_public(cls):
    return cls.__name__ in ddbp_spark.__all__


def describe_parser(parser):
    members = {}
    positionals = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            members |= {name: describe_parser(each) for name, each in action.choices.items()}
            continue
        facts = {
            "action": type(action).__name__,
            "required": action.required,
            "nargs": action.nargs,
            "type": getattr(action.type, "__name__", None),
            "choices": action.choices and list(action.choices),
        }
        if not action.required:
            facts["default"] = repr(action.default)
        # A user types a flag's name, but only a positional argument's place.
        for name in action.option_strings or [f"argument {positionals.index(action) + 1}"]:
            members[name] = facts
    return {"members": members}


def exit_codes():
    """The exit code of a command whose function raises each public error."""
    public = [getattr(ddbp_spark, name) for name in ddbp_spark.__all__]
    errors = [each for each in public if inspect.isclass(each) and issubclass(each, Exception)]
    Path("empty.yaml").write_text("{bookings: {source: a.csv}, output: out}")
    codes = {}
    for error in [*errors, KeyboardInterrupt]:
        with mock.patch.object(ddbp_spark, "observe", side_effect=error("on purpose")) as observe:
            try:
                cli.main(["observe", "empty.yaml"])
            except SystemExit as stop:
                codes[error.__name__] = stop.code
        assert observe.called, "`ddbp observe` no longer calls ddbp_spark.observe"
    return codes


class WithEveryDefault(GenerateJsonSchema):
    """Pydantic's own JSON schema leaves out the defaults that come from a factory."""

    def get_default_value(self, schema):
        if "default_factory" in schema:
            return schema["default_factory"]()
        return super().get_default_value(schema)


def study_class():
    for name in STUDY_MODULES:
        if (Path(ddbp_spark.__file__).parent.parent / f"{name.replace('.', '/')}.py").exists():
            return importlib.import_module(name).StudyConfig
    raise AssertionError("StudyConfig has moved. Add its module to STUDY_MODULES.")


def load_example(path):
    """The settings that a config file stands for, or why it is refused."""
    values = yaml.safe_load(path.read_text())
    try:
        if "bookings" in values:
            return ddbp_spark.load_config(path).model_dump(mode="json")
        return study_class().model_validate(values).model_dump(mode="json")
    except (ddbp_spark.ConfigError, ValueError) as error:
        return f"refused: {error}"
