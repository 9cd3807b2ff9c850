"""What a request may ask, and how it is refused."""

from datetime import UTC, datetime
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from opcua_rdr.errors import did_you_mean

HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_YEARS = range(1970, 9000)


def answer(content: object) -> Response:
    return JSONResponse(content, headers=HEADERS)


async def refusal(_: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    return JSONResponse(
        {"error": error.detail}, error.status_code, {**HEADERS, **(error.headers or {})}
    )


def admit(request: Request, *known: str) -> None:
    """Refuse a request from a stranger's page, or with a parameter that is not `known`."""
    check_host(request)
    for name in request.query_params:
        if name not in known:
            advice = did_you_mean(name, known) if known else "This route takes none."
            raise HTTPException(400, f"{name}: unknown parameter. {advice}")


def time_range(request: Request) -> tuple[datetime | None, datetime | None]:
    start, end = _time(request, "start"), _time(request, "end")
    if start and end and start > end:
        raise HTTPException(400, "start: this is later than end. Swap them.")
    return start, end


def limit(request: Request, default: int, most: int) -> int:
    text = request.query_params.get("limit", str(default))
    if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= most):
        raise HTTPException(400, f"limit: write a whole number from 1 to {most}.")
    return int(text)


def _time(request: Request, name: str) -> datetime | None:
    if name not in request.query_params:
        return None
    try:
        # A "+" that was not escaped in the address arrives as a space.
        time = datetime.fromisoformat(request.query_params[name].replace(" ", "+"))
    except ValueError:
        time = None
    if time is None or time.tzinfo is None or time.year not in _YEARS:
        raise HTTPException(
            400, f"{name}: write a time since 1970 with its zone, such as 2026-03-02T08:15:00Z."
        )
    return time.astimezone(UTC)


def check_host(request: Request) -> None:
    """Any site can point its own name at 127.0.0.1, and its pages could then read ours."""
    address, port = request.scope["server"]
    if not _is_loopback(address):
        return
    web = request.app.state.service.web
    host = _hostname(f"//{request.headers.get('host', '')}")
    if not (_is_loopback(host) or (web and host == _hostname(web.url))):
        raise HTTPException(
            403,
            f"This listener is on loopback, and answers only to its own name. Open "
            f"http://localhost:{port}, or have your proxy send the header Host: localhost.",
        )


def _hostname(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
