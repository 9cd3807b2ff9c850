"""What the engine asks of a diagnosis, and the one that diagnoses nothing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opcua_rdr.arrays import Floats, Indices, Mask
from opcua_rdr.reconcile.channels import Channels
from opcua_rdr.reconcile.estimator import Estimate, Windows
from opcua_rdr.reconcile.location import biweight_location
from opcua_rdr.reconcile.problem import Problem
from opcua_rdr.reconcile.tape import Tape
from opcua_rdr.records import Event, Leak, Status

STATUSES = np.array(list(Status), object)
CODE = {status: code for code, status in enumerate(Status)}


@dataclass(slots=True)
class Verdicts:
    """A step's diagnosis. The arrays run over channels, in the variables' units."""

    codes: NDArray[np.intp]  # each status, by its place in `STATUSES`
    offsets: Floats
    vouched: Mask  # the window may stand for the present, even if the status is not `ok`
    doubted: Mask  # `ok`, but among the candidates for an imbalance
    leaks: tuple[Leak, ...] = ()
    imbalances: tuple[str, ...] = ()
    steady: bool = True

    @classmethod
    def of_presence(cls, values: Floats) -> "Verdicts":
        present = np.isfinite(values)
        codes = np.where(present, CODE[Status.OK], CODE[Status.MISSING])
        return cls(codes, np.zeros(len(values)), present, np.zeros(len(values), bool))


class Monitor:
    """A window of fixed length in which every reading counts: the papers' reconciliation alone.

    Each step, the engine calls `review`, reconciles the windows that it returns, and calls
    `conclude`. A monitor tells of events through a `Narrator`.
    """

    SAVED: tuple[str, ...] = ("readings",)

    def __init__(self, problem: Problem, channels: Channels) -> None:
        self.problem = problem
        self.channels = channels
        self.readings = Tape(problem.channels, problem.model.window.samples, np.nan)

    @property
    def released(self) -> Indices | None:
        """The equations that need not hold."""
        return None

    def review(self, values: Floats, last_state: Floats) -> Windows:
        channels = self.channels
        self.readings.push(values)
        window = self.readings.last().copy()
        window[channels.is_gauge, :-1] = np.nan  # an inventory is expected to move
        counts = np.isfinite(window).sum(axis=1).astype(float)
        levels = np.nansum(window, axis=1) / np.maximum(counts, 1)
        channels.follow_levels(levels)
        locations = biweight_location(window, channels.sigma(levels))
        sigma = channels.sigma(locations)
        shrinkage = channels.shrinkage(counts, np.nan_to_num(channels.autocorrelation))
        fixed = channels.systematic(locations) ** 2
        return Windows(window, locations, counts, sigma, sigma**2 * shrinkage, fixed)

    def conclude(self, values: Floats, windows: Windows, estimate: Estimate) -> Verdicts:
        return Verdicts.of_presence(values)

    def forget_readings(self) -> None:
        """Start every window afresh, after a long gap in time."""
        self.readings.clear()

    def forget_channel(self, channel: int) -> None:
        """Drop all that is known of an instrument that has been repaired or set aside."""
        self.readings.last()[channel] = np.nan

    def open_events(self) -> tuple[Event, ...]:
        return ()

    def parts(self) -> dict[str, Any]:
        """The objects whose `SAVED` attributes, one row per channel, are this monitor's state."""
        return {"monitor": self}

    def notes(self) -> dict[str, Any]:
        """The rest of the state, as JSON that refers to channels and equations by name."""
        return {}

    def resume(self, notes: dict[str, Any], kept: Mask, same_model: bool) -> None:
        """Take back what `notes` returned, for the channels that are `kept`."""
