"""Progress messages, through the `ddbp_spark` logger."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ddbp_spark.errors import redact

log = logging.getLogger("ddbp_spark")
_QUIET_SECONDS = 15.0
_latest = {"detail": ""}


class _Redacted(logging.Filter):
    def filter(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = redact(record.getMessage()), ()
        return True


log.addFilter(_Redacted())


def show() -> None:
    """Print progress to standard error, unless the caller has set the logger up."""
    if not log.handlers and log.level == logging.NOTSET:
        log.addHandler(logging.StreamHandler())
        log.setLevel(logging.INFO)
        log.propagate = False


def tick(detail: str) -> None:
    """Say where the current stage is. It is shown if the stage takes long."""
    _latest["detail"] = f": {detail}"


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Announce a stage, and keep saying that it is alive."""
    started, done = time.monotonic(), threading.Event()

    def beat() -> None:
        while not done.wait(_QUIET_SECONDS):
            log.info("  %s, %.0f s so far%s", name, time.monotonic() - started, _latest["detail"])

    _latest["detail"] = ""
    log.info("%s ...", name)
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        log.debug("%s took %.1f s", name, time.monotonic() - started)
