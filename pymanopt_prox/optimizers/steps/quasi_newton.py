"""When to take quasi-Newton moves, and how to end them on a plain step."""

import contextlib

from ..running.failures import BREAKDOWNS, NoSolution
from ..running.iterate import Iterate
from .adaptive import AdaptiveSearch
from .burst import Bursts
from .envelope import Envelope, Node
from .memory import Lore
from .moves import Move
from .preconditioner import Preconditioner
from .search import Search
from .step import Step

# Plain steps are slow if, after this many, the last five gained less than
# two digits.
_PATIENCE = 10
_SHORT_BURST, _LONGEST_BURST = 8, 128


class QuasiNewtonSearch(Search):
    """Turns from the default rule's steps to bursts of quasi-Newton moves.

    The moves may leave the domain of h. So each burst ends with a plain step,
    which has exact zeros and a certificate, and counts only if that lowers
    the cost. Bursts grow longer as the run goes on.

    Args:
        plain: Takes the first steps, and any for which a burst fails.
        eager: Whether to begin with bursts.
        lore: What runs on a similar problem have learnt, and this one adds to.
    """

    def __init__(
        self, plain: Search, *, eager: bool, lore: Lore | None = None
    ) -> None:
        super().__init__(plain.run, plain.mover)
        assert isinstance(plain, AdaptiveSearch)
        self._plain = plain
        self._preconditioner = Preconditioner(self.objective)
        self._eager = eager or self._preconditioner.is_given
        self.restart()
        if lore:
            self._lore, self._length = lore, _LONGEST_BURST

    def restart(self) -> None:
        self._plain.restart()
        self._bursts: Bursts | None = None
        self._lore = Lore()
        self._mappings: list[float] = []
        self._step_sizes: list[float] = []
        self._length = 1 if self._eager else _SHORT_BURST
        if self.mover.lands_slowly:
            self._length = 4 * _SHORT_BURST
        self._pause = self._failures = 0

    def step(self, origin: Iterate) -> Step:
        if self._pause:
            self._pause -= 1
        elif self._bursts or self._is_due():
            with contextlib.suppress(*BREAKDOWNS):
                if step := self._burst(origin):
                    return step
            self._recover()
        step = self._plain.step(origin)
        self._mappings.append(step.distance / step.step_size)
        steepness = max(abs(step.curvature() or 0.0), 1 / step.step_size)
        self._step_sizes.append(1 / steepness)
        return step

    def _is_due(self) -> bool:
        mappings = self._mappings
        if self.mover.lands_slowly or self._lore.step_size:
            return True
        if self._eager:
            return bool(mappings)
        return len(mappings) >= _PATIENCE and mappings[-1] > mappings[-6] / 100

    def _recover(self) -> None:
        """Fall back on plain steps, for longer after each failure."""
        self._pause, self._failures = 2**self._failures, self._failures + 1
        self._bursts, self._length = None, _SHORT_BURST
        self._lore.forget()
        self._plain.restart()
        self.mover.use_shares(None)

    def _burst(self, origin: Iterate) -> Step | None:
        if not self._bursts:
            envelope = Envelope(self.objective, self.mover, origin)
            envelope.step_size = self._lore.step_size or min(
                self._step_sizes[-5:] or [envelope.first_step_size(origin)]
            )
            self._bursts = Bursts(
                self.run,
                envelope,
                self._preconditioner,
                self._plain.leash,
                self._lore,
            )
            self._preconditioner.forget()
        bursts, factors = self._bursts, self._preconditioner.factors
        if factors and factors.measure(origin):
            bursts.forget()
            bursts.envelope.use_scales(factors)
        self.run.check_step_size(bursts.envelope.step_size)
        node, previous = bursts.run(origin, self._length)
        self._length = min(4 * self._length, _LONGEST_BURST)
        self._lore.step_size = bursts.envelope.step_size
        if node.aim:
            return self._plain_end(bursts, origin, node)
        return previous and self._smooth_end(origin, previous, node)

    def _plain_end(
        self, bursts: Bursts, origin: Iterate, node: Node
    ) -> Step | None:
        objective, envelope = self.objective, bursts.envelope
        ceiling = origin.cost + objective.rounding.noise(origin)
        for _ in range(5):
            assert node.aim
            try:
                step = Step(objective, node.aim.land())
            except NoSolution:
                node, _ = bursts.run(node.iterate, _SHORT_BURST)
                continue
            with contextlib.suppress(*BREAKDOWNS):
                if step.evaluate().cost <= ceiling:
                    step.complete()
                    envelope.note_step(step.curvature())
                    return step
            envelope.step_size /= 4
            node = envelope.node(node.iterate)
        return None

    def _smooth_end(
        self, origin: Iterate, previous: Node, node: Node
    ) -> Step | None:
        """Return the last move as a step; with h = 0 it has a certificate."""
        geometry, start = self.objective.geometry, previous.iterate
        if node.value > origin.cost + self.objective.rounding.noise(origin):
            return None
        vector = geometry.lift(start.point, node.iterate.point)
        # The λ of a gradient step of the same length.
        step_size = geometry.norm(start.point, vector) / start.gradient_norm
        if not step_size > 0:
            return None
        move = Move(geometry, start, step_size, vector, node.iterate.point)
        step = Step(self.objective, move, node.iterate)
        step.complete()
        return step
