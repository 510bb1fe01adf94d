"""A user's own functions, which the stored pickles name."""

import autograd.numpy as anp
import pymanopt
from pymanopt.manifolds import Euclidean


def cost(x):
    return anp.sum((x - anp.array([1.0, -2.0, 0.5])) ** 2)


@pymanopt.function.autograd(Euclidean(3))
def decorated_cost(x):
    return cost(x)


def corner(*parts):
    return anp.sum(parts[0][0] ** 2)


def penalty(x):
    return abs(x).sum()


def prox(x, step_size):
    return x - x.clip(-step_size, step_size)


def schedule(iteration):
    return 1 / (iteration + 1) ** 0.5


def shrink(x, step_size):
    """The prox of ``cost``."""
    target = anp.array([1.0, -2.0, 0.5])
    return (x + 2 * step_size * target) / (1 + 2 * step_size)
