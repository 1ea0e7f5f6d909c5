"""Starts a process, watches where it listens, and ends it with all that it started."""

import ipaddress
import subprocess
import time
from contextlib import suppress

import psutil

from tests.support import kill_tree

LOOPBACK = "127.0.0.1"


class Process:
    """A server or a job, in a working folder of its own. All that it prints goes to a log."""

    def __init__(self, command, folder, environment, **options):
        folder.mkdir(exist_ok=True)
        self.log = folder.with_suffix(".log")
        self.ports = set()  # on which it or a descendant was ever seen to listen
        with self.log.open("w") as log:
            self._process = subprocess.Popen(
                list(map(str, command)),
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                **options,
            )

    @property
    def exit_code(self):
        return self._process.poll()

    @property
    def printed(self):
        return self.log.read_text(errors="replace")

    def __repr__(self):
        return f"{self.log}, exit code {self.exit_code}:\n{self.printed[-3000:]}"

    def check_ports(self):
        """Fail, and end the process, if it can be reached from another machine."""
        for address in self._addresses():
            host = ipaddress.ip_address(address.ip)
            if str(getattr(host, "ipv4_mapped", None) or host) != LOOPBACK:
                self.kill()
                raise AssertionError(f"It listens on {host}, port {address.port}: {self}")
            self.ports.add(address.port)

    def wait(self, seconds):
        """Until it ends, or for so long."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)

    def wait_until(self, condition, seconds=300):
        """Wait for something that this process is to bring about, while it lives."""
        deadline = time.monotonic() + seconds
        while True:
            has_ended = self.exit_code is not None
            self.check_ports()
            if condition():
                return
            assert not has_ended, f"It ended too soon: {self}"
            assert time.monotonic() < deadline, f"It took over {seconds} s: {self}"
            self.wait(1)

    def wait_for_port(self, port):
        self.wait_until(lambda: port in self.ports)

    def kill(self):
        if self.exit_code is None:  # or its id may be another process's by now
            kill_tree(self._process.pid)
        self._process.wait()

    def stop(self):
        """Let it remove its sockets and shared memory, and kill what is then left."""
        family = self._family()
        self._process.terminate()
        self.wait(20)
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._process.wait()

    def _family(self):
        if self.exit_code is not None:
            return []
        process = psutil.Process(self._process.pid)
        return [process, *process.children(recursive=True)]

    def _addresses(self):
        """Of the listening TCP sockets and the unconnected UDP ones."""
        for process in self._family():
            with suppress(psutil.NoSuchProcess):
                for each in process.net_connections("inet"):
                    if each.status in (psutil.CONN_LISTEN, psutil.CONN_NONE) and not each.raddr:
                        yield each.laddr
