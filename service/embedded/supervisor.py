"""Child processes that are restarted when they die, and never outlive their parent."""

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

log = logging.getLogger(__name__)

# Leads the children's process group. Its input closes when the parent ends, even by SIGKILL.
_WATCHDOG = "trap '' TERM HUP; read _; kill -TERM 0; sleep 5; kill -KILL 0"
_GRACE = 10.0


@dataclass
class Child:
    name: str
    command: Sequence[str]
    environment: Mapping[str, str]
    process: subprocess.Popen[bytes]
    started: float
    stop_signal: int = signal.SIGTERM


class Supervisor:
    """Children are in a process group of their own, so Ctrl-C reaches only the parent, which stops them in order."""

    def __init__(self) -> None:
        self._watchdog = subprocess.Popen(["/bin/sh", "-c", _WATCHDOG], stdin=subprocess.PIPE, process_group=0)
        self._stages: list[list[Child]] = []

    def start(
        self, commands: Mapping[str, Sequence[str]], environment: Mapping[str, str], stop_signal: int = signal.SIGTERM
    ) -> None:
        """Start some children, by name. They will be stopped together, before any that were started earlier."""
        self._stages.append([])
        for name, command in commands.items():
            process = self._spawn(command, environment)
            self._stages[-1].append(Child(name, command, environment, process, time.monotonic(), stop_signal))

    def dead(self) -> list[Child]:
        return [child for stage in self._stages for child in stage if child.process.poll() is not None]

    def revive(self) -> None:
        """Restart the dead, but none more often than every two seconds."""
        for child in self.dead():
            if time.monotonic() - child.started > 2:
                log.warning("%s ended with status %d; starting it again", child.name, child.process.returncode)
                child.process, child.started = self._spawn(child.command, child.environment), time.monotonic()

    def stop(self) -> None:
        for stage in reversed(self._stages):
            for child in stage:
                child.process.send_signal(child.stop_signal)
            deadline = time.monotonic() + _GRACE
            for child in stage:
                try:
                    child.process.wait(max(0.0, deadline - time.monotonic()))
                except subprocess.TimeoutExpired:
                    child.process.kill()
                    child.process.wait()
        with suppress(ProcessLookupError, PermissionError):  # the whole group: a start may have been cut short
            os.killpg(self._watchdog.pid, signal.SIGKILL)
        self._watchdog.communicate()

    def _spawn(self, command: Sequence[str], environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=sys.stderr, env=environment, process_group=self._watchdog.pid
        )
