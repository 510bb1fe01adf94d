"""The composite problem g + h."""

from collections.abc import Callable
from typing import Any, NoReturn

import pymanopt
from pymanopt.manifolds.manifold import Manifold

from ._numerics import Point, Tangent
from .geometry import geometry_of
from .terms.base import FunctionTerm, Term, check_term


class ProximalProblem:
    """The problem of minimising g + h, with g smooth and h given by its prox.

    Args:
        smooth: g as a ``pymanopt.Problem``, or a bare manifold for g = 0.
        nonsmooth: h as a :class:`~pymanopt_prox.terms.Term`, or as a function
            of the point, plain or decorated by a Pymanopt backend.
        prox: If h is a function, its proximal map ``prox(point, step_size)``:
            the q that minimises h(q) + dist(point, q)² / (2 step_size).

    Attributes:
        manifold: The manifold to minimise over.
        smooth: g, always as a ``pymanopt.Problem``.
        nonsmooth: h, always as a term.
    """

    def __init__(
        self,
        smooth: pymanopt.Problem | Manifold,
        nonsmooth: Term | Callable[..., float],
        *,
        prox: Callable[[Point, float], Point] | None = None,
    ) -> None:
        if isinstance(smooth, Manifold):
            smooth = ZeroProblem(smooth)
        elif not isinstance(smooth, pymanopt.Problem):
            raise TypeError(
                "'smooth' must be a pymanopt.Problem or a manifold, got "
                f"{type(smooth).__name__}"
            )
        self.manifold = smooth.manifold
        self.smooth = smooth
        self._geometry = geometry_of(self.manifold)
        if not isinstance(nonsmooth, Term):
            nonsmooth = FunctionTerm(self.manifold, nonsmooth, prox)
        elif prox is not None:
            raise TypeError(
                "'prox' cannot be given with a term, which has one"
            )
        self.nonsmooth = check_term(nonsmooth, self.manifold, "nonsmooth")

    def cost(self, point: Point) -> float:
        """Return g + h at a point."""
        point = self._geometry.as_point(point, "point")
        return float(self.smooth.cost(point)) + float(self.nonsmooth(point))

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise TypeError(
            "A ProximalProblem has no gradient or Hessian, because h is not "
            "smooth. Run it with pymanopt_prox.ProximalGradient, or give "
            "'problem.smooth' to this optimizer to leave h out"
        )

    euclidean_gradient = riemannian_gradient = _refuse
    euclidean_hessian = riemannian_hessian = preconditioner = _refuse


class ZeroProblem(pymanopt.Problem):
    """The smooth part g = 0 (private)."""

    def __init__(self, manifold: Manifold) -> None:
        zero = pymanopt.function.numpy(manifold)(lambda *arrays: 0.0)
        super().__init__(manifold, zero)

    def riemannian_gradient(self, point: Point) -> Tangent:
        return self.manifold.zero_vector(point)
