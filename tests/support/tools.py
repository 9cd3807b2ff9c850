"""Finding the outside programs and free ports that some tests need."""

import os
import shutil
import socket

import pytest


def require(program, path=None):
    """The program's path. Without it the test is skipped, except in CI, where it fails."""
    found = shutil.which(program, path=path)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return found


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]
