"""The model file's `[service]` and `[web]` tables."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, field_validator

from opcua_rdr.model import Model
from opcua_rdr.model.settings import Duration, Table, parse_duration, read_table

_DAY = 86400.0


def _duration_or_off(value: object) -> float:
    if value is False:
        return 0.0
    try:
        return min(parse_duration(value), 3650 * _DAY)
    except ValueError as error:
        raise ValueError(f"{error}; or false, for none") from None


class ServiceSettings(Table):
    queue_megabytes: float = Field(default=1000, gt=0, allow_inf_nan=False)
    output_timeout: Duration = 60.0
    save_every: Duration = 300.0
    catch_up: Annotated[float, BeforeValidator(_duration_or_off)] = 7 * _DAY


class WebSettings(Table):
    url: str = "http://127.0.0.1:8080"

    @field_validator("url")
    @classmethod
    def _is_an_address(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            valid = parts.hostname and parts.port and url.rstrip("/") == f"http://{parts.netloc}"
        except ValueError:
            valid = False
        if not valid:
            raise ValueError('this is not an address to listen on. Write "http://127.0.0.1:8080"')
        return url.rstrip("/")


def service_settings(model: Model) -> ServiceSettings:
    return read_table(ServiceSettings, model.tables.get("service", {}), model.path, "service")


def web_settings(model: Model) -> WebSettings | None:
    """None if the model has no `[web]` table, and so wants no listener."""
    if "web" not in model.tables:
        return None
    return read_table(WebSettings, model.tables["web"], model.path, "web")
