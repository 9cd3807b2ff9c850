"""The JSON API, version 1. Fields may be added to it, but none may change or go."""

from datetime import UTC, datetime, timedelta

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from opcua_rdr.drawing.encoding import event_record
from opcua_rdr.errors import did_you_mean
from opcua_rdr.service.service import Service
from opcua_rdr.web.past import Past
from opcua_rdr.web.present import Present
from opcua_rdr.web.requests import admit, answer, limit, time_range

_EARLIEST = datetime(1970, 1, 1, tzinfo=UTC)
_LATEST = datetime(9000, 1, 1, tzinfo=UTC)
_USUAL_TREND = timedelta(hours=1)


class Api:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._present = Present(service)
        self._past = Past()

    def routes(self) -> list[Route]:
        endpoints = (self.plant, self.status, self.values, self.trend, self.events)
        return [Route(f"/api/v1/{endpoint.__name__}", endpoint) for endpoint in endpoints]

    async def plant(self, request: Request) -> Response:
        admit(request)
        return answer(self._present.points.outline())

    async def status(self, request: Request) -> Response:
        admit(request)
        return answer(self._present.status())

    async def values(self, request: Request) -> Response:
        admit(request)
        return answer(self._present.values())

    async def trend(self, request: Request) -> Response:
        admit(request, "variable", "start", "end")
        variable = self._variable(request)
        start, end = time_range(request)
        end = end or datetime.now(UTC)
        history = self._service.history()
        if history is None:
            raise HTTPException(
                404,
                "Trends come from a historian, and this service has none. "
                "Add [outputs.historian] to the model file.",
            )
        return answer(await self._past.trend(history, variable, start or end - _USUAL_TREND, end))

    async def events(self, request: Request) -> Response:
        admit(request, "start", "end", "limit")
        start, end = time_range(request)
        start, end = start or _EARLIEST, end or _LATEST
        most = limit(request, default=100, most=1000)
        if history := self._service.history():
            events = await self._past.events(history, start, end, most + 1)
        else:
            recent = reversed(self._present.recent_events)
            events = [event for event in recent if start <= event.time <= end]
        records = [event_record(event) for event in events[:most]]
        return answer({"events": records, "truncated": len(events) > most})

    def _variable(self, request: Request) -> str:
        name, known = request.query_params.get("variable"), self._service.model.variable_names
        if name is None:
            raise HTTPException(400, f"variable: this is required. {did_you_mean('', known)}")
        if name not in known:
            raise HTTPException(404, f'variable: there is no "{name}". {did_you_mean(name, known)}')
        return name
