"""What the engine asks of an estimator."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

from scipy.special import chdtri

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.monitor import CODE, Verdicts
from opcua_rdr.records import Event, GlobalTest, Status


@dataclass(frozen=True, slots=True)
class Findings:
    """What one step has found. The arrays run over all variables, in their units."""

    values: Floats
    sigma: Floats
    unknown: Mask
    substituted: Mask  # known, but not from healthy sensors alone
    verdicts: Verdicts
    converged: bool
    global_test: GlobalTest
    meter_tests: Floats | None = None  # per channel


class StepEstimator(Protocol):
    """Estimates and diagnoses, sample after sample. It tells of events through a `Narrator`."""

    def step(self, values: Floats, seconds: float) -> Findings:
        """Take each channel's value, `seconds` after the last ones. Either may be NaN."""

    def forget_readings(self) -> None:
        """Drop the recent readings, after a long gap in time."""

    def forget_channels(self, channels: Mask) -> None:
        """Drop all that is known of instruments that have been repaired or set aside."""

    def open_events(self) -> tuple[Event, ...]: ...

    def parts(self) -> dict[str, Any]:
        """The objects whose arrays are saved; see `saved_state`."""

    def notes(self) -> dict[str, Any]:
        """The rest of the state, as JSON."""

    def resume(self, notes: dict[str, Any], kept: Mask, same_model: bool) -> None:
        """Take back what `notes` returned, for the channels that are `kept`."""


def healthy_channels(verdicts: Verdicts) -> Mask:
    return (verdicts.codes == CODE[Status.OK]) & ~verdicts.doubted


def global_test(chi_square: float, freedom: int) -> GlobalTest:
    return GlobalTest(chi_square, freedom, not freedom or chi_square <= _limit(freedom))


@lru_cache(maxsize=256)
def _limit(degrees_of_freedom: int) -> float:
    return float(chdtri(degrees_of_freedom, 0.05))
