"""The routes."""

from starlette.applications import Starlette
from starlette.routing import Route

from opcua_rdr.service.service import Service
from opcua_rdr.web import monitoring


def create_app(service: Service) -> Starlette:
    """An endpoint finds the service as `request.app.state.service`."""
    app = Starlette(
        routes=[Route("/health", monitoring.health), Route("/metrics", monitoring.metrics)]
    )
    app.state.service = service
    return app
