"""The newest step, from which every value is computed when it is read."""

import time
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from opcua_rdr.outputs import Step
from rdr_plugins.server.fields import Code, Field, is_bad

# A step is overdue when half a period has passed since it should have been replaced, and a little
# more, so that short periods survive a hiccup.
_PERIODS_OF_LIFE = 1.5
_GRACE_SECONDS = 2.0


class Live:
    def __init__(self, period: float) -> None:
        self._lifetime = _PERIODS_OF_LIFE * period + _GRACE_SECONDS
        self._step: Step | None = None
        self._deadline = 0.0
        self.steps_shown = 0

    def show(self, step: Step) -> None:
        age = max(0.0, (datetime.now(UTC) - step.result.time).total_seconds())
        self._deadline = time.monotonic() + self._lifetime - age
        self._step = step
        self.steps_shown += 1

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() > self._deadline

    def read(self, field: Field, key: Any) -> ua.DataValue:
        if self._step is None:
            return field.data_value(None, Code.BadWaitingForInitialData, None)
        value, code = field.live(self._step, key)
        if self.is_overdue and not is_bad(code):
            code = Code.UncertainLastUsableValue
        return field.data_value(value, code, self._step.result.time)
