"""What a dynamic model's sensors can tell, before any reading is taken."""

from dataclasses import dataclass

import numpy as np

from opcua_rdr.arrays import Floats, Mask
from opcua_rdr.diagnose.innovations.witnesses import Witnesses
from opcua_rdr.dynamic.arrangements import Centralised
from opcua_rdr.dynamic.filter import Filter, Readings
from opcua_rdr.dynamic.process import DomainError
from opcua_rdr.errors import InputError
from opcua_rdr.model import Model
from opcua_rdr.reconcile.channels import Channels

_MOST_STEPS = 200


@dataclass(frozen=True, slots=True)
class Survey:
    """Medians over one batch, or one window, of a plant that does just what its model says."""

    sigma: Floats  # per published variable
    corrected: Mask  # per published variable: whether every state behind it acts on some sensor
    doubts: Floats  # per sensor: the sigma to which the model and the others know its reading
    is_input: Mask  # per sensor


def survey(model: Model) -> Survey:
    steps, channels = Filter(model), Channels(model)
    try:
        sigmas, doubts = _rehearse(model, steps, channels)
    except (DomainError, np.linalg.LinAlgError):
        raise InputError(
            f"{model.path or model.name}: states: the equations have no solution at or near the "
            "course that begins at the guesses. Check for a division by zero or the root or log of "
            "a negative number, bound such states with `lower` and `upper`, and check `batch`."
        ) from None
    influences = steps.process.influences
    seen = influences[steps.measured[~channels.is_excluded]].any(axis=0)
    return Survey(
        sigma=np.median(sigmas, axis=0),
        corrected=~(influences & ~seen).any(axis=1),
        doubts=np.sqrt(np.median(doubts, axis=0)),
        is_input=steps.is_input,
    )


def _rehearse(model: Model, steps: Filter, channels: Channels) -> tuple[list[Floats], list[Floats]]:
    process, period = steps.process, model.window.period
    length = process.dynamics.batch or model.window.samples * period
    count = min(max(round(length / period), 1), _MOST_STEPS)
    seconds = length / count

    def readings_at(point: Floats) -> Readings:
        values = process.variables(point[None])[0, steps.measured]
        channels.note_levels(values)
        variances = channels.sigma(values) ** 2 * period / max(seconds, period)
        systematic = channels.systematic(values)
        return Readings(np.where(channels.is_excluded, np.nan, values), variances, systematic)

    point, used = process.guess, ~steps.is_input & ~channels.is_excluded
    belief = steps.start(point, np.diag(process.sigma**2), readings_at(point))
    witnesses = Witnesses(steps)
    sigmas, doubts = [], []
    for _ in range(count):
        point = process.flow(point[None], seconds)[0]
        readings = readings_at(point)
        forecast = steps.predict(belief, seconds, readings)
        comparison = steps.compare(forecast.prior, readings)
        belief = steps.update(forecast.prior, Centralised().fuse(comparison, used))
        witnesses.predict(forecast, readings)
        doubts.append(witnesses.hear(comparison, belief, used).doubts)
        sigmas.append(steps.variables(belief)[1])
    return sigmas, doubts
