"""What a user may say about an export, where the file cannot say it for itself."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True, slots=True)
class ExportOptions:
    """Whatever is None is worked out from the file."""

    timezone: tzinfo = UTC  # of times that carry no offset
    date_order: DateOrder | None = None
    time_column: str | None = None
    time_format: str | None = None  # a `strptime` pattern, or the unit of an elapsed time
    decimal: Literal["point", "comma"] | None = None
    good_quality: tuple[str, ...] | None = None  # the codes that mean a good reading
    sheet: str | None = None
    hold: float | None = None  # seconds for which a value stands in for later ones
