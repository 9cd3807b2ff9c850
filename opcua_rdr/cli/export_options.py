"""The options of every command that reads an export."""

import inspect
from collections.abc import Callable
from enum import StrEnum
from functools import partial, wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from opcua_rdr.errors import InputError

if TYPE_CHECKING:
    from opcua_rdr.offline.exports import ExportOptions

_option = partial(typer.Option, rich_help_panel="Reading the file (seldom needed)")


class _DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class _Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


def with_export_options(command: Callable[..., None]) -> Callable[..., None]:
    """Put the reader's options in the place of the command's keyword `export_options`."""
    added = inspect.signature(_export_options).parameters
    own = dict(inspect.signature(command).parameters)
    del own["export_options"]

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        options = _export_options(**{name: arguments.pop(name) for name in added})
        command(**arguments, export_options=options)

    parameters = [*own.values(), *added.values()]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def _export_options(
    *,
    timezone: Annotated[
        str, _option(metavar="ZONE", help="Of times without an offset: Europe/Berlin, +01:00.")
    ] = "UTC",
    date_order: Annotated[
        _DateOrder | None, _option(case_sensitive=False, help="Of dates like 01/02/2026.")
    ] = None,
    time_column: Annotated[str | None, _option(metavar="NAME", help="Its heading.")] = None,
    time_format: Annotated[
        str | None,
        _option(metavar="FORMAT", help="Like '%d.%m.%Y %H:%M'; or s, min, h for elapsed time."),
    ] = None,
    decimal: Annotated[
        _Decimal | None, _option(case_sensitive=False, help="The decimal mark.")
    ] = None,
    good_quality: Annotated[
        str | None, _option(metavar="CODES", help="The qualities that are good, as in 0,192.")
    ] = None,
    sheet: Annotated[str | None, _option(metavar="NAME", help="The sheet of a workbook.")] = None,
    hold: Annotated[
        str | None,
        _option(metavar="DURATION", help="How long a tag's last value stands, if not 15min."),
    ] = None,
) -> "ExportOptions":
    from opcua_rdr.model.settings import parse_duration
    from opcua_rdr.offline.exports import ExportOptions, parse_timezone

    try:
        seconds = None if hold is None else parse_duration(hold)
    except ValueError as error:
        raise InputError(f"--hold: {error}.") from None
    return ExportOptions(
        timezone=parse_timezone(timezone),
        date_order=date_order.value if date_order else None,
        time_column=time_column,
        time_format=time_format,
        decimal=decimal.value if decimal else None,
        good_quality=tuple(good_quality.split(",")) if good_quality else None,
        sheet=sheet,
        hold=seconds,
    )
