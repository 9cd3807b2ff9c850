"""What can be done to a simulated plant. Times are in samples, and errors in sigmas."""

from typing import Annotated

from pydantic import ConfigDict, Field

from opcua_rdr.model.settings import Table

_Sigmas = Annotated[float, Field(ge=-1e6, le=1e6)]


class Injection(Table):
    """Something that begins `at` samples after it is injected."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    at: int = Field(0, ge=0)


class Throughput(Injection):
    """A move to `factor` times the nominal flows: a step, or a ramp `over` some samples."""

    factor: float = Field(ge=0, le=2)
    over: int = Field(0, ge=0)


class Fault(Injection):
    """Something that ends after `lasts` samples, or else when it is cleared."""

    lasts: int | None = Field(None, ge=1)


class Leak(Fault):
    """The loss of a `share` of what flows into a balance."""

    balance: str
    share: float = Field(gt=0, le=0.5)


class SensorFault(Fault):
    """A fault of one sensor. Where `sensor` may be left out, that means all of them."""

    sensor: str | None


class Outliers(SensorFault):
    """Each reading is off by `size`, up or down, with probability `rate`."""

    sensor: str | None = None
    size: _Sigmas = 10
    rate: float = Field(0.05, gt=0, le=1)


class Bias(SensorFault):
    """Every reading is too high by `size`."""

    sensor: str
    size: _Sigmas


class Drift(SensorFault):
    """Every reading is `slope` further off than the one before."""

    sensor: str
    slope: _Sigmas


class Freeze(SensorFault):
    """The sensor repeats one reading; if `noisy`, with its usual noise added."""

    sensor: str
    noisy: bool = False


class Dropout(SensorFault):
    """There is no reading."""

    sensor: str | None = None


class Autocorrelation(SensorFault):
    """The noise keeps its size, but is correlated by `coefficient` from one sample to the next."""

    sensor: str | None = None
    coefficient: float = Field(gt=-1, lt=1)
