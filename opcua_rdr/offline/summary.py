"""What a run of results comes to, in a size that does not grow with the run."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

from opcua_rdr.records import Event, EventKind, Result, Status

_GRAVITY = (
    EventKind.LEAK,
    EventKind.IMBALANCE,
    EventKind.BIAS,
    EventKind.DRIFT,
    EventKind.STUCK,
    EventKind.SUSPECT,
    EventKind.MISSING,
    EventKind.SHIFTED,
)


@dataclass(slots=True)
class Finding:
    """A stretch of time in which something is wrong with a sensor, or at a balance."""

    event: Event  # the latest that says what is wrong
    since: datetime
    until: datetime | None = None  # None while it lasts

    @property
    def rank(self) -> int:
        """0 for the gravest kind."""
        return _GRAVITY.index(self.event.kind)


class Summary:
    def __init__(self) -> None:
        self.samples = 0
        self.unsolved = 0
        self.balanced = 0  # samples that pass the global test
        self.tested = 0  # samples that have redundancy, and so a global test
        self.outliers: Counter[str] = Counter()
        self.episodes: Counter[str] = Counter()  # how many findings each source has had
        self._ended: dict[tuple[str, bool], Finding] = {}  # the gravest of each source
        self._open: dict[tuple[str, bool], Finding] = {}
        self._last: Result | None = None

    def add(self, result: Result) -> None:
        self.samples += 1
        self.unsolved += not result.converged
        if result.converged and result.global_test.degrees_of_freedom:
            self.tested += 1
            self.balanced += result.global_test.passed
        if Status.OUTLIER in result.sensor_status:
            statuses = zip(result.sensors, result.sensor_status, strict=True)
            self.outliers.update(name for name, status in statuses if status is Status.OUTLIER)
        for event in result.events:
            if event.kind in _GRAVITY:
                self._begin(event)
        if self._open:
            self._end_those_over(result)
        self._last = result

    @property
    def findings(self) -> list[Finding]:
        """Those that last come first, and the gravest first among them."""
        return sorted(
            [*self._open.values(), *self._ended.values()],
            key=lambda each: (each.until is not None, each.rank, each.since),
        )

    @property
    def unobservable(self) -> list[str]:
        """The variables that the readings and balances did not fix, as of the last sample."""
        if self._last is None:
            return []
        statuses = zip(self._last.variables, self._last.status, strict=True)
        return [name for name, status in statuses if status is Status.UNOBSERVABLE]

    def _begin(self, event: Event) -> None:
        key = event.source, event.kind in (EventKind.LEAK, EventKind.IMBALANCE)
        if key in self._open:
            self._open[key].event = event
        else:
            self._open[key] = Finding(event, event.time)
            self.episodes[event.source] += 1

    def _end_those_over(self, result: Result) -> None:
        statuses = dict(zip(result.sensors, result.sensor_status, strict=True))
        unbalanced = {*result.imbalances, *(leak.balance for leak in result.leaks)}
        for key, finding in list(self._open.items()):
            source, is_balance = key
            if is_balance:
                lasts = source in unbalanced
            elif source in statuses:
                lasts = statuses[source] not in (Status.OK, Status.OUTLIER)
            else:  # the whole plant is silent
                lasts = set(result.sensor_status) == {Status.MISSING}
            if not lasts:
                del self._open[key]
                finding.until = result.time
                if finding.rank <= self._ended.get(key, finding).rank:
                    self._ended[key] = finding
