"""The problem of minimising a smooth plus a nonsmooth function."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import pymanopt
from pymanopt.manifolds.manifold import Manifold

from ._containers import has_single, in_single
from ._numerics import Point, Tangent
from ._pickling import Picklable, pack, unpack
from .geometry import geometry_of
from .terms.base import FunctionTerm, Term, check_term, summands_of
from .terms.summands import lenient_value


class ProximalProblem(Picklable):
    """The problem of minimising g + h, with g smooth and h given by its prox.

    Args:
        smooth: g as a ``pymanopt.Problem``. A bare manifold means g = 0.
        nonsmooth: h as a :class:`~pymanopt_prox.terms.Term`, a list of terms
            to add up, or a function of the point, plain or decorated by a
            Pymanopt backend.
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
        nonsmooth: Term | Sequence[Term] | Callable[..., float],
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
        if isinstance(nonsmooth, list | tuple):
            nonsmooth = _total(nonsmooth, self.manifold)
        if not isinstance(nonsmooth, Term):
            nonsmooth = FunctionTerm(self.manifold, nonsmooth, prox)
        elif prox is not None:
            raise TypeError(
                "'prox' cannot be given with a term, which has one"
            )
        self.nonsmooth = check_term(nonsmooth, self.manifold, "nonsmooth")

    def cost(self, point: Point) -> float:
        """Return g + h at a point.

        A point within 2e-7 of a set counts as inside, since a sum of sets is
        met only to a tolerance.
        """
        is_single = has_single(point)
        point = geometry_of(self.manifold).as_point(point, "point")
        value = float(self.nonsmooth(point))
        if value == math.inf:
            value = lenient_value(summands_of(self.nonsmooth), point)
        try:
            return float(self.smooth.cost(point)) + value
        except Exception:
            if not is_single:
                raise
        # A model of PyTorch, for one, refuses double precision.
        return float(self.smooth.cost(in_single(point))) + value

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds the arguments, in place of private classes.
        state = super().__getstate__()
        if isinstance(self.smooth, ZeroProblem):
            state["smooth"] = self.manifold
        if isinstance(self.nonsmooth, FunctionTerm):
            function, prox = self.nonsmooth.given()
            state["nonsmooth"] = pack(function, self.manifold), prox
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        vars(self).pop("_geometry", None)  # Version 0.2.0 stored it.
        if isinstance(self.smooth, Manifold):
            self.smooth = ZeroProblem(self.smooth)
        if isinstance(pair := state["nonsmooth"], tuple):
            function = unpack(pair[0], self.manifold)
            self.nonsmooth = FunctionTerm(self.manifold, function, pair[1])

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise TypeError(
            "A ProximalProblem has no gradient or Hessian, because h is not "
            "smooth. Run it with a proximal optimizer such as "
            "ProximalGradient, or give 'problem.smooth' to this optimizer to "
            "leave h out"
        )

    euclidean_gradient = riemannian_gradient = _refuse
    euclidean_hessian = riemannian_hessian = preconditioner = _refuse


class ZeroProblem(pymanopt.Problem):
    """The smooth part g = 0."""

    def __init__(self, manifold: Manifold) -> None:
        zero = pymanopt.function.numpy(manifold)(lambda *arrays: 0.0)
        super().__init__(manifold, zero)

    def riemannian_gradient(self, point: Point) -> Tangent:
        """Return the zero vector."""
        return self.manifold.zero_vector(point)

    def __reduce__(self) -> Any:
        return ZeroProblem, (self.manifold,)


def g_and_h(problem: Any) -> tuple[pymanopt.Problem, Term | None]:
    """Return the parts of what an optimizer was given."""
    if isinstance(problem, ProximalProblem):
        return problem.smooth, problem.nonsmooth
    if not isinstance(problem, pymanopt.Problem):
        raise TypeError(
            "'problem' must be a ProximalProblem or a pymanopt.Problem, "
            f"got {type(problem).__name__}"
        )
    return problem, None


def _total(terms: Sequence[Term], manifold: Manifold) -> Term:
    if not terms:
        raise ValueError("'nonsmooth' is an empty list: leave it out")
    first, *others = (
        check_term(term, manifold, f"nonsmooth[{index}]")
        for index, term in enumerate(terms)
    )
    return sum(others, first)
