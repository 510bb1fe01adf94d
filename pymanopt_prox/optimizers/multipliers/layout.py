"""Which pieces of h are kept whole, and which get a multiplier."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._numerics import Point, Tangent
from ...terms.base import Parts, parts_of, summands_of
from ...terms.composed import Composed, Constraint
from ...terms.pieces import Relaxed, pieces_of, relax
from ..running.failures import NoSolution
from ..running.objective import Objective
from ..steps.movers import mover_for
from . import keeping
from .checking import check_piece
from .penalties import Penalty, State, penalty_of


class Layout:
    """Takes h from an objective, which is left to evaluate g.

    Attributes:
        kept: The term that the inner solver takes whole, if any.
        penalties: One for each other piece, by its index.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._whole = objective.term
        term, geometry = objective.nonsmooth, objective.geometry
        self._summands = [] if term is None else summands_of(term)
        self._pieces, self._owners = [], []
        for index, summand in enumerate(self._summands):
            pieces = list(pieces_of(parts_of(summand), geometry))
            self._pieces += pieces
            self._owners += [index] * len(pieces)
        self.penalties: dict[int, Penalty] = {}
        self._keep(*keeping.choose(self._pieces, geometry))
        objective.use_term(None)

    def _keep(self, term: Parts | None, indices: list[int]) -> None:
        self.kept = term
        for index, piece in enumerate(self._pieces):
            if index not in indices and index not in self.penalties:
                self.penalties[index] = penalty_of(piece, self._objective.call)

    def split_all(self) -> None:
        """Keep nothing whole."""
        self._keep(None, [])

    def name(self, piece: int) -> str:
        """Name the summand that a piece belongs to."""
        index = self._owners[piece]
        return f"summand {index} ({type(self._summands[index]).__name__})"

    def enter(self, point: Point) -> Point:
        """Check all functions at the start, and bring it into the kept set."""
        objective = self._objective
        if self.kept:
            mover = mover_for(objective, objective.geometry, self.kept)
            try:
                point = mover.enter(point)
            except NoSolution:
                self.split_all()
        for index, piece in enumerate(self._pieces):
            check_piece(piece, point, self.name(index))
        return point

    def measure(self, point: Point) -> tuple[float, list[Relaxed]]:
        """Return h with sets as zero, and how far each piece is violated."""
        found = [relax(piece, point) for piece in self._pieces]
        value = math.inf
        if not any(piece.violation for piece in found):
            value = self._whole.value(point)
        if value == math.inf:
            value = sum(piece.value for piece in found)
        return value, found

    def _members(self) -> list[list[int]]:
        members: list[list[int]] = [[] for _ in self._summands]
        for index, owner in enumerate(self._owners):
            members[owner].append(index)
        return members

    def warm_start(self, point: Point, multipliers: Sequence[Any]) -> None:
        """Hand the user's multipliers to the penalties."""
        count = len(self._summands)
        if (
            not isinstance(multipliers, list | tuple)
            or len(multipliers) != count
        ):
            raise ValueError(
                f"'initial_multipliers' must be a list of {count}: one entry "
                "for each summand"
            )
        for index, members in enumerate(self._members()):
            given = multipliers[index]
            if self._is_public(index) and not self._is_plain(members):
                continue
            entries = [given] if len(members) == 1 else given or []
            for member, entry in zip(members, entries):
                if entry is not None and member in self.penalties:
                    own = self._pieces[member].own(point)
                    name = f"initial_multipliers[{index}]"
                    self.penalties[member].warm_start(own, entry, name)

    def _is_public(self, summand: int) -> bool:
        return isinstance(self._summands[summand], Composed | Constraint)

    def _is_plain(self, members: list[int]) -> bool:
        """Tell whether a summand's multiplier is that of its one piece."""
        split = self._pieces[members[0]].split
        return len(members) == 1 and not (split and split.map.is_chained)

    def multipliers(
        self,
        point: Point,
        states: list[State],
        gradient: Tangent,
        step_size: float,
    ) -> list[Any]:
        """Return one entry for each summand.

        Args:
            point: The iterate.
            states: The penalties there.
            gradient: That of g and all penalties.
            step_size: A short one, to find the subgradient of a kept piece.
        """
        found = {i: s.multiplier for i, s in zip(self.penalties, states)}
        entries = []
        for summand, members in enumerate(self._members()):
            if not self._is_public(summand):
                own = [found.get(member) for member in members]
                entries.append(own[0] if len(own) == 1 else own)
                continue
            total: Any = 0.0
            for member in members:
                piece = self._pieces[member]
                assert piece.split
                if member not in found:
                    found[member] = 0 * point
                    with contextlib.suppress(NoSolution):
                        found[member] = keeping.subgradient(
                            piece, point, gradient, step_size
                        )
                total = total + piece.split.map.report(point, found[member])
            entries.append(np.asarray(total))
        return entries
