"""Runs `opcua-rdr run MODEL` anew for each line of input, and prints its pid and exit status.

Each run is forked from this process, which has paid for the imports once.
"""

import os
import sys
from importlib import import_module

from opcua_rdr.cli.app import main
from opcua_rdr.model import load_model
from opcua_rdr.service.warming import warm_up

if __name__ == "__main__":
    for module in ("opcua_rdr.cli.serving", "rdr_plugins.historian", "psycopg"):
        import_module(module)
    warm_up(load_model(sys.argv[1]))
    sys.argv.insert(1, "run")
    for _ in sys.stdin:
        if (child := os.fork()) == 0:
            main()
        print(child, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
