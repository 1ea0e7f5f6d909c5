"""The errors that the product raises on purpose. Each message gives a cause and a remedy."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from ddbp_spark.results import RunResult

_SECRET_NAME = r"[\w.-]*(?:password|passwd|pwd|secret|token|signature|sig|key|credential)[\w.-]*"
# abfss://container@account names a container, not a user.
_USER_INFO = re.compile(r"\b(?!abfss?:|wasbs?:)([a-z][\w+]*://)(?:[^\s/@:]*:\S*|[^\s/@]+)@", re.I)
_QUERY_SECRET = re.compile(rf"([?&;]{_SECRET_NAME}=)[^\s&;'\"]+", re.I)


def redact(text: str) -> str:
    """Hide the credentials of any URI in the text."""
    return _QUERY_SECRET.sub(r"\1***", _USER_INFO.sub(r"\1***@", text))


class DdbpError(Exception):
    """The root of every error that ddbp-spark raises on purpose.

    Args:
        message: The cause and the remedy. The credentials of any URI in it are hidden.

    Examples:
        >>> try:
        ...     ddbp_spark.run("conf/demo.yaml")
        ... except ddbp_spark.DdbpError as error:
        ...     print(error)
    """

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class ConfigError(DdbpError):
    """The config or an argument is wrong. The command exits with code 2.

    Examples:
        >>> try:
        ...     ddbp_spark.load_config("conf/demo.yaml", ["model.kind=unknown"])
        ... except ddbp_spark.ConfigError as error:
        ...     print(error)
    """


class DataError(DdbpError):
    """The input, a request or a stored table cannot be used as it is. Exit code 1.

    Examples:
        >>> try:
        ...     ddbp_spark.BidPrices.load("out/never_run")
        ... except ddbp_spark.DataError as error:
        ...     print(error)
    """


class SetupError(DdbpError):
    """Something around the job failed: Java, a JAR, storage, MLflow, or another run. Exit code 1.

    Examples:
        >>> try:
        ...     ddbp_spark.run("conf/demo.yaml")
        ... except ddbp_spark.SetupError as error:
        ...     print(error)
    """


class GateError(DdbpError):
    """A guard held the run, or some of its resources. The command exits with code 3.

    If the whole run is held, the observations, the champion and the live prices stay. A model that
    was trained is registered as the challenger.

    Attributes:
        result: What the command did and found. Its `held` names the held resources, and its
            `published` is None unless the others' prices went live.

    Examples:
        >>> try:
        ...     ddbp_spark.run("conf/demo.yaml")
        ... except ddbp_spark.GateError as error:
        ...     print(error, error.result.held)
    """

    result: RunResult | None = None


def a_few(values: list[str], most: int = 5) -> str:
    """A few of the values, for a message."""
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(values[:most]) + more


@contextmanager
def all_problems() -> Iterator[Callable[[], AbstractContextManager[None]]]:
    """Go on after a failed `with attempt():` block, and raise all the errors as one at the end."""
    problems: list[DdbpError] = []

    @contextmanager
    def attempt() -> Iterator[None]:
        try:
            yield
        except DdbpError as error:
            problems.append(error)

    yield attempt
    if problems:
        raise type(problems[0])("\n".join(map(str, problems)))
