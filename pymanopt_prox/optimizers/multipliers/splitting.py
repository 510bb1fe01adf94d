"""Which summands of h stay in the subproblem, and which get a multiplier."""

import bisect
import contextlib
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._numerics import Array, Point, Tangent
from ...geometry.embedded import embedded
from ...geometry.flat import is_flat
from ...terms.base import Term, summands_of, terms_of
from ...terms.box import Equality
from ...terms.composed import Composed, Constraint
from ...terms.convex import Convex, Joint
from ...terms.edge_map import EdgeMap
from ...terms.summands import (
    Relaxed,
    Summand,
    joint_of,
    without_concave_parts,
)
from ..operators import has_operator
from ..tangent_prox import NoSolution, TangentProx
from .penalties import Penalty, penalty_of

# Only so many summands are tried in pairs, since a sum may have thousands.
_MAX_PAIRED = 30
# The indices of the summands that make up each summand of the subproblem.
Groups = list[tuple[int, ...]]
# Multipliers by the index of their summand, each with its name for an error.
Given = dict[int, tuple[Any, str]]


class Split:
    """The summands of h, and which of them stay in the subproblem.

    Args:
        terms: The terms that the user wrote.
        members: The summands of each, without their concave parts.
        groups: Those that stay in.
        concave: Those parts.
        is_deferred: Whether more will be left in once the run has converged.

    Attributes:
        summands: All of them, in the order written.
        kept: One summand for each group.
        indices: Those of the others, which get a multiplier.
    """

    def __init__(
        self,
        terms: list[Term],
        members: list[list[Summand]],
        groups: Groups,
        concave: list[Summand],
        is_deferred: bool = False,
    ) -> None:
        self._terms, self._lists, self._groups = terms, members, groups
        self.concave, self.is_deferred = concave, is_deferred
        self.summands = summands = [s for own in members for s in own]
        self.kept = [_join(summands, group) for group in groups]
        self.indices = sorted(set(range(len(summands))).difference(*groups))
        ends = itertools.accumulate(map(len, members), initial=0)
        self._members = [range(*two) for two in itertools.pairwise(ends)]

    @classmethod
    def first(cls, term: Term | None) -> "Split":
        """Return the split that a run begins with.

        A set on orthonormal columns is far from convex, and would hold the run
        at its first support. It is split until the run has converged.
        """
        terms = [] if term is None else terms_of(term)
        pairs = [without_concave_parts(summands_of(own)) for own in terms]
        members = [own for own, _ in pairs]
        concave = [part for _, own in pairs for part in own]
        summands = [summand for own in members for summand in own]
        groups = _choose(summands)
        early = [
            group
            for group in groups
            if len(summands) == len(group)
            or not _traps(_join(summands, group))
        ]
        return cls(terms, members, early, concave, early != groups)

    def leaving_in(self, groups: Groups) -> "Split":
        """Return another split of the same terms."""
        return Split(self._terms, self._lists, groups, self.concave)

    def final(self) -> "Split":
        """Return the split that leaves in all it can."""
        return self.leaving_in(_choose(self.summands))

    def has_trap(self) -> bool:
        """Tell whether a set with a multiplier has many supports to pick."""
        return any(_traps(self.summands[index]) for index in self.indices)

    def name(self, index: int) -> str:
        """Name the term that a summand belongs to."""
        owner = bisect.bisect(self._members, index, key=lambda own: own.stop)
        return f"summand {owner} ({type(self._terms[owner]).__name__})"

    def penalties(self, point: Point, given: Given) -> list[Penalty]:
        """Return one for each summand that is split off."""
        penalties = []
        for index in self.indices:
            penalty = penalty_of(self.summands[index])
            if index in given:
                own = penalty.summand.own(point)
                multiplier = penalty.check_multiplier(own, *given[index])
                penalty = penalty.updated(own, multiplier)
            penalties.append(penalty)
        return penalties

    def is_feasible(self, point: Point) -> bool:
        """Tell whether a point is in every set, up to the usual slack."""
        return all(s.relax(s.own(point)).is_inside for s in self.summands)

    def measure(self, point: Point) -> tuple[float, list[Relaxed]]:
        """Return h with sets as zero, and how far each summand is violated."""
        found = [
            # Its own formula is more accurate than the norms of its map.
            Relaxed(summand.value(summand.own(point)))
            if isinstance(summand.map, EdgeMap)
            else summand.relax(summand.own(point))
            for summand in self.summands
        ]
        return sum(own.value for own in found), found

    def given(self, multipliers: Sequence[Any] | None) -> Given:
        """Return the user's multiplier of each summand, and its name."""
        if multipliers is None:
            return {}
        count = len(self._terms)
        if (
            not isinstance(multipliers, list | tuple)
            or len(multipliers) != count
        ):
            raise ValueError(
                f"'initial_multipliers' must be a list of {count}: one entry "
                "for each summand"
            )
        found = {}
        for index, (term, members) in enumerate(
            zip(self._terms, self._members)
        ):
            maps = [self.summands[member].map for member in members]
            if isinstance(term, Composed) and (
                len(maps) != 1 or (maps[0] and maps[0].is_chained)
            ):
                continue
            given = multipliers[index]
            entries = [given] if len(members) == 1 else given
            for member, entry in zip(
                members, () if given is None else entries
            ):
                if entry is not None:
                    found[member] = entry, f"initial_multipliers[{index}]"
        return found

    def report(self, point: Point, found: dict[int, Any]) -> list[Any]:
        """Return the multiplier of each term, given those of the summands."""
        entries: list[Any] = []
        for term, members in zip(self._terms, self._members):
            own: Any = [found.get(member) for member in members]
            if isinstance(term, Composed | Constraint):
                maps = (self.summands[member].function() for member in members)
                shares = (f.report(point, y) for f, y in zip(maps, own))
                entries.append(np.asarray(sum(shares)))
            else:
                entries.append(own[0] if len(own) == 1 else own)
        return entries

    def subgradients(
        self, point: Point, gradient: Tangent, step_size: float
    ) -> dict[int, Array]:
        """Return the multipliers of the convex summands that were left in.

        They are the subgradients that a short step finds against the gradient
        of all the rest.
        """
        found = {}
        for group, whole in zip(self._groups, self.kept):
            if not (
                whole.convex
                and (whole.convex.is_convex or is_flat(whole.geometry))
            ):
                continue
            array, size = _argument(
                whole,
                whole.convex,
                whole.own(point),
                whole.own(gradient),
                step_size,
            )
            stages = [array, whole.convex.prox(array, size)]
            if isinstance(whole.convex, Joint):
                stages.insert(1, whole.convex.middle(array, size))
            for index, (before, after) in zip(
                group, itertools.pairwise(stages)
            ):
                found[index] = (before - after) / size
        return found


def _choose(summands: list[Summand]) -> Groups:
    """Return the summands to leave in, whose zeros and bounds are exact.

    Each factor of a product may have its own.
    """
    rivals: dict[int | None, list[int]] = {}
    for index, summand in enumerate(summands):
        if has_operator([summand]):
            rivals.setdefault(summand.factor, []).append(index)
    groups = [rivals[None]] if None in rivals else rivals.values()
    return [_best(summands, group) for group in groups]


def _best(summands: list[Summand], rivals: list[int]) -> tuple[int, ...]:
    """Prefer two with a joint prox, then a set, then zeros."""

    def rank(group: tuple[int, ...]) -> tuple[int, int, bool]:
        own = [summands[index] for index in group]
        is_convex = all(s.convex and s.convex.is_convex for s in own)
        return len(own), sum(bool(s.is_set) for s in own), is_convex

    convex = [i for i in rivals if summands[i].convex][:_MAX_PAIRED]
    pairs = [
        (i, j)
        for i, j in itertools.permutations(convex, 2)
        if (joint := joint_of(summands[i], summands[j]))
        and has_operator([joint])
    ]
    return max([*pairs, *((index,) for index in rivals)], key=rank)


def _join(summands: list[Summand], group: tuple[int, ...]) -> Summand:
    own = [summands[index] for index in group]
    return (len(own) == 2 and joint_of(*own)) or own[0]


def _traps(summand: Summand) -> bool:
    ambient = None if summand.prox else embedded(summand.geometry)
    return bool(
        summand.is_set is not False
        and summand.convex
        and summand.convex.is_entrywise
        and not isinstance(summand.convex, Equality)
        and ambient
        and ambient.has_orthonormal_columns
    )


def _argument(
    summand: Summand,
    convex: Convex,
    point: Array,
    gradient: Array,
    size: float,
) -> tuple[Array, float]:
    """Return the argument of the prox in a short step, and its λ."""
    ambient = embedded(summand.geometry)
    if ambient is None:
        return point - size * gradient, size
    if ambient.changes_metric:
        size *= ambient.extent(point) ** 2
    target = point - size * ambient.gradient_from_native(point, gradient)
    with contextlib.suppress(NoSolution):
        solver, zero = TangentProx(ambient, convex), 0 * ambient.excess(point)
        return solver.solve(point, target, size, zero).argument, size
    return point, size
