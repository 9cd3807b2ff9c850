"""The sparse factorisation against dense linear algebra."""

import numpy as np
import pytest

from opcua_rdr.reconcile import ldl


def factorised(matrix):
    pattern = ldl.fill_pattern(len(matrix), *np.nonzero(np.tril(matrix)))
    columns = np.repeat(np.arange(len(matrix)), np.diff(pattern.starts))
    factor = matrix[pattern.rows, columns]
    ldl.factorise(pattern, factor)
    return pattern, columns, factor


def solve(matrix, right):
    pattern, _, factor = factorised(matrix)
    vector = right.copy()
    ldl.substitute_forward(pattern, factor, vector)
    ldl.substitute_back(pattern, factor, vector)
    return vector


def gram(rng, rank, size=30):
    rows = rng.normal(size=(rank, size)) * (rng.random((rank, size)) < 0.08)
    return rows.T @ rows


@pytest.mark.parametrize("size", [30, 120], ids=["short columns", "long ones too"])
@pytest.mark.parametrize("seed", range(10))
def test_solves_and_selected_entries_match_the_dense_inverse(seed, size):
    rng = np.random.default_rng(seed)
    matrix, right = gram(rng, 25, size) + np.eye(size), rng.normal(size=size)
    assert solve(matrix, right) == pytest.approx(np.linalg.solve(matrix, right))
    pattern, columns, factor = factorised(matrix)
    inverse = np.linalg.inv(matrix)[pattern.rows, columns]
    assert ldl.selected_inverse(pattern, factor) == pytest.approx(inverse, abs=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_a_singular_matrix_shows_its_rank_and_is_still_solved(seed):
    rng = np.random.default_rng(seed)
    matrix = gram(rng, 18)
    pattern, _, factor = factorised(matrix)
    assert np.count_nonzero(factor[pattern.starts[:-1]]) == np.linalg.matrix_rank(matrix)
    right = matrix @ rng.normal(size=30)
    assert matrix @ solve(matrix, right) == pytest.approx(right, abs=1e-7)
