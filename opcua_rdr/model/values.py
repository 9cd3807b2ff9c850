"""The kinds of value that a model file holds."""

import re
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, StrictStr

MAX_NAME_LENGTH = 200
# Beyond these, squares and their products leave the range of a float.
LARGEST, SMALLEST_SIGMA = 1e30, 1e-30
# Controls, zero-width spaces and marks of direction; not the joiners that some scripts need.
_INVISIBLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\u2028-\u202e\u2060-\u2069\ufeff]"
)


class Uncertainty(NamedTuple):
    """A standard deviation, of which one part is 0."""

    absolute: float
    share: float  # of the reading


def parse_number(value: object) -> float:
    if isinstance(value, str):
        remedy = "Write it without quotes, and with a point for decimals, as in 0.5"
        raise ValueError(f"{value!r} is text, not a number. {remedy}")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("this should be a number, as in 0.5")
    if not abs(value) <= LARGEST:
        raise ValueError(f"this should be a finite number between {-LARGEST:g} and {LARGEST:g}")
    return float(value)


def _parse_number_or_text(value: object) -> float | str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError('this should be a number, or an expression in quotes, as in "-k * x"')
    return value if isinstance(value, str) else parse_number(value)


def _parse_uncertainty(value: object) -> Uncertainty:
    if not isinstance(value, str):
        if (number := parse_number(value)) < 0:
            raise ValueError("a standard deviation cannot be negative. Remove the minus")
        return Uncertainty(number, 0.0)
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", value)
    if not match or float(match[1]) > 100:
        raise ValueError(
            f"{value!r} is not a standard deviation. Write a number without quotes, as in 0.5, "
            'or a share of the reading up to 100%, as in "1.5%". Decimals take a point'
        )
    return Uncertainty(0.0, float(match[1]) / 100)


def _check_noise(sigma: Uncertainty) -> Uncertainty:
    if max(sigma) < SMALLEST_SIGMA:
        raise ValueError(
            "no sensor is exact, so this must be above 0. Put an exact value in [constants]"
        )
    return sigma


def _check_name(name: str) -> str:
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"a name must have 1 to {MAX_NAME_LENGTH} characters")
    if name != name.strip():
        raise ValueError(f"{name!r} starts or ends with a space. Remove it")
    if _INVISIBLE.search(name):
        raise ValueError(f"{name!r} holds an invisible character. Type it again")
    return name


def _check_unit(unit: str) -> str:
    return unit.strip() and _check_name(unit.strip())


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


Number = Annotated[float, BeforeValidator(parse_number)]
NumberOrText = Annotated[float | str, PlainValidator(_parse_number_or_text)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Error = Annotated[Uncertainty, PlainValidator(_parse_uncertainty)]
Noise = Annotated[Error, AfterValidator(_check_noise)]
Name = Annotated[StrictStr, AfterValidator(_check_name)]
Unit = Annotated[StrictStr, Field(max_length=50), AfterValidator(_check_unit)]
OneOrMore = BeforeValidator(_as_list)
Names = Annotated[list[Name], OneOrMore]
