"""The service's log: readable on a terminal, a JSON object per line anywhere else."""

import logging
import re
import sys
from collections.abc import MutableMapping
from typing import Any

import structlog

from opcua_rdr.records import Event, EventKind

# They log every lost link and every client's mistake, often with a traceback. What matters of
# that, we say ourselves, once.
_NOISY_LIBRARIES = (
    "alembic",
    "apscheduler",
    "asyncua",
    "numba",
    "psycopg",
    "sqlalchemy",
    "uvicorn",
)

_GOOD_NEWS = (EventKind.RECOVERED, EventKind.LEAK_ENDED, EventKind.INCLUDED, EventKind.REPAIRED)

_PASSWORD_IN_URL = re.compile(r"(://[^/\s:@]*:)\S*@")
_CONTROL_CHARACTER = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def configure_logging(level: str = "info") -> None:
    """Send our log and the libraries' to standard error. Only "debug" shows their warnings."""
    on_terminal = sys.stderr.isatty()
    time_format = "%Y-%m-%d %H:%M:%S" if on_terminal else "iso"
    stamps: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(time_format, utc=not on_terminal),
        # Plain text: a traceback that showed local variables could show a password.
        structlog.processors.format_exc_info,
    ]
    structlog.configure(
        processors=[*stamps, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.make_filtering_bound_logger(level),
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[*stamps, structlog.stdlib.add_logger_name],
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                _make_harmless,
                _console_renderer() if on_terminal else structlog.processors.JSONRenderer(),
            ],
        )
    )
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    logging.captureWarnings(True)
    for library in _NOISY_LIBRARIES:
        logging.getLogger(library).setLevel("WARNING" if level == "debug" else "CRITICAL")


def log_event(event: Event) -> None:
    level = logging.INFO if event.kind in _GOOD_NEWS else logging.WARNING
    structlog.get_logger().log(
        level,
        event.message,
        kind=event.kind.value,
        source=event.source,
        magnitude=event.magnitude,
        step=event.time.isoformat(),
    )


def describe(error: BaseException) -> str:
    """An error as one short sentence that is fit for a log or a health page."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    sentence = _hide_passwords(lines[0])[:500]
    return sentence if sentence.endswith((".", "?")) else f"{sentence}."


def _console_renderer() -> structlog.dev.ConsoleRenderer:
    return structlog.dev.ConsoleRenderer(
        sort_keys=False, exception_formatter=structlog.dev.plain_traceback
    )


def _hide_passwords(text: str) -> str:
    return _PASSWORD_IN_URL.sub(r"\1***@", text)


def _make_harmless(_logger: Any, _method: str, entry: MutableMapping[str, Any]) -> dict[str, Any]:
    """Hide passwords, and keep a tag's name from steering the terminal."""
    return {
        key: _CONTROL_CHARACTER.sub("\ufffd", _hide_passwords(value))
        if isinstance(value, str)
        else value
        for key, value in entry.items()
    }
