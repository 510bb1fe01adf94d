import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pymanopt import optimizers
from pymanopt.manifolds import PoincareBall
from pymanopt.tools import diagnostics

from pymanopt_prox.manifolds.hyperboloid import Hyperboloid

pytestmark = pytest.mark.parametrize("k", [1, 3])


@pytest.fixture(autouse=True)
def seed():
    np.random.seed(0)


def minkowski(a, b):
    return (a * b)[..., :-1].sum(-1) - (a * b)[..., -1]


def cosh_problem(manifold):
    """Average cosh²(dist) over data that are symmetric about a point."""
    center = manifold.random_point()
    vectors = [manifold.random_tangent_vector(center) for _ in range(3)]
    points = np.array(
        [manifold.exp(center, sign * v) for v in vectors for sign in (1, -1)]
    )

    @pymanopt.function.autograd(manifold)
    def cost(x):
        products = x * points
        return anp.mean((2 * products[..., -1] - anp.sum(products, -1)) ** 2)

    return pymanopt.Problem(manifold, cost), center


@pytest.mark.parametrize(
    "optimizer",
    [
        optimizers.SteepestDescent,
        optimizers.ConjugateGradient,
        optimizers.TrustRegions,
    ],
)
def test_pymanopt_optimizers_run(k, optimizer):
    manifold = Hyperboloid(4, k=k)
    problem, solution = cosh_problem(manifold)
    result = optimizer(verbosity=0).run(problem)
    assert manifold.dist(result.point, solution) < 1e-6


@pytest.fixture
def polyfit_with_scalar_residual(monkeypatch):
    """Let Pymanopt 2.2's checks run on NumPy 2.4, whatever the manifold.

    They assign polyfit's residual, an array of length one, to a scalar.
    """
    original = np.polyfit

    def polyfit(*arguments, full=False, **options):
        fit = original(*arguments, full=full, **options)
        return (fit[0], fit[1].sum(), *fit[2:]) if full else fit

    monkeypatch.setattr(np, "polyfit", polyfit)


@pytest.mark.usefixtures("polyfit_with_scalar_residual")
@pytest.mark.parametrize(
    ("check", "slope"),
    [(diagnostics.check_gradient, 2), (diagnostics.check_hessian, 3)],
)
def test_derivative_checks_show_the_right_slopes(k, check, slope, monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: None)
    manifold = Hyperboloid(4, k=k)
    problem, _ = cosh_problem(manifold)
    check(problem)
    steps, errors = pyplot.gca().lines[0].get_data()
    pyplot.close()
    # Rounding bends the curve below this range, and higher orders above.
    clear = (steps > 3e-4) & (steps < 5e-3)
    slopes = np.diff(np.log(errors[clear])) / np.diff(np.log(steps[clear]))
    assert np.median(slopes) == pytest.approx(slope, abs=0.05)


def test_transport_is_parallel(k):
    manifold = Hyperboloid(4, k=k)
    a, b = manifold.random_point(), manifold.random_point()
    u, v = (manifold.random_tangent_vector(a) for _ in range(2))
    moved_u, moved_v = (manifold.transport(a, b, w) for w in (u, v))
    assert_allclose(minkowski(moved_u, b), 0, atol=1e-13)
    assert manifold.inner_product(b, moved_u, moved_v) == pytest.approx(
        manifold.inner_product(a, u, v), abs=1e-13
    )
    # The closed form, which is accurate near the origin.
    turn = minkowski(b, u) / (1 - minkowski(a, b))
    assert_allclose(moved_u, u + turn[..., None] * (a + b), atol=1e-13)
    assert_allclose(manifold.transport(a, a, u), u, atol=1e-15)


def test_the_rest_of_the_manifold_interface(k):
    manifold = Hyperboloid(4, k=k)
    a, b = manifold.random_point(), manifold.random_point()
    assert manifold.dim == 4 * k
    assert a.shape == ((5,) if k == 1 else (k, 5))
    assert_allclose(minkowski(a, a), -1)
    assert manifold.norm(a, manifold.random_tangent_vector(a)) == (
        pytest.approx(1)
    )
    assert not manifold.zero_vector(a).any()
    assert_allclose(
        manifold.pair_mean(a, b), manifold.exp(a, manifold.log(a, b) / 2)
    )
    vector = np.random.normal(size=a.shape)
    normal = vector - manifold.projection(a, vector)
    assert_allclose(normal, -minkowski(a, vector)[..., None] * a)


def test_the_map_to_the_ball_is_an_isometry(k):
    manifold, ball = Hyperboloid(4, k=k), PoincareBall(4, k=k)
    points = np.array([manifold.random_point() for _ in range(2)])
    images = Hyperboloid.to_poincare(points)
    assert ball.dist(*images) == pytest.approx(manifold.dist(*points))
    assert_allclose(Hyperboloid.from_poincare(images), points, atol=1e-14)
    assert_allclose(Hyperboloid.to_poincare(points[0]), images[0])
    with pytest.raises(ValueError, match="time last"):
        Hyperboloid.to_poincare(np.roll(points, 1, axis=-1))
    with pytest.raises(ValueError, match="unit ball"):
        Hyperboloid.from_poincare(points)
    with pytest.raises(ValueError, match="'n'"):
        Hyperboloid(0, k=k)
