"""Saying when readings stop and when they return, once each."""

import numpy as np

from opcua_rdr.arrays import Mask
from opcua_rdr.diagnose.narrator import Narrator, listing
from opcua_rdr.records import EventKind

_PATIENCE = 4  # samples
_MANY = 5  # more sensors than this at once have one cause, and get one event


class Gaps:
    SAVED = ("streak", "reported")

    def __init__(self, channels: int, narrator: Narrator) -> None:
        self._narrator = narrator
        self.streak = np.zeros(channels, int)  # samples in a row that contradict `reported`
        self.reported = np.zeros(channels, bool)

    def watch(self, missing: Mask, faulty: Mask) -> None:
        """A sensor that is `faulty` is not said to have recovered just because it reads again."""
        self.streak = (self.streak + 1) * (missing != self.reported)
        turned = self.streak >= _PATIENCE
        if not turned.any():
            return
        self.reported ^= turned
        self.streak[turned] = 0
        absent = f"no usable reading for {_PATIENCE} samples"
        self._tell(turned & missing, EventKind.MISSING, absent)
        self._tell(turned & ~missing & ~faulty, EventKind.RECOVERED, "readings have returned")

    def _tell(self, channels: Mask, kind: EventKind, news: str) -> None:
        narrator = self._narrator
        names = [narrator.name(channel) for channel in np.flatnonzero(channels).tolist()]
        if len(names) > _MANY:
            message = f"{len(names)} sensors: {news}. They are {listing(names)}."
            narrator.say(narrator.model.name, kind, None, message)
        else:
            for name in names:
                narrator.say(name, kind, None, f"{name}: {news}.")
