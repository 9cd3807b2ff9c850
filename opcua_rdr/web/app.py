"""The routes."""

from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from opcua_rdr.drawing.document import compose
from opcua_rdr.service.service import Service
from opcua_rdr.web import monitoring
from opcua_rdr.web.api import Api
from opcua_rdr.web.requests import HEADERS, check_host, refusal

_BODY = Path(__file__).parent / "static" / "page.html"


def create_app(service: Service, injection: Route | None = None) -> Starlette:
    """An endpoint finds the service as `request.app.state.service`.

    Only the demo gives an `injection` route, and with it the page gets its buttons.
    """
    document = compose(_BODY, "opcua-rdr", {"demo": bool(injection)}, "connect-src 'self'")
    policy = {"Content-Security-Policy": f"{document.policy}; frame-ancestors 'none'"}

    async def page(request: Request) -> Response:
        check_host(request)
        return HTMLResponse(document.html, headers=HEADERS | policy)

    routes = [
        Route("/", page),
        Route("/health", monitoring.health),
        Route("/metrics", monitoring.metrics),
        *Api(service).routes(),
        *([injection] if injection else []),
    ]
    app = Starlette(routes=routes, exception_handlers={HTTPException: refusal})
    app.state.service = service
    return app
