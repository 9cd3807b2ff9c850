"""Reading every tag again and again, for a server whose subscriptions will not do."""

import time
from collections.abc import Sequence

from opcua_rdr.service.ua.connection import Connection
from opcua_rdr.service.ua.latest import LatestValues
from opcua_rdr.service.ua.tags import Pace, Tag


class Polling:
    def __init__(
        self, connection: Connection, tags: Sequence[Tag], pace: Pace, latest: LatestValues
    ) -> None:
        self._connection = connection
        self._addresses = [tag.address for tag in tags]
        self._pace = pace
        self._latest = latest

    async def advance(self) -> None:
        """Read all tags once, and wait for the next round."""
        due = time.monotonic() + self._pace.sampling
        size = self._connection.chunk_size("MaxNodesPerRead")
        for first in range(0, len(self._addresses), size):
            answers = await self._connection.read(self._addresses[first : first + size])
            for slot, data in enumerate(answers, first):
                self._latest.store(slot, data)
            self._latest.hear()
        await self._connection.idle(max(due - time.monotonic(), 0))

    async def mend(self) -> None:
        """Nothing to do: each round tries every tag."""
