"""The product's long-running commands as separate processes."""

import json
import signal
import subprocess
import time

from tests.support.cli import COMMAND
from tests.support.live import PATIENCE


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the condition was not met in time"
        time.sleep(0.02)
    return outcome


class Process:
    """Use as a context manager, which kills it if it still runs. All it prints goes to `log`."""

    def __init__(self, log, *arguments):
        self._log = log
        with log.open("w") as file:
            command = [*COMMAND, *map(str, arguments)]
            self._process = subprocess.Popen(command, stdout=file, stderr=file)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.end(signal.SIGKILL)

    @property
    def printed(self):
        return self._log.read_text()

    @property
    def entries(self):
        return [json.loads(line) for line in self.printed.splitlines()]

    def wait_to_print(self, text):
        wait_for(lambda: text in self.printed or self._process.poll() is not None)
        assert text in self.printed
        return self

    def send(self, number):
        self._process.send_signal(number)

    def end(self, number=signal.SIGTERM):
        """Send the signal, and return the exit status."""
        self.send(number)
        return self._process.wait(PATIENCE)
