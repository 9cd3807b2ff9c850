"""The demo's buttons. `run` never has this route."""

from collections.abc import Callable

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.web.requests import admit, answer
from rdr_simulator.injections import Bias, Drift, Dropout, Freeze, Injection, Leak, Throughput
from rdr_simulator.simulation import Simulation
from rdr_simulator.stories import describe

# Each takes the name of a sensor or a balance.
_ACTIONS: dict[str, Callable[[str], Injection]] = {
    "bias": lambda name: Bias(sensor=name, size=8),
    "drift": lambda name: Drift(sensor=name, slope=0.5),
    "freeze": lambda name: Freeze(sensor=name),
    "dropout": lambda name: Dropout(sensor=name),
    "leak": lambda name: Leak(balance=name, share=0.06),
    "low": lambda _: Throughput(factor=0.85, over=25),
    "nominal": lambda _: Throughput(factor=1, over=25),
    "high": lambda _: Throughput(factor=1.15, over=25),
}
_REPAIR = "repair"


def injection_route(simulation: Simulation, on_use: Callable[[Injection | None], None]) -> Route:
    """`on_use` hears of each press: its injection, or None for a repair."""

    async def inject(request: Request) -> Response:
        admit(request, "action", "at")
        _check_origin(request)
        action, name = (request.query_params.get(key, "") for key in ("action", "at"))
        try:
            injection = _act(simulation, action, name)
        except InputError as error:
            raise HTTPException(400, str(error)) from None
        on_use(injection)
        return answer({"done": describe(injection) if injection else "everything is repaired"})

    return Route("/demo/inject", inject, methods=["POST"])


def _check_origin(request: Request) -> None:
    """A browser says where every POST comes from, and no page can change what it says."""
    if request.headers.get("origin") != f"http://{request.headers['host']}":
        raise HTTPException(403, "Only the demo's own page may inject faults.")


def _act(simulation: Simulation, action: str, name: str) -> Injection | None:
    if action == _REPAIR:
        simulation.clear()
        return None
    if action not in _ACTIONS:
        raise InputError(f'"{action}" is no action. {did_you_mean(action, [*_ACTIONS, _REPAIR])}')
    injection = _ACTIONS[action](name)
    if not isinstance(injection, Throughput):
        simulation.clear(name)  # so that presses do not pile up
    simulation.inject(injection)
    return injection
