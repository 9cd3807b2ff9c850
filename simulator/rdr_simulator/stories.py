"""The faults that `init` hides in its readings, and those that `demo` acts out."""

from opcua_rdr.model import Model
from opcua_rdr.reconcile.structure import analyse
from rdr_simulator.injections import (
    Bias,
    Drift,
    Dropout,
    Freeze,
    Injection,
    Leak,
    Outliers,
    Throughput,
)

RECORDING_SAMPLES = 1200
DEMO_SAMPLES = 700  # after which the plant is as it began


def recording_story(model: Model) -> list[Injection]:
    if model.dynamics:
        return [Outliers(size=10, rate=0.002), *_batch_story(model)]
    biased, drifting, frozen = _telling_sensors(model)
    return [
        Outliers(size=10, rate=0.002),
        Bias(sensor=biased, size=8, at=150, lasts=150),
        Drift(sensor=drifting, slope=0.5, at=400, lasts=100),
        Throughput(factor=1.1, at=600, over=30),
        Freeze(sensor=frozen, at=720, lasts=80),
        Dropout(sensor=biased, at=880, lasts=40),
        *_leaks(model, at=1000, lasts=100),
    ]


def demo_story(model: Model) -> list[Injection]:
    if model.dynamics:
        return _batch_story(model)
    biased, drifting, frozen = _telling_sensors(model)
    return [
        Bias(sensor=biased, size=8, at=20, lasts=140),
        Drift(sensor=drifting, slope=1, at=30, lasts=130),
        Throughput(factor=1.15, at=240, over=25),
        Freeze(sensor=frozen, at=320, lasts=70),
        *_leaks(model, at=450, lasts=90),
        Throughput(factor=1, at=620),
    ]


def describe(injection: Injection) -> str:
    match injection:
        case Bias(sensor=sensor, size=size):
            return f"{sensor} reads {abs(size):g} sigma too {'high' if size > 0 else 'low'}"
        case Drift(sensor=sensor, slope=slope):
            return f"{sensor} drifts by {slope:g} sigma a sample"
        case Freeze(sensor=sensor, noisy=noisy):
            return f"{sensor} freezes{', and keeps its noise' if noisy else ''}"
        case Dropout(sensor=sensor):
            return f"{sensor or 'every sensor'} drops out"
        case Outliers(sensor=sensor, size=size, rate=rate):
            return f"{rate:.1%} of {sensor or 'each sensor'}'s readings are {size:g} sigma off"
        case Leak(balance=balance, share=share):
            return f"{balance} leaks {share:.0%} of its flow"
        case Throughput(factor=factor):
            return f"throughput moves to {factor:.0%}, which is no fault"
    return type(injection).__name__.lower()


def _batch_story(model: Model) -> list[Injection]:
    """Four of the column's batches. A noisy freeze shows only while the temperature should rise."""
    assert model.dynamics
    assert model.dynamics.batch
    assert model.dynamics.reference
    batch, reference = round(model.dynamics.batch / model.window.period), model.dynamics.reference
    third, second, first = model.sensor_names[reference - 3 : reference]
    return [
        Bias(sensor=second, size=10, at=20, lasts=50),
        Drift(sensor=first, slope=0.5, at=85, lasts=60),
        Freeze(sensor=first, noisy=True, at=batch + 100, lasts=85),
        Freeze(sensor=third, at=2 * batch + 40, lasts=50),
        Dropout(sensor=model.sensor_names[reference], at=3 * batch + 40, lasts=40),
    ]


def _telling_sensors(model: Model) -> list[str]:
    """Three on-line sensors that the others check well, and that look like no other."""
    structure = analyse(model)
    alike = {sensor for group in structure.alike for sensor in group}
    online = [index for index, sensor in enumerate(model.sensors) if not sensor.laboratory]
    redundancy = structure.redundancy.round(6).tolist()
    online.sort(key=lambda index: (index in alike, -redundancy[index]))
    return [model.sensors[online[rank % len(online)]].name for rank in range(3)]


def _leaks(model: Model, at: int, lasts: int) -> list[Leak]:
    """A leak, if the plant has pressures by which to know one."""
    nodes = [node.name for node in model.balances if node.pressure is not None]
    return [Leak(balance=name, share=0.06, at=at, lasts=lasts) for name in nodes[1:2]]
