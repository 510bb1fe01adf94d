import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Oblique, Sphere


@pytest.mark.parametrize("manifold", [Sphere(2, 1), Oblique(2, 1)], ids=str)
def test_distances_and_logarithms_at_every_angle(manifold):
    east = np.array([[1.0], [0.0]])
    for angle in (0.0, 1e-12, 1e-9, 1e-6, 1.0, np.pi - 1e-9):
        other = np.array([[np.cos(angle)], [np.sin(angle)]])
        assert_allclose(manifold.dist(east, other), angle, rtol=1e-14)
        assert_allclose(manifold.log(east, other), [[0], [angle]], rtol=1e-6)


def test_columns_that_round_to_a_norm_above_one():
    point = np.full((3, 2), np.nextafter(3**-0.5, 1))
    assert not Oblique(3, 2).log(point, point).any()
