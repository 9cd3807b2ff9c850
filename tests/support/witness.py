"""An output plugin that notes what it is shown, installed the way a third party's is."""

import asyncio
import json

from opcua_rdr import InputError
from opcua_rdr.outputs import Output


class Witness(Output):
    def __init__(self, table, context):
        super().__init__(table, context)
        self.durable = table.get("durable", False)
        self._file = context.folder / f"{context.name}.jsonl"
        self._broken = context.folder / f"{context.name}.broken"

    async def start(self):
        if self._broken.exists():
            if self._broken.read_text() == "hung":
                await asyncio.Event().wait()
            kind = InputError if self._broken.read_text() == "port" else ConnectionError
            raise kind(f"{self.context.name} is broken")

    async def write(self, steps):
        with self._file.open("a") as file:
            for step in steps:
                seen = {
                    "time": step.result.time.isoformat(),
                    "variables": step.result.variables,
                    "reconciled": step.result.reconciled.tolist(),
                }
                file.write(json.dumps(seen) + "\n")


def install(folder):
    """Makes the plugin `witness` known to whoever has `folder` on their path."""
    info = folder / "witness-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: witness\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[opcua_rdr.outputs]\nwitness = {__name__}:Witness\n")


def seen_by(folder, name="witness"):
    path = folder / f"{name}.jsonl"
    whole_lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in whole_lines]
