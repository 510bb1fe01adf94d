"""The protocol by which a smooth part offers more than cost and gradient."""

import abc
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import pymanopt

from ._numerics import Array, Point, Tangent
from .geometry import Geometry, identical
from .problem import ZeroProblem
from .terms.base import Term
from .terms.summands import Prox


@dataclass
class Evaluation:
    """What one pass finds of g at a point.

    Attributes:
        cost: g.
        gradient: Its Riemannian gradient.
        curvature: An estimate of the Hessian's mean eigenvalue, or zero.
        scale: The summed norms of the gradients of g's summands, or zero.
    """

    cost: float
    gradient: Tangent
    curvature: float = 0.0
    scale: float = 0.0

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

    def copy_weights(self) -> Array | None:
        """Return the weight in g of the manifold's copies, if they differ."""
        return None

    def proxes(self) -> Iterable[Prox] | None:
        """Return the prox of each summand of g, if all have one."""
        return None


class StructuredProblem(pymanopt.Problem):
    """A ``pymanopt.Problem`` whose values come from a :class:`Structure`."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._last: tuple[Point, Evaluation] | None = None
        manifold = structure.geometry.manifold
        # The methods below take the place of this function.
        cost = pymanopt.function.numpy(manifold)(_never_called)
        super().__init__(manifold, cost)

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

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._last = None
        self.manifold = structure.geometry.manifold


def _never_called(*arrays: Any) -> NoReturn:
    raise NotImplementedError


def structure_of(smooth: pymanopt.Problem) -> Structure | None:
    """Return what a smooth part offers beyond its cost and gradient."""
    return smooth._structure if isinstance(smooth, StructuredProblem) else None


def has_one_pass(smooth: pymanopt.Problem) -> bool:
    """Tell whether the structure's values hold, with nothing overridden."""
    return isinstance(smooth, StructuredProblem) and all(
        getattr(getattr(smooth, name), "__func__", None)
        is getattr(StructuredProblem, name)
        for name in ("cost", "riemannian_gradient")
    )


def proxes_of(smooth: pymanopt.Problem) -> Iterable[Prox] | None:
    """Return the prox of each summand of a smooth part, if all have one."""
    if isinstance(smooth, ZeroProblem):
        return ()
    structure = structure_of(smooth)
    return structure.proxes() if structure else None
