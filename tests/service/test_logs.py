import json
import os
import pty
import subprocess
import sys

SCRIPT = r"""
import logging, structlog
from opcua_rdr.service.logs import configure_logging
configure_logging()
structlog.get_logger().warning("FT\x1b[2J101 is stuck.", url="postgresql://rdr:hunter2@db/plant")
logging.getLogger("asyncua.client").error("noise")
logging.getLogger("apscheduler.executors").warning("noise")
try:
    password = "hunter" + "2"
    1 / 0
except ZeroDivisionError:
    logging.getLogger("a.plugin").exception("It failed.")
"""


def test_off_a_terminal_each_entry_is_a_line_of_json():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True)
    ours, plugins = map(json.loads, done.stderr.splitlines())
    assert (ours["level"], ours["url"]) == ("warning", "postgresql://rdr:***@db/plant")
    assert plugins["logger"] == "a.plugin"
    assert "ZeroDivisionError" in plugins["exception"]


def test_on_a_terminal_it_is_text_that_cannot_steer_it():
    ours, theirs = pty.openpty()
    subprocess.run([sys.executable, "-c", SCRIPT], stderr=theirs, check=True)
    text = os.read(ours, 65536).decode()
    os.close(ours)
    os.close(theirs)
    assert "FT\ufffd[2J101 is stuck." in text
    assert not any(word in text for word in ("{", "hunter2", "noise", "Logging error"))
