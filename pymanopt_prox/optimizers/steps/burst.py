"""A burst of quasi-Newton moves toward a zero of the plain step.

The method is PANOC (Stella, Themelis, Sopasakis and Patrinos, 2017): L-BFGS
on the plain step V, with a search on the envelope between V and the
quasi-Newton direction. With h = 0 it is L-BFGS on g.
"""

import collections
import math

from ..._numerics import EPSILON, Array
from ..running.failures import BREAKDOWNS
from ..running.iterate import Iterate
from ..running.run import Run
from .envelope import Envelope, Node
from .leash import Leash
from .memory import Lore, Memory
from .moves import Move
from .preconditioner import Preconditioner
from .step import Step

_SUFFICIENT_DECREASE = 1e-4
# A move is compared with the highest of this many recent values.
_RECENT = 3
# A burst ends after this many moves that set no record.
_PATIENCE = 10
# The least share of its curvature that the model keeps along a move (Powell).
_DAMPING = 0.2


class Bursts:
    """Runs bursts, and keeps what they have learnt of the curvature.

    Attributes:
        envelope: Builds the nodes, with its own λ.
    """

    def __init__(
        self,
        run: Run,
        envelope: Envelope,
        preconditioner: Preconditioner,
        leash: Leash,
        lore: Lore,
    ) -> None:
        self.envelope = envelope
        self._run = run
        self._objective = run.objective
        self._geometry = run.objective.geometry
        self._preconditioner = preconditioner
        self._leash = leash
        self._aim = 0.8
        if lore.memory is None:
            lore.memory = Memory(envelope.size)
        self._memory = lore.memory
        self._lore = lore

    def forget(self) -> None:
        """Start the model anew."""
        self._memory.clear()
        self._lore.scale = 0.0

    def run(self, origin: Iterate, length: int) -> tuple[Node, Node | None]:
        """Make up to ``length`` moves, and return the last two nodes."""
        envelope, run = self.envelope, self._run
        node, previous = envelope.first_node(origin), None
        recent: collections.deque[float] = collections.deque(maxlen=_RECENT)
        failures, idle, best = 0, 0, node
        for _ in range(length):
            unit = self._geometry.unit(node.iterate.point)
            # A first move shows the scale, on which the tolerance depends.
            if previous and node.norm * unit < self._aim * run.tolerance.value:
                # If the closing step falls short, the next burst goes further.
                self._aim /= 2
                break
            if not (node.norm and self._can_go_on(node)):
                break
            recent.append(node.value)
            if found := self._search(node, max(recent) - node.value):
                previous, (node, step, part) = node, found
                if not self._learn(previous, node, step, part):
                    break
                node = envelope.settled(node)
                factors = self._preconditioner.factors
                if factors and factors.is_stale_after(step):
                    break
                idle += 1
                noise = self._objective.rounding.noise(node.iterate)
                if node.value < best.value - noise or node.norm < best.norm:
                    idle, best = 0, node
                if idle > _PATIENCE + len(self._memory) // 2:
                    break
                continue
            if not self._can_go_on(node):
                break
            failures += 1
            if not len(self._memory):
                if not node.aim:
                    break
                envelope.step_size /= 4
                node = envelope.node(node.iterate)
            self.forget()
            if failures > 2:
                break
        return node, previous

    def _can_go_on(self, node: Node) -> bool:
        """Tell whether one more trial leaves room for the closing step."""
        return self._run.can_spare(1 if node.aim else 0)

    def _direction(self, node: Node) -> Array:
        envelope, preconditioner = self.envelope, self._preconditioner
        iterate, free = node.iterate, node.free
        scale = self._lore.scale or preconditioner.first_scale(
            iterate, envelope.step_size
        )

        def initial(vector: Array) -> Array:
            if free is None:
                return scale * preconditioner.apply(iterate, vector, None)
            # Where h holds a coordinate, the plain step is exact.
            kept = free * vector
            image = scale * preconditioner.apply(iterate, kept, free)
            return image + envelope.step_sizes() * (vector - kept)

        return -self._memory.apply(node.residual, initial, envelope.products)

    def _search(
        self, node: Node, slack: float
    ) -> tuple[Node, Array, float] | None:
        """Return a lower node, the step to it, and its part of the whole."""
        envelope, geometry = self.envelope, self._geometry
        point = node.iterate.point
        step = direction = self._direction(node)
        slope = envelope.products(node.residual, direction)
        if not slope < 0:
            return None
        length, part = math.sqrt(abs(envelope.products(step, step))), 1.0
        if self._leash.may_hold(length):
            vector = geometry.from_coordinates(point, step)
            part = min(self._leash.longest(point, vector), 1.0)
        for trial in range(12):
            if part < 1:
                step = part * direction
                if node.aim:
                    step -= (1 - part) * envelope.step_sizes() * node.residual
            if node.aim:
                step = node.aim.confine(step)
            try:
                bound = slack + _SUFFICIENT_DECREASE * part * slope
                new, change = self._try(node, step, bound, trial == 2)
                if new:
                    return new, step, part
                # The minimiser of a parabola through both ends.
                share = part * slope / (part * slope - change) / 2
                part *= min(max(share, 0.1), 0.5)
            except BREAKDOWNS:
                self._objective.broke_down = True
                part /= 10
            shortest = envelope.step_size * node.norm / 30 if node.aim else 0.0
            if part * length < shortest or not self._can_go_on(node):
                break
        return None

    def _try(
        self, node: Node, step: Array, bound: float, doubt: bool
    ) -> tuple[Node | None, float]:
        """Return the new node, if the change is within a bound, and that."""
        envelope, objective = self.envelope, self._objective
        point = self._geometry.follow(node.iterate.point, step)
        iterate = objective.evaluate_smooth(point, objective.resolution(point))
        new = envelope.node(iterate) if node.aim else None
        change = (new.value if new else iterate.cost) - node.value
        if doubt and change > bound:
            # Completing a step audits it, for noise and for a wrong gradient.
            origin, geometry = node.iterate, self._geometry
            vector = geometry.lift(origin.point, point)
            move = Move(geometry, origin, envelope.step_size, vector, point)
            Step(objective, move, iterate).complete()
        noise = objective.rounding.noise(node.iterate)
        if abs(change) <= noise + 16 * EPSILON * abs(node.value):
            # The slopes at both ends tell what the values cannot.
            new = new or envelope.node(iterate)
            change = envelope.products(step, node.residual + new.residual) / 2
        if change <= bound:
            return new or envelope.node(iterate), change
        return None, change

    def _learn(self, old: Node, new: Node, step: Array, part: float) -> bool:
        """Update the model, unless the move was mostly rounding."""
        products = self.envelope.products
        square = abs(products(step, step))
        grain = self._objective.rounding.coarseness * new.iterate.resolution
        # On a product, a small factor may still gain from such a move.
        if square <= (0.0 if self._preconditioner.factors else 4 * grain) ** 2:
            return False
        change = new.residual - old.residual
        curvature = products(step, change)
        self._run.tolerance.gauge.note(math.sqrt(square), curvature / square)
        self._leash.note(curvature, new.norm < old.norm)
        self.envelope.note_move(old, new, step)
        expected = -products(step, old.residual)
        if part == 1 and curvature < _DAMPING * expected:
            share = (1 - _DAMPING) * expected / (expected - curvature)
            change = share * change - (1 - share) * old.residual
            curvature = _DAMPING * expected
        if curvature > 0:
            self._memory.add(step, change, curvature, products)
            self._rescale(new, step, change, square)
        return True

    def _rescale(
        self, node: Node, step: Array, change: Array, square: float
    ) -> None:
        """Fit the size of the first guess at the inverse Hessian."""
        products, preconditioner = self.envelope.products, self._preconditioner
        if node.free is not None:
            change = node.free * change
        curvature = products(step, change)
        size = products(
            change, preconditioner.apply(node.iterate, change, node.free)
        )
        if not (size > 0 and curvature > 0):
            return
        self._lore.scale = curvature / size
        # Pairs that span the space correct a bold guess faster than a timid.
        if len(self._memory) >= len(step) and preconditioner.is_identity():
            self._lore.scale = math.sqrt(square / size)
