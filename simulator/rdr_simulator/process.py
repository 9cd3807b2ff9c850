"""The true state of a plant, solved anew whenever its operating point moves."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from opcua_rdr.arrays import Floats
from opcua_rdr.model import Model
from opcua_rdr.model.plant import Balance, Tank
from opcua_rdr.reconcile.closest import closest_state
from rdr_simulator.hydraulics import Hydraulics
from rdr_simulator.injections import Leak

# How far a variable gives way to the equations, as a share of its size.
_PINNED, _FIRM, _LOOSE = 1e-6, 2e-4, 0.1

_SIGMAS_PER_THROUGHPUT = 15  # so a move of 10% takes a temperature about 1.5 sigma on its own
_TANK_CYCLE = 240  # samples to fill and drain


class Process:
    """The values of all variables, hidden ones included, from one sample to the next.

    The nominal state is the one nearest to the guesses that meets the equations. From there, flows
    scale with the throughput; other measured variables each take a small course of their own; and
    all give way as far as the equations demand, flows least and unmeasured variables most.
    """

    def __init__(self, model: Model, random: np.random.Generator) -> None:
        self._model = model
        self.nodes = {node.name: node for node in model.balances if node.row is not None}
        self._tanks = [(node, node.tank) for node in model.balances if node.tank]
        self._lower = np.array([variable.lower for variable in model.variables])
        self._upper = np.array([variable.upper for variable in model.variables])
        self._is_hidden = np.array([variable.hidden for variable in model.variables])
        self._is_flow = ~self._is_hidden & (not model.balances)
        for node in model.balances:
            self._is_flow[[*node.inflows, *node.outflows]] = True

        self._nominal = self._solve(*self._guesses(), {})
        sigma = _sigmas(model, self._nominal)
        self._scale = self._leeway(sigma)
        own_course = _SIGMAS_PER_THROUGHPUT * sigma * random.standard_normal(len(sigma))
        self._per_throughput = np.where(self._is_flow, self._nominal, own_course)
        self._hydraulics = Hydraulics.fit(model, list(self.nodes.values()), self._nominal)

        self._state = self._nominal
        self._operating_point: tuple[float, Sequence[Leak]] = (1.0, [])
        self._count = 0

    def advance(self, throughput: float, leaks: Sequence[Leak]) -> Floats:
        """The next state: read-only, and the same array for as long as nothing moves."""
        if self._tanks or (throughput, leaks) != self._operating_point:
            self._operating_point = (throughput, leaks)
            self._state = self.settle(throughput, leaks)
        self._count += 1
        return self._state

    def settle(self, throughput: float, leaks: Sequence[Leak]) -> Floats:
        """The state at an operating point, or `InputError` if there is none. Changes nothing."""
        losses: dict[str, float] = {}
        for leak in leaks:
            flow = leak.share * throughput * self._through(self.nodes[leak.balance])
            losses[leak.balance] = losses.get(leak.balance, 0.0) + flow
        target = self._nominal + (throughput - 1) * self._per_throughput
        target[self._is_hidden] = np.nan
        if self._hydraulics:
            at_nodes = np.array([losses.get(name, 0.0) for name in self.nodes])
            self._hydraulics.set_state(target, throughput, at_nodes)
        for node, tank in self._tanks:
            self._fill(target, node, tank, throughput)
        return self._solve(target, self._scale, losses)

    def _fill(self, target: Floats, node: Balance, tank: Tank, throughput: float) -> None:
        """Swing the inventory by up to a fifth of its room, with up to 5% of the flow."""
        held, seconds = tank.inventory, self._model.window.period
        middle = self._nominal[held]
        room = min(abs(middle), middle - self._lower[held], self._upper[held] - middle)
        turn = 2 * math.pi / _TANK_CYCLE
        fastest = min(0.2 * room * turn, 0.05 * self._through(node) * seconds / abs(tank.scale))
        rise = min(throughput, 1) * fastest * math.cos(turn * self._count)
        target[held] = self._state[held] + rise
        target[tank.accumulation] = tank.scale * rise / seconds

    def _through(self, node: Balance) -> float:
        return max(self._nominal[list(flows)].sum() for flows in (node.inflows, node.outflows))

    def _guesses(self) -> tuple[Floats, Floats]:
        """Where each variable should be, and how loosely. With no guess, at 100 sigma."""
        variables = self._model.variables
        guesses = np.array([variable.guess for variable in variables], dtype=float)
        guesses[self._is_hidden] = np.nan
        leeway = np.where(np.isnan(guesses), _LOOSE, _FIRM)
        for sensor in self._model.sensors:
            if np.isnan(guesses[sensor.variable]):
                guesses[sensor.variable] = 100 * (1 if sensor.sigma_share else sensor.sigma)
        guesses = np.clip(guesses, self._lower, self._upper)
        scale = leeway * _sizes(guesses)
        for node, tank in self._tanks:
            guesses[tank.accumulation] = 0
            scale[tank.accumulation] = _FIRM * min(scale[[*node.inflows, *node.outflows]])
        return guesses, scale

    def _leeway(self, sigma: Floats) -> Floats:
        sizes = _sizes(self._nominal)
        scale = np.where(sigma > 0, sigma, _LOOSE * sizes)
        # With variances in proportion to the flows, branches share a loss as they share the flow.
        flows = sizes[self._is_flow]
        scale[self._is_flow] = _FIRM * np.sqrt(flows * flows.max(initial=0))
        for node, tank in self._tanks:
            scale[tank.inventory] = _PINNED * sizes[tank.inventory]
            scale[tank.accumulation] = _PINNED * (self._through(node) or 1)
        return scale

    def _solve(self, target: Floats, scale: Floats, losses: Mapping[str, float]) -> Floats:
        state = np.clip(target, self._lower, self._upper)
        if not self._holds(state, losses):
            # An equation with a sigma must not give way before the flows do.
            looser = 1 / _FIRM if self._model.equations.sigma.any() else 1
            state = closest_state(self._model, state, looser * scale, losses)
        state.flags.writeable = False
        return state

    def _holds(self, state: Floats, losses: Mapping[str, float]) -> bool:
        """Whether the equations are met already, as when the flows of a network are scaled."""
        pattern = self._model.equations.pattern
        residuals, entries = self._model.equations.linearise(state)
        for name, flow in losses.items():
            residuals[self.nodes[name].row] -= flow
        terms = sparse.csr_array((abs(entries), pattern.indices, pattern.indptr), pattern.shape)
        return bool((abs(residuals) <= 1e-10 * (terms @ abs(state))).all())


def _sizes(values: Floats) -> Floats:
    return np.where(abs(values) > 0, abs(values), 1.0)


def _sigmas(model: Model, state: Floats) -> Floats:
    """The noise of one of each variable's sensors; 0 for a variable that has none."""
    sigma = np.zeros(len(state))
    for sensor in model.sensors:
        size = abs(state[sensor.variable] - sensor.offset)
        sigma[sensor.variable] = max(sensor.sigma, sensor.sigma_share * size)
    return sigma
