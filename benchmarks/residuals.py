"""Optimality residuals from textbook formulas, apart from every solver.

Each is the distance from zero to the subdifferential of the cost.
"""

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.spatial.transform


def sphere_logs(point, others):
    others = np.atleast_2d(others)
    cosines = others @ point
    normals = others - np.outer(cosines, point)
    sines = np.linalg.norm(normals, axis=1)
    angles = np.arctan2(sines, cosines)
    return normals * (angles / np.maximum(sines, 1e-300))[:, None]


def minkowski(a, b):
    return (a * b)[..., :-1].sum(-1) - (a * b)[..., -1]


def hyperbolic_logs(point, others):
    others = np.atleast_2d(others)
    cosines = np.maximum(-minkowski(others, point), 1 + 1e-15)
    stretches = np.arccosh(cosines) / np.sqrt((cosines - 1) * (cosines + 1))
    return stretches[:, None] * (others - np.outer(cosines, point))


def hyperbolic_norm(vector):
    return np.sqrt(abs(minkowski(vector, vector)))


def spd_logs(point, others):
    """Return the logarithms in an orthonormal frame at the point."""
    values, vectors = scipy.linalg.eigh(point)
    root = vectors / np.sqrt(values)
    values, vectors = np.linalg.eigh(root.conj().T @ others @ root)
    scaled = vectors * np.log(values)[..., None, :]
    return scaled @ vectors.conj().swapaxes(-1, -2)


def with_distance(gradient, to_anchor, weight, norm=np.linalg.norm):
    """Add weight · dist(·, anchor) to a cost with this gradient."""
    distance = norm(to_anchor)
    if distance < 1e-14:
        return max(norm(gradient) - weight, 0)
    return norm(gradient - weight * to_anchor / distance)


def sphere_mean(point, points, anchor=None, weight=0.0):
    gradient = -sphere_logs(point, points).mean(0)
    if anchor is None:
        return np.linalg.norm(gradient)
    return with_distance(gradient, sphere_logs(point, anchor)[0], weight)


def hyperbolic_mean(point, points):
    return hyperbolic_norm(hyperbolic_logs(point, points).mean(0))


def sparse_mean(point, points, weight):
    # In the space coordinates, where the metric is I - s sᵀ / t².
    space, time = point[:-1], point[-1]
    gradient = -hyperbolic_logs(point, points).mean(0)[:-1]
    slope = gradient - space * (space @ gradient) / time**2
    slope += weight * (space / time + np.sign(space))
    free = space == 0
    slope[free] -= np.clip(slope[free], -weight, weight)
    return np.sqrt(slope @ slope + (space @ slope) ** 2)


def constrained_mean(point, points, center, radius):
    gradient = -hyperbolic_logs(point, points).mean(0)
    inward = hyperbolic_logs(point, center)[0]
    distance = hyperbolic_norm(inward)
    if distance > radius + 1e-12:
        return np.inf
    if distance > radius - 1e-12:
        gradient -= max(minkowski(gradient, inward), 0) / distance**2 * inward
    return hyperbolic_norm(gradient)


def spd_mean(point, points):
    return np.linalg.norm(spd_logs(point, points).mean(0))


def rotation_mean(point, points):
    turns = scipy.spatial.transform.Rotation.from_matrix(point.T @ points)
    return 2**0.5 * np.linalg.norm(turns.as_rotvec().mean(0))


def median(logs, weights=None, norm=np.linalg.norm):
    """Return the residual of Σ w dist, given the logarithms to the data."""
    weights = np.ones(len(logs)) if weights is None else np.asarray(weights)
    weights = weights / weights.sum()
    distances = np.array([norm(log) for log in logs])
    away = distances > 1e-13
    pull = np.tensordot(weights[away] / distances[away], logs[away], 1)
    return max(norm(pull) - weights[~away].sum(), 0)


def spd_median(point, points):
    return median(spd_logs(point, points))


def sparse_frame(point, gradient, weight, zero=0.0):
    """Return the residual of g + weight ‖X‖₁ on the Stiefel manifold.

    It is the least ‖gradient + subgradient - X Λ‖ over symmetric Λ, where
    entries up to ``zero`` count as zero.
    """
    r = point.shape[1]
    held = (abs(point) <= zero).ravel()
    weight = np.broadcast_to(weight, point.shape).ravel()
    slope = gradient.ravel() + weight * np.sign(point).ravel() * ~held
    normals = np.zeros((r * (r + 1) // 2, *point.shape))
    for normal, i, j in zip(normals, *np.triu_indices(r)):
        normal[:, i], normal[:, j] = point[:, j], point[:, i]
    normals = normals.reshape(len(normals), -1).T

    def excess(multipliers):
        rest = slope - normals @ multipliers
        return rest - held * np.clip(rest, -weight, weight)

    def jacobian(multipliers):
        return -normals * (~held | (excess(multipliers) != 0))[:, None]

    tolerances = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
    start = np.linalg.lstsq(normals[~held], slope[~held], rcond=1e-3)[0]
    fit = scipy.optimize.least_squares(excess, start, jacobian, **tolerances)
    return np.linalg.norm(fit.fun)
