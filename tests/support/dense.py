"""A flow network as the dense matrices of the textbooks, to check the sparse code against."""

import numpy as np


def network(model):
    """The balances A, the true flows, and the readings' covariance. Each flow has one meter."""
    balances = np.zeros((len(model.balances), len(model.sensors)))
    for row, balance in zip(balances, model.balances, strict=True):
        row[list(balance.inflows)], row[list(balance.outflows)] = 1, -1
    sigma = np.array([sensor.sigma for sensor in model.sensors])
    correlation = np.eye(len(sigma))
    for each in model.correlations:
        correlation[each.sensors] = correlation[each.sensors[::-1]] = each.coefficient
    flows = np.array([variable.guess for variable in model.variables])
    return balances, flows, correlation * np.outer(sigma, sigma)


def draw(model, samples, seed):
    _, flows, covariance = network(model)
    return np.random.default_rng(seed).multivariate_normal(flows, covariance, samples)
