import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import PoincareBall


@pytest.mark.parametrize("length", [0.0, 1e-12, 1e-9])
def test_close_points(length):
    # Over so short a way, the metric is a constant multiple of the flat one.
    ball, point = PoincareBall(2), np.array([0.5, 0.0])
    chord = np.array([0.0, length])
    assert_allclose(ball.dist(point, point + chord), 8 / 3 * length)
    assert_allclose(ball.log(point, point + chord), chord, atol=1e-8 * length)


def test_one_copy_rests_while_another_moves():
    ball, point = PoincareBall(2, k=2), np.array([[0.5, 0.1], [-0.2, 0.6]])
    vector = np.array([[0.0, 0.0], [0.7, -0.4]])
    end = np.array([point[0], ball.exp(point, vector)[1]])
    assert_allclose(ball.log(point, end), vector)
    assert_allclose(ball.dist(point, end), ball.norm(point, vector))
