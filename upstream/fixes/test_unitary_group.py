import numpy as np
from numpy.testing import assert_allclose
from pymanopt.manifolds import UnitaryGroup


def test_projection_keeps_every_tangent_vector():
    group, point = UnitaryGroup(2), np.array([[0.6, 0.8j], [0.8j, 0.6]])
    vector = np.array([[1j, 2 + 3j], [-2 + 3j, -4j]])
    normal = np.array([[1, 5j], [-5j, 2]])
    assert_allclose(group.projection(point, point @ (vector + normal)), vector)
