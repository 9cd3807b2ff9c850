"""Running the product as a user does, in a process of its own."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "opcua_rdr"]


def run(*arguments, cwd=None):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
