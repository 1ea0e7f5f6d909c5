"""One writer at a time in a folder on HDFS or an object store, which have no locks.

A run writes a file of its own, its claim, and then lists the folder. If it sees no other claim,
it is the writer: of two runs that both wrote first, at least one must see the other. That needs
only a listing that shows what was written, and no atomic create, which older S3 clients lack.

The writer renews its claim by writing it again. A claim that is no longer renewed, as after a
crash, lapses. Ages go by the storage's clock, so the drivers' clocks need not agree.
"""

import random
import threading
import time
import uuid
from contextlib import suppress

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from ddbp_spark.pipeline.runtime.places import HadoopPath
from ddbp_spark.progress import log

RENEW_SECONDS, LAPSE_SECONDS = 5.0, 120.0


class Lease:
    def __init__(self, folder: HadoopPath) -> None:
        self._folder = folder
        self._claim = ""
        # When the last write began, by a clock that runs on while the machine is suspended.
        self._renewed = float("-inf")
        self._released = threading.Event()
        self._renewing = threading.Thread(target=self._renew, daemon=True)

    def acquire(self) -> bool:
        """Become the writer, or return False as soon as another run is seen to be alive."""
        first_seen: dict[str, float] = {}
        while rivals := self._try_to_claim():
            if not first_seen:
                log.info(
                    "Waiting to see whether another run is alive (%.0f s at most)", LAPSE_SECONDS
                )
            if any(first_seen.setdefault(name, at) != at for name, at in rivals.items()):
                return False
            time.sleep(random.uniform(0.1, 0.6) * RENEW_SECONDS)  # so that two newcomers part
        self._renewing.start()
        return True

    @property
    def is_held(self) -> bool:
        """False for good once the renewals have paused for so long that the claim may lapse."""
        return time.time() - self._renewed < LAPSE_SECONDS * 0.75

    def release(self) -> None:
        self._released.set()
        self._renewing.join(LAPSE_SECONDS)
        with suppress(PySparkException, Py4JError, OSError):  # then it lapses
            self._delete(self._claim)

    def _try_to_claim(self) -> dict[str, float]:
        """When each live claim of another run was written. Ours stays only if there is none."""
        self._claim = uuid.uuid4().hex  # new, or others would take this attempt for a renewal
        self._write()
        listing = self._folder.file_system.listStatus(self._folder.path)
        written = {each.getPath().getName(): each.getModificationTime() / 1000 for each in listing}
        now = written.pop(self._claim)
        rivals = {name: at for name, at in written.items() if now - at < LAPSE_SECONDS}
        for name in [self._claim] if rivals else written:
            self._delete(name)
        return rivals

    def _renew(self) -> None:
        while not self._released.wait(RENEW_SECONDS) and self.is_held:
            with suppress(PySparkException, Py4JError, OSError):  # the next try may succeed
                self._write()

    def _write(self) -> None:
        began, claim = time.time(), self._folder.child(self._claim)
        claim.file_system.create(claim.path, True).close()
        # A write that hung may have landed after another run took over.
        if not self._renewing.is_alive() or self.is_held:
            self._renewed = began

    def _delete(self, name: str) -> None:
        claim = self._folder.child(name)
        claim.file_system.delete(claim.path, False)
