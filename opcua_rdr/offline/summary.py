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
    earlier: int = 0  # findings of this kind at this source before it


class Summary:
    def __init__(self) -> None:
        self.samples = 0
        self.unsolved = 0
        self.balanced = 0  # samples that pass the global test
        self.tested = 0  # samples that have redundancy, and so a global test
        self.outliers: Counter[str] = Counter()
        self._open: dict[tuple[str, bool], Finding] = {}  # by source, and whether it is a balance
        self._ended: dict[tuple[str, EventKind], Finding] = {}  # the latest of each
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
            key=lambda each: (each.until is not None, _GRAVITY.index(each.event.kind), each.since),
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
        finding = self._open.get(key)
        if finding and finding.event.kind in (EventKind.SUSPECT, EventKind.IMBALANCE, event.kind):
            finding.event = event  # the same trouble, better understood
            return
        if finding:
            self._end(finding, event.time)
        self._open[key] = Finding(event, event.time)

    def _end_those_over(self, result: Result) -> None:
        statuses = dict(zip(result.sensors, result.sensor_status, strict=True))
        unbalanced = {*result.imbalances, *(leak.balance for leak in result.leaks)}
        for key in list(self._open):
            source, is_balance = key
            if is_balance:
                lasts = source in unbalanced
            elif source in statuses:
                lasts = statuses[source] not in (Status.OK, Status.OUTLIER)
            else:  # the whole plant is silent
                lasts = set(result.sensor_status) == {Status.MISSING}
            if not lasts:
                self._end(self._open.pop(key), result.time)

    def _end(self, finding: Finding, time: datetime) -> None:
        key = finding.event.source, finding.event.kind
        finding.until = time
        if key in self._ended:
            finding.earlier = self._ended[key].earlier + 1
        self._ended[key] = finding
