"""Expressions over variables, kept in a form that shows at once whether they are linear."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True, eq=False)
class Call:
    """A nonlinear term: a function by name, or one of the operators `*`, `/` and `**`."""

    function: str
    arguments: tuple["Expression", ...]
    depth: int


@dataclass(frozen=True, slots=True, eq=False)
class Expression:
    """`constant + sum(coefficient * term)`, where a term is a variable's index or a call."""

    terms: Mapping[int | Call, float] = field(default_factory=dict)
    constant: float = 0.0

    @property
    def is_constant(self) -> bool:
        return not self.terms

    @property
    def is_linear(self) -> bool:
        return not any(isinstance(term, Call) for term in self.terms)

    @property
    def coefficients(self) -> dict[int, float]:
        """The linear part, by variable."""
        return {term: value for term, value in self.terms.items() if isinstance(term, int)}

    @property
    def depth(self) -> int:
        return max((term.depth for term in self.terms if isinstance(term, Call)), default=0)

    def scaled(self, factor: float) -> "Expression":
        terms = {term: factor * value for term, value in self.terms.items()} if factor else {}
        return Expression(terms, factor * self.constant)

    def __neg__(self) -> "Expression":
        return self.scaled(-1.0)

    def __add__(self, other: "Expression | float") -> "Expression":
        return total((self, _as_expression(other)))

    def __sub__(self, other: "Expression | float") -> "Expression":
        return self + -other

    def __mul__(self, other: "Expression | float") -> "Expression":
        other = _as_expression(other)
        if other.is_constant:
            return self.scaled(other.constant)
        return other.scaled(self.constant) if self.is_constant else call("*", self, other)

    def __truediv__(self, other: "Expression | float") -> "Expression":
        other = _as_expression(other)
        return self.scaled(1 / other.constant) if other.is_constant else call("/", self, other)


def number(value: float) -> Expression:
    return Expression(constant=value)


def variable(index: int) -> Expression:
    return Expression({index: 1.0})


def call(function: str, *arguments: Expression) -> Expression:
    depth = 1 + max(argument.depth for argument in arguments)
    return Expression({Call(function, arguments, depth): 1.0})


def total(parts: Iterable[Expression]) -> Expression:
    terms: dict[int | Call, float] = {}
    constant = 0.0
    for part in parts:
        constant += part.constant
        for term, value in part.terms.items():
            terms[term] = terms.get(term, 0.0) + value
    return Expression({term: value for term, value in terms.items() if value}, constant)


def _as_expression(value: Expression | float) -> Expression:
    return value if isinstance(value, Expression) else number(value)
