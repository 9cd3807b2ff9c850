"""A model while it is being put together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from opcua_rdr.errors import InputError, did_you_mean
from opcua_rdr.model import expression
from opcua_rdr.model.equations import Row
from opcua_rdr.model.expression import Expression
from opcua_rdr.model.plant import Balance, Variable


@dataclass
class Draft:
    file: Path | str
    constants: Mapping[str, float]
    variables: list[Variable] = field(default_factory=list)
    indices: dict[str, int] = field(default_factory=dict)  # of the variables that are not hidden
    rows: dict[Row, str] = field(default_factory=dict)  # each with its place in the file
    balances: dict[str, tuple[Balance, Row]] = field(default_factory=dict)
    provided: set[str] = field(default_factory=set)  # the variables of streams and operations
    used: set[str] = field(default_factory=set)  # the variables that the user's equations name

    def error(self, place: str, message: str) -> InputError:
        return InputError(f"{self.file}: {place}: {message}")

    def add_variable(self, variable: Variable) -> int:
        if not variable.hidden:
            self.indices[variable.name] = len(self.variables)
        self.variables.append(variable)
        return len(self.variables) - 1

    def add_row(self, place: str, name: str, residual: Expression, sigma: float = 0.0) -> Row:
        row = Row(name, residual, sigma)
        self.rows[row] = place
        return row

    def add_balance(
        self, place: str, balance: Balance, residual: Expression, sigma: float = 0.0
    ) -> None:
        if balance.name in self.balances:
            raise self.error(place, f'an operation is called "{balance.name}" too. Rename one.')
        self.balances[balance.name] = balance, self.add_row(place, balance.name, residual, sigma)

    def index(self, place: str, name: str) -> int:
        """The variable of this name."""
        if name not in self.indices:
            raise self._unknown(place, name, list(self.indices))
        self.used.add(name)
        return self.indices[name]

    def lookup(self, place: str, name: str) -> Expression:
        """The variable or constant of this name."""
        if name in self.constants:
            return expression.number(self.constants[name])
        if name not in self.indices:
            raise self._unknown(place, name, [*self.indices, *self.constants])
        return expression.variable(self.index(place, name))

    def _unknown(self, place: str, name: str, known: list[str]) -> InputError:
        return self.error(
            place,
            f'"{name}" is not a variable. {did_you_mean(name, known)} '
            "A variable that has no sensor must be listed in [variables].",
        )
