"""Evaluating a model's equations by the names of its variables."""

import numpy as np
import pytest

from opcua_rdr.errors import InputError
from opcua_rdr.model import parse_model


def refusal(text):
    """The message with which a model is refused."""
    with pytest.raises(InputError) as caught:
        parse_model(text, "plant.toml")
    message = str(caught.value)
    assert message.startswith("plant.toml: ")
    return message


def point(model, values=None):
    """The guesses, with `values` in their place."""
    by_name = {variable.name: variable.guess for variable in model.variables} | (values or {})
    assert len(by_name) == len(model.variables)
    return np.array(list(by_name.values()), dtype=float)


def linearise(model, x):
    """The residuals and the dense Jacobian."""
    residuals, entries = model.equations.linearise(x)
    jacobian = model.equations.pattern.copy()
    jacobian.data = entries
    return residuals, jacobian.toarray()


def residuals(model, **values):
    found, _ = model.equations.linearise(point(model, values))
    return dict(zip(model.equations.names, found, strict=True))


def solve(model, known):
    """All variables by Newton's method, which fails unless the equations fix exactly the rest."""
    x = np.nan_to_num(point(model, known), nan=1.0)
    free = [index for index, each in enumerate(model.variables) if each.name not in known]
    for _ in range(20):
        found, jacobian = linearise(model, x)
        x[free] -= np.linalg.solve(jacobian[:, free], found)
    assert abs(linearise(model, x)[0]).max() < 1e-8
    return dict(zip(model.variable_names, x, strict=True))


def assert_derivatives_match_differences(model, x):
    _, jacobian = linearise(model, x)
    sizes = abs(jacobian * x).max(axis=1)
    for column, step in enumerate(np.diag(1e-6 * x)):
        difference = linearise(model, x + step)[0] - linearise(model, x - step)[0]
        assert (abs(difference / 2e-6 - jacobian[:, column] * x[column]) < 1e-6 * sizes).all()
