"""The text of an equation, parsed against a fixed grammar. Nothing is ever run as Python.

relation = sum ("=" | "<=" | ">=") sum
sum      = product (("+" | "-") product)*
product  = factor (("*" | "/") factor)*
factor   = ("+" | "-") factor | atom ("**" factor)?
atom     = number | name | "'" any name "'" | function "(" sum ("," sum)* ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from opcua_rdr.errors import did_you_mean
from opcua_rdr.model.expression import Call, Expression, call, number, total

MAX_LENGTH = 10_000
MAX_DEPTH = 50

_ARGUMENT_COUNTS = {
    "exp": 1,
    "log": 1,
    "log10": 1,
    "sqrt": 1,
    "abs": 1,
    "lmtd": 2,
    "h_water": 2,
    "h_steam": 2,
    "t_sat": 1,
}
# Worked out at once when their arguments are constant, so that `F1 = sqrt(2) * F2` is linear.
_OF_CONSTANTS: dict[str, Callable[..., float]] = {
    "**": math.pow,
    "exp": math.exp,
    "log": math.log,
    "log10": math.log10,
    "sqrt": math.sqrt,
    "abs": math.fabs,
}
_TOKEN = re.compile(
    r"""(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.]*)
      | (?P<quoted>'([^']|'')*')
      | (?P<symbol>\*\*|<=|>=|==|\S)""",
    re.VERBOSE,
)
_QUOTING = "Put a name that is not a plain word in single quotes, as in '21-FT-101.PV'."
_REMEDIES = {
    "^": "Write a power with **.",
    ",": "Write decimals with a point: 0.5, not 0,5.",
    "==": "Write one = sign.",
    "<": "Write <=.",
    "≤": "Write <=.",
    ">": "Write >=.",
    "≥": "Write >=.",
    **dict.fromkeys(("=", "<=", ">="), "Write one relation in each equation."),
    ")": "Check that the brackets pair up and that no term is missing.",
    "'": "Close the quoted name with another '.",
    **dict.fromkeys("−–—", "Write a plain minus (-)."),
    **dict.fromkeys("×·", "Write a product with *."),
    **dict.fromkeys('\u2018\u2019“”"`', "Quote a name with straight single quotes (')."),
}

Lookup = Callable[[str], Expression]


class ExpressionError(ValueError):
    """What is wrong with an expression and the remedy, without its place in the file."""


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse_relation(text: str, lookup: Lookup) -> tuple[Expression, str]:
    """The left side less the right side, and the relation: `=`, `<=` or `>=`."""
    parser = _Parser(text, lookup)
    left = parser.sum()
    relation = parser.expect("=", "<=", ">=")
    return parser.finish(left - parser.sum()), relation


def parse_expression(text: str, lookup: Lookup) -> Expression:
    parser = _Parser(text, lookup)
    return parser.finish(parser.sum())


class _Parser:
    def __init__(self, text: str, lookup: Lookup) -> None:
        if len(text) > MAX_LENGTH:
            raise ExpressionError(
                f"this is longer than {MAX_LENGTH:,} characters. Split it, with a variable for "
                "each part."
            )
        tokens = [_Token(str(m.lastgroup), m[0], m.start() + 1) for m in _TOKEN.finditer(text)]
        self._ahead = [_Token("end", "", len(text)), *reversed(tokens)]
        self._lookup = lookup
        self._nesting = 0

    def sum(self) -> Expression:
        parts = [self._product()]
        while sign := self._accept("+", "-"):
            parts.append(self._product() if sign == "+" else -self._product())
        return total(parts)

    def expect(self, *symbols: str) -> str:
        if symbol := self._accept(*symbols):
            return symbol
        raise _unexpected(self._ahead[-1], " or ".join(f'"{each}"' for each in symbols))

    def finish(self, expression: Expression) -> Expression:
        if self._ahead[-1].kind != "end":
            raise _unexpected(self._ahead[-1], "an operator")
        if not _is_finite(expression):
            raise ExpressionError("a number in this is too large. Check the exponents.")
        return expression

    def _accept(self, *symbols: str) -> str | None:
        return self._ahead.pop().text if self._ahead[-1].text in symbols else None

    def _product(self) -> Expression:
        result = self._factor()
        while operator := self._accept("*", "/"):
            operand = self._factor()
            if operator == "/" and operand.is_constant and operand.constant == 0:
                raise ExpressionError("this divides by zero. Check the constants.")
            result = result * operand if operator == "*" else result / operand
            _check_depth(result.depth)
        return result

    def _factor(self) -> Expression:
        self._nesting += 1
        _check_depth(self._nesting)
        if sign := self._accept("+", "-"):
            result = self._factor() if sign == "+" else -self._factor()
        else:
            result = self._atom()
            if self._accept("**"):
                result = _apply("**", result, self._factor())
        self._nesting -= 1
        return result

    def _atom(self) -> Expression:
        token = self._ahead.pop()
        if token.kind == "number":
            return number(float(token.text))
        if token.kind == "quoted":
            return self._lookup(token.text[1:-1].replace("''", "'"))
        if token.kind == "name":
            return self._function(token.text) if self._accept("(") else self._lookup(token.text)
        if token.text != "(":
            raise _unexpected(token, "a number or a name")
        inner = self.sum()
        self.expect(")")
        return inner

    def _function(self, name: str) -> Expression:
        if name not in _ARGUMENT_COUNTS:
            known = did_you_mean("log" if name == "ln" else name, _ARGUMENT_COUNTS)
            raise ExpressionError(f'"{name}" is not a function, and a product needs a *. {known}')
        arguments = [self.sum()]
        while self._accept(","):
            arguments.append(self.sum())
        self.expect(")")
        if len(arguments) != _ARGUMENT_COUNTS[name]:
            raise ExpressionError(
                f"{name} takes {_ARGUMENT_COUNTS[name]} in its brackets, not {len(arguments)}. "
                "Commas part arguments; decimals take a point."
            )
        return _apply(name, *arguments)


def _apply(function: str, *arguments: Expression) -> Expression:
    if function not in _OF_CONSTANTS or not all(each.is_constant for each in arguments):
        return call(function, *arguments)
    values = [argument.constant for argument in arguments]
    try:
        return number(_OF_CONSTANTS[function](*values))
    except (ValueError, OverflowError):
        shown = " and ".join(f"{value:g}" for value in values)
        raise ExpressionError(f"{function} has no value at {shown}. Check the numbers.") from None


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise ExpressionError(
            f"this is nested more than {MAX_DEPTH} deep. Split it, with a variable for each part."
        )


def _is_finite(expression: Expression) -> bool:
    calls = (term for term in expression.terms if isinstance(term, Call))
    return all(map(math.isfinite, (expression.constant, *expression.terms.values()))) and all(
        _is_finite(argument) for each in calls for argument in each.arguments
    )


def _unexpected(token: _Token, wanted: str) -> ExpressionError:
    if token.kind == "end":
        return ExpressionError(f"this ends where {wanted} should follow. Complete it.")
    remedy = _REMEDIES.get(token.text, f"Write every operator, as in 2 * F1. {_QUOTING}")
    return ExpressionError(
        f"{token.text!r} at character {token.position} stands where {wanted} should. {remedy}"
    )
