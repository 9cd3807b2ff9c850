"""Keeping the tags of one server coming: connect, watch, close, wait, and again."""

import asyncio
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import structlog
from asyncua import ua

from opcua_rdr.service.ua.connection import Connection
from opcua_rdr.service.ua.failures import RefusedError, UnreachableError
from opcua_rdr.service.ua.latest import LatestValues
from opcua_rdr.service.ua.polling import Polling
from opcua_rdr.service.ua.problems import Problems, name_some
from opcua_rdr.service.ua.settings import ConnectionSettings
from opcua_rdr.service.ua.subscription import Subscription, UnfitSubscriptionError
from opcua_rdr.service.ua.tags import Pace, Tag, is_good, is_number, reading_of

log = structlog.get_logger()

# All in seconds.
_UPKEEP = 2.0  # between looks at the server's state, and between tries of a missing tag
_PATIENCE = 5.0  # for a tag's first value, and a heartbeat's first beat
_QUIET = 600.0  # before the same tag's bad quality is logged again

# Statuses that the model file or the server's set-up must cure; others come from the field.
_SET_UP_WRONGLY = {
    "BadAttributeIdInvalid",
    "BadNodeIdInvalid",
    "BadNodeIdUnknown",
    "BadNotReadable",
    "BadUserAccessDenied",
}


def retry_delay(failures: int, error: ConnectionError) -> float:
    """Seconds to wait. An absent server is asked often, so that data resume soon after it does."""
    longest = 30.0 if isinstance(error, RefusedError) else 3.0
    return min(0.25 * 2.0 ** min(failures, 10), longest)


class Feed:
    def __init__(
        self, settings: ConnectionSettings, folder: Path, tags: Sequence[Tag], pace: Pace
    ) -> None:
        self.latest = LatestValues(tags, pace)
        self.problems = Problems()
        self.attempted = asyncio.Event()
        self._settings = settings
        self._folder = folder
        self._tags = tags
        self._pace = pace
        self._failures = 0  # since data last came
        self._last_error: ConnectionError | None = None
        self._mentioned_at: dict[int, float] = {}

    @property
    def is_serving(self) -> bool:
        """Whether it is connected and knows some tag, even if its data are late just now."""
        return any(map(is_good, self.latest.reports.values()))

    async def run(self) -> None:
        while True:
            try:
                await self._connect_and_follow()
            except ConnectionError as error:
                self._note_failure(error)
                await asyncio.sleep(retry_delay(self._failures, error))

    async def check(self) -> list[str]:
        """Read each tag once, and return a sentence for each problem."""
        try:
            async with await Connection.open(self._settings, self._folder) as connection:
                answers = await connection.read([tag.address for tag in self._tags])
        except ConnectionError as error:
            return [str(error)]
        return connection.expiry_warnings() + [
            f"{tag}: {reason}"
            for tag, data in zip(self._tags, answers, strict=True)
            if (reason := _unusable(connection, tag, data))
        ]

    async def _connect_and_follow(self) -> None:
        async with await Connection.open(self._settings, self._folder) as connection:
            try:
                await self._subscribe_or_poll(connection)
            finally:
                self.latest.forget()

    async def _subscribe_or_poll(self, connection: Connection) -> None:
        subscription = Subscription(connection, self._tags, self._pace, self.latest)
        try:
            await subscription.start()
            await self._follow(connection, subscription)
        except UnfitSubscriptionError as reason:
            log.info(f"Polling {connection.url}, because {reason}.")
            await subscription.stop()
            await self._follow(connection, Polling(connection, self._tags, self._pace, self.latest))
        finally:
            subscription.mute()

    async def _follow(self, connection: Connection, reader: Subscription | Polling) -> None:
        patience_ends = time.monotonic() + _PATIENCE
        while not self._has_everything() and time.monotonic() < patience_ends:
            await reader.advance()
        await connection.verify()
        log.info(f"Reading {len(self._tags)} tags from {connection.url}.")
        self._failures, self._last_error = 0, None
        self.problems.update(connection.url, ())
        while True:
            self._review(connection)
            self.attempted.set()
            due = time.monotonic() + _UPKEEP
            while time.monotonic() < due:
                await reader.advance()
            await connection.verify()
            await reader.mend()

    def _has_everything(self) -> bool:
        return len(self.latest.reports) == len(self._tags) and self.latest.is_vouched_for

    def _note_failure(self, error: ConnectionError) -> None:
        # One outage shows many symptoms in turn; only a refusal is news.
        if self._last_error is None or not isinstance(error, UnreachableError):
            self.problems.update(self._settings.url, [str(error)])
        self._last_error = error
        self._failures += 1
        self.attempted.set()

    def _review(self, connection: Connection) -> None:
        url = connection.url
        self.problems.update(f"the certificates for {url}", connection.expiry_warnings())
        self.problems.update_tags(f"tags of {url}", self._lasting_faults(connection))
        self._mention_bad_quality(url)

    def _lasting_faults(self, connection: Connection) -> Iterator[tuple[str, str]]:
        too_old = self.latest.too_old()
        for slot, tag in enumerate(self._tags):
            data = self.latest.reports.get(slot)
            if data is None:
                yield str(tag), f"{connection.url} sends no value. Check the tag on the server."
            elif _is_set_up_wrongly(tag, data):
                yield str(tag), str(_unusable(connection, tag, data))
            elif too_old[slot] and tag.is_heartbeat:
                effect = f"so all readings from {connection.url} count as missing"
                yield str(tag), f"not beating, {effect}. Check the server's link to the field."
            elif too_old[slot] and is_good(data):
                effect = "so it counts as missing"
                yield str(tag), f"unchanged for longer than `max_age`, {effect}. Check its link."

    def _mention_bad_quality(self, url: str) -> None:
        """A failed transmitter is no fault of the service, so this is logged and no more."""
        now = time.monotonic()
        named = []
        for slot, data in self.latest.reports.items():
            if is_good(data) or data.StatusCode.name in _SET_UP_WRONGLY:
                continue
            if now - self._mentioned_at.get(slot, -math.inf) > _QUIET:
                named.append(f"{self._tags[slot].name} ({data.StatusCode.name})")
            self._mentioned_at[slot] = now
        if named:
            log.warning(f"{name_some(named)}: not Good on {url}, so missing. Check the instrument.")


def _is_set_up_wrongly(tag: Tag, data: ua.DataValue) -> bool:
    if not is_good(data):
        return data.StatusCode.name in _SET_UP_WRONGLY
    value = data.Value.Value
    return not (tag.is_heartbeat or value is None or is_number(value))


def _unusable(connection: Connection, tag: Tag, data: ua.DataValue) -> str | None:
    if not is_good(data):
        return connection.explain(tag.address, data.StatusCode)
    if _is_set_up_wrongly(tag, data):
        kind = data.Value.VariantType.name + " array" * isinstance(data.Value.Value, list)
        return f"its type is {kind}, not a number. Choose the tag that holds the measured value."
    if not tag.is_heartbeat and math.isnan(reading_of(data)):
        return f"its value is {data.Value.Value}, which is no reading. Check the instrument."
    return None
