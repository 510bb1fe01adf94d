import numpy as np
from numpy.testing import assert_allclose
from pymanopt.manifolds import ComplexCircle

ANGLES = np.array([0.0, 1e-9, 0.5, -3.0])


def test_exp_turns_each_entry():
    point = np.full(4, np.exp(0.3j))
    end = ComplexCircle(4).exp(point, 1j * ANGLES * point)
    assert_allclose(end, np.exp(1j * (0.3 + ANGLES)), rtol=1e-14)


def test_log_and_dist_at_every_angle():
    circle, point = ComplexCircle(1), np.array([1j])
    for angle in (*ANGLES, np.pi):
        other = point * np.exp(1j * angle)
        assert_allclose(circle.log(point, other), 1j * angle * point, 1e-14)
        assert_allclose(circle.dist(point, other), abs(angle), 1e-14)
