"""What is minimised, and the protocol by which a problem offers more."""

import abc
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import pymanopt
from pymanopt.manifolds.manifold import Manifold

from ._numerics import Point, Tangent
from .geometry import Geometry, geometry_of, identical
from .geometry.pickling import Packed
from .terms.base import FunctionTerm, Prox, Term, check_term, parts_of
from .terms.pieces import lenient_value

DISTANCE_ADVICE = (
    "Pymanopt's manifold.dist and manifold.log are plain NumPy, which no "
    "backend can differentiate. For distances, use FrechetProblem or the "
    "terms Distance and SquaredDistance"
)


class ProximalProblem(Packed):
    """The problem of minimising g + h, with g smooth and h given by its prox.

    Args:
        smooth: g as a ``pymanopt.Problem``. A bare manifold means g = 0.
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
            smooth = StructuredProblem(_Zero(geometry_of(smooth)))
        elif not isinstance(smooth, pymanopt.Problem):
            raise TypeError(
                "'smooth' must be a pymanopt.Problem or a manifold, got "
                f"{type(smooth).__name__}"
            )
        self.manifold = smooth.manifold
        self.smooth = smooth
        self._geometry = geometry_for(smooth)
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
        point = self._geometry.as_point(point, "point")
        value = float(self.nonsmooth(point))
        if value == math.inf:
            parts = parts_of(self.nonsmooth)
            value = lenient_value(parts, self._geometry, point)
        return float(self.smooth.cost(point)) + value

    def _refuse(self, *arguments: Any) -> NoReturn:
        raise TypeError(
            "A ProximalProblem has no gradient or Hessian, because h is not "
            "smooth. Run it with pymanopt_prox.ProximalGradient or "
            "AugmentedLagrangian, or give "
            "'problem.smooth' to this optimizer to leave h out"
        )

    euclidean_gradient = riemannian_gradient = _refuse
    euclidean_hessian = riemannian_hessian = preconditioner = _refuse


@dataclass
class Evaluation:
    """What one pass finds of g at a point.

    Attributes:
        cost: g.
        gradient: Its Riemannian gradient.
        stiffness: An estimate of the Hessian's mean eigenvalue, or zero.
        spread: A length over which g varies, or zero.
    """

    cost: float
    gradient: Tangent
    stiffness: float = 0.0
    spread: float = 0.0

    def gradient_error(self, resolution: float) -> float:
        """Estimate the gradient's rounding error, given the point's."""
        return 0.0


class Start(NamedTuple):
    """A first point, its evaluation if known, and the passes spent on it."""

    point: Point
    evaluation: Evaluation | None = None
    passes: int = 0


class OutOfTime(Exception):
    """A pass was given up at its deadline."""


class Structure(abc.ABC):
    """What a smooth part knows of itself, for any optimizer to use.

    Attributes:
        geometry: The geometry of its manifold.
    """

    geometry: Geometry

    @abc.abstractmethod
    def evaluate(self, point: Point, deadline: float = math.inf) -> Evaluation:
        """Return cost, gradient and curvature at a checked point.

        Raises:
            OutOfTime: If ``time.time()`` passes the deadline in a long pass.
        """

    def start(
        self, term: Term | None, deadline: float, max_passes: float
    ) -> Start | None:
        """Return a good first point for g + term, if one is known."""
        return None

    def preconditioner(self) -> Callable[[Point, Tangent], Tangent] | None:
        """Return a rough inverse of the Hessian, if one is known."""
        return None

    def summands(self) -> Iterable[Prox] | None:
        """Return the prox of each summand of g, if all have one."""
        return None


class StructuredProblem(pymanopt.Problem):
    """A ``pymanopt.Problem`` whose values come from a :class:`Structure`."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._last: tuple[Point, Evaluation] | None = None
        self._initialise()

    def _initialise(self) -> None:
        manifold = self._structure.geometry.manifold
        # The methods below take the place of this function.
        cost = pymanopt.function.numpy(manifold)(_never_called)
        preconditioner = self._structure.preconditioner()
        super().__init__(manifold, cost, preconditioner=preconditioner)

    def __getstate__(self) -> dict[str, Any]:
        # Leave out the closures that Pymanopt's constructor makes.
        theirs = vars(StructuredProblem(self._structure)).keys()
        state = {k: v for k, v in vars(self).items() if k not in theirs}
        return {**state, "_structure": self._structure, "_last": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._initialise()

    def _evaluate(self, point: Point) -> Evaluation:
        point = self._structure.geometry.as_point(point, "point")
        last = self._last
        if last is None or not identical(last[0], point):
            self._last = last = point, self._structure.evaluate(point)
        return last[1]

    def cost(self, point: Point) -> float:
        """Return the cost at a point."""
        return self._evaluate(point).cost

    def riemannian_gradient(self, point: Point) -> Tangent:
        """Return the gradient at a point."""
        # The product is a copy, which the caller may change.
        return 1.0 * self._evaluate(point).gradient

    def euclidean_gradient(self, *arguments: Any) -> NoReturn:
        raise NotImplementedError(
            f"{type(self).__name__} has only Riemannian derivatives"
        )

    euclidean_hessian = euclidean_gradient


class BareProblem(StructuredProblem):
    """The same for use within this package, which is quicker to build."""

    def _initialise(self) -> None:
        self.manifold = self._structure.geometry.manifold
        self.preconditioner = self._structure.preconditioner()


def _never_called(*arrays: Any) -> NoReturn:
    raise NotImplementedError


class _Zero(Structure):
    """The smooth part g = 0."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry

    def evaluate(self, point: Point, deadline: float = math.inf) -> Evaluation:
        return Evaluation(0.0, self.geometry.manifold.zero_vector(point))

    def summands(self) -> Iterable[Prox]:
        return ()


def structure_of(smooth: pymanopt.Problem) -> Structure | None:
    """Return what a smooth part offers beyond its cost and gradient."""
    return smooth._structure if isinstance(smooth, StructuredProblem) else None


def geometry_for(problem: ProximalProblem | pymanopt.Problem) -> Geometry:
    """Return the geometry of a problem's manifold."""
    if isinstance(problem, ProximalProblem):
        return problem._geometry
    structure = structure_of(problem)
    return structure.geometry if structure else geometry_of(problem.manifold)


def has_one_pass(smooth: pymanopt.Problem) -> bool:
    """Tell whether the structure's values hold, with nothing overridden."""
    return isinstance(smooth, StructuredProblem) and all(
        getattr(getattr(smooth, name), "__func__", None)
        is getattr(StructuredProblem, name)
        for name in ("cost", "riemannian_gradient")
    )


def summands_of(smooth: pymanopt.Problem) -> Iterable[Prox]:
    """Return the prox of each summand of a smooth part, or refuse it."""
    structure = structure_of(smooth)
    summands = structure.summands() if structure else None
    if summands is None:
        raise TypeError(
            "This optimizer needs the prox of every summand, so the smooth "
            "part of 'problem' must be a FrechetProblem or a bare manifold. "
            "For any other, use ProximalGradient, or AugmentedLagrangian for "
            "a sum of terms"
        )
    return summands
