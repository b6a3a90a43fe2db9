"""Slow and obvious twins of the kernels."""

import numpy as np


def pairwise(rows, centers):
    return np.square(rows.astype(float)[:, None] - centers[None]).sum(axis=2)


def trimmed(distances, weights, budget):
    """The cost and the cutoff, from spending the budget on the farthest rows first."""
    cost, cutoff = 0.0, None
    for distance, weight in sorted(zip(distances, weights, strict=True), reverse=True):
        spent = min(weight, budget)
        budget -= spent
        cost += (weight - spent) * distance
        if cutoff is None and spent < weight:
            cutoff = distance
    return cost, cutoff


def penalised_cost(points, centers, penalty):
    distances = pairwise(points.rows, centers).min(axis=1) + points.spreads
    return points.weights @ np.minimum(distances, penalty)


def cost_at(points, center):
    return points.weights @ (pairwise(points.rows, center[None])[:, 0] + points.spreads)


def ward(points, count):
    """The centroids that are left after always merging the pair that adds the least cost."""
    centers, weights = list(points.rows), list(points.weights)
    while len(centers) > count:
        prices = pairwise(np.array(centers), np.array(centers)) / np.add.outer(
            *[1 / np.array(weights)] * 2
        )
        np.fill_diagonal(prices, np.inf)
        a, b = sorted(divmod(prices.argmin(), len(centers)))
        centers[a] = np.average([centers[a], centers.pop(b)], 0, [weights[a], weights[b]])
        weights[a] += weights.pop(b)
    return np.array(centers)
