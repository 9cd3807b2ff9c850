"""A backfill that the service runs beside itself, in a process that cannot delay a tick."""

import asyncio
import os
import pickle
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.offline.workers import Workers
from opcua_rdr.service.backfill.job import Job, open_historians
from opcua_rdr.service.backfill.readings import ServerReadings, Span
from opcua_rdr.service.logs import configure_logging, describe
from opcua_rdr.service.ua.history import NoHistoryError

_NO_HISTORY = 3  # as the exit status
_NICENESS = 10


@dataclass(frozen=True, slots=True)
class Errand:
    model: Model
    spans: tuple[Span, ...]
    state: bytes  # of the live engine, which knows the faults and the exclusions
    state_folder: Path

    async def run(self) -> int:
        """The number of steps computed. Raises `NoHistoryError`, or `OSError` for the rest."""
        pipe = asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", __name__),
            stdin=pipe,
            stdout=pipe,
            stderr=asyncio.subprocess.STDOUT,
            start_new_session=True,  # Ctrl-C is for the service
        )
        assert process.stdin and process.stdout  # noqa: PT018
        try:
            process.stdin.write(await asyncio.to_thread(pickle.dumps, self))
            said = (await process.stdout.read()).decode(errors="replace").strip()
            status = await process.wait()
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            process.stdin.close()
            await process.wait()
        last_words = said.rpartition("\n")[2]
        if status:
            kind = NoHistoryError if status == _NO_HISTORY else OSError
            raise kind(last_words or f"its process ended with status {status}")
        return int(last_words)

    def carry_out(self) -> int:
        readings, count = ServerReadings(self.model), 0
        with open_historians(self.model, self.state_folder) as historians:
            for span in self.spans:
                job = Job(self.model, readings, span, historians, self.state_folder)
                count += sum(map(len, job.run(Workers(1), self.state)))
        return count


def _main() -> None:
    configure_logging("critical")
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    errand: Errand = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_service, daemon=True).start()
    try:
        print(errand.carry_out())
    except (InputError, OSError) as error:
        print(describe(error))
        sys.exit(_NO_HISTORY if isinstance(error, NoHistoryError) else 1)


def _exit_with_service() -> None:
    """Our input ends when the service does, even if it is killed."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    _main()
