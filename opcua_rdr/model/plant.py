"""A plant unit as the numerical code sees it: checked, indexed and in consistent units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Protocol

from scipy import sparse

from opcua_rdr.arrays import Floats
from opcua_rdr.errors import InputError
from opcua_rdr.model.expression import Expression


@dataclass(frozen=True, slots=True)
class Variable:
    name: str
    unit: str = ""
    description: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    guess: float | None = None
    hidden: bool = False  # made by us, such as an inequality's slack; never published


@dataclass(frozen=True, slots=True)
class Laboratory:
    """Results that come rarely and late. All in seconds."""

    delay: float  # from taking the sample to its result
    doubling_age: float  # the age at which a result's variance has doubled
    valid_for: float  # how long after its arrival a result is used


@dataclass(frozen=True, slots=True)
class Totalizer:
    """A counter whose rise per second, times the sensor's `scale`, is the variable."""

    rollover: float | None  # the count at which it returns to zero


@dataclass(frozen=True, slots=True)
class Sensor:
    """A meter: `variable = scale * reading + offset`. Its errors are in the variable's unit.

    With `size` the magnitude of the reading, also in the variable's unit, the noise is
    `max(sigma, sigma_share * size)` and the calibration error is
    `systematic + systematic_share * size`. So `sigma` holds the floor of a "2%" sigma; it is 0
    if none is given.
    """

    name: str
    variable: int
    sigma: float
    sigma_share: float = 0.0
    systematic: float = 0.0
    systematic_share: float = 0.0
    autocorrelation: float | None = None  # at lag one; learned from the data if None
    mode: Literal["auto", "excluded", "trusted"] = "auto"
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0
    laboratory: Laboratory | None = None
    totalizer: Totalizer | None = None
    node: str | None = None
    source: str | None = None  # which of several servers holds the node
    max_age: float | None = None  # seconds after which an unchanged tag is stale


@dataclass(frozen=True, slots=True)
class Tank:
    """The store of a balance: `accumulation = scale * (change of inventory per second)`."""

    inventory: int
    accumulation: int  # a hidden variable, which leaves the balance as an outflow does
    scale: float


@dataclass(frozen=True, slots=True)
class Balance:
    """A node of the flowsheet. Its equation's residual is inflows less outflows."""

    name: str
    inflows: tuple[int, ...]
    outflows: tuple[int, ...]
    row: int | None  # in the equations; None if the other balances imply this one
    unit: str = ""
    tank: Tank | None = None
    pressure: int | None = None  # the variable that is the pressure at this node


class Equations(Protocol):
    """All that must hold, as `residuals(x) = 0` over all variables.

    An inequality is an equation with a hidden slack variable that cannot be negative.
    """

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def sigma(self) -> Floats:
        """How far each residual may be from zero; 0 for an exact equation."""

    @property
    def is_linear(self) -> bool: ...

    @property
    def pattern(self) -> sparse.csr_array:
        """Where the Jacobian can be nonzero, with sorted indices."""

    def linearise(self, x: Floats) -> tuple[Floats, Floats]:
        """The residuals, and the Jacobian's entries in the order of `pattern`.

        Outside an equation's domain they are NaN; this never raises or prints.
        """

    def symbolic(self) -> Any:
        """The residuals as a CasADi function of `x`, for IPOPT."""


@dataclass(frozen=True, slots=True)
class State:
    """`dx = rate * dt + noise * dW`, with W a Wiener process. It starts near its guess."""

    variable: int
    rate: Expression
    noise: Expression
    sigma: float  # of the guess


@dataclass(frozen=True, slots=True)
class Formula:
    variable: int
    value: Expression


@dataclass(frozen=True, slots=True)
class Dynamics:
    """How a plant with no steady state moves. Each variable is a state, an input or a formula."""

    states: tuple[State, ...]
    inputs: tuple[int, ...]
    formulas: tuple[Formula, ...]  # each after those that it uses
    reference: int | None  # the sensor that the local filters share
    rates_per: float  # the seconds in the model's unit of time
    batch: float | None  # seconds from the guesses to the end of a batch


@dataclass(frozen=True, slots=True)
class Correlation:
    sensors: tuple[int, int]
    coefficient: float


@dataclass(frozen=True, slots=True)
class Window:
    samples: int = 40
    period: float = 60.0  # seconds


@dataclass(frozen=True, slots=True)
class Diagnosis:
    enabled: bool = True
    assume_steady: bool = False
    samples_between_false_alarms: float = 1e6  # for the whole plant
    leaks: Literal["likelihood", "pressure-rule", "off"] = "likelihood"
    test: str | None = None  # a published test by name, in place of the engine's own diagnosis


@dataclass(frozen=True, eq=False)
class Model:
    """One plant unit. Make one with `load_model`. Hidden variables come after all others."""

    name: str
    variables: tuple[Variable, ...]
    sensors: tuple[Sensor, ...]
    balances: tuple[Balance, ...]
    equations: Equations
    correlations: tuple[Correlation, ...] = ()
    window: Window = Window()
    method: str = "simple"
    diagnosis: Diagnosis = Diagnosis()
    dynamics: Dynamics | None = None  # if given, there are no balances and no equations
    path: Path | None = None
    version: str = ""  # a digest of all that affects the results
    # The tables that other layers check and use, as written: `source`, `outputs`, `web`, ...
    tables: Mapping[str, Any] = field(default_factory=dict)

    def require_steady_state(self, command: str) -> None:
        if self.dynamics:
            raise InputError(
                f"{self.path or self.name}: states: `{command}` works on steady-state models only, "
                "and this one is dynamic. Use `check` to see what its sensors can tell, and "
                "`reconcile` to try its settings on recorded readings."
            )

    @cached_property
    def variable_names(self) -> tuple[str, ...]:
        """The published variables, in the order of a result."""
        return tuple(variable.name for variable in self.variables if not variable.hidden)

    @cached_property
    def sensor_names(self) -> tuple[str, ...]:
        return tuple(sensor.name for sensor in self.sensors)

    @cached_property
    def main_sensors(self) -> tuple[int | None, ...]:
        """Each published variable's sensor: the one of its own name, or else its first."""
        main: list[int | None] = [None] * len(self.variable_names)
        for index, sensor in enumerate(self.sensors):
            if main[sensor.variable] is None or sensor.name == self.variables[sensor.variable].name:
                main[sensor.variable] = index
        return tuple(main)
