"""The paper's theorems, as inequalities along real runs."""

import collections
import itertools
import math
from dataclasses import dataclass

import numpy as np
import problems
import pytest
from pymanopt.manifolds import Euclidean, Sphere
from support import SPD, near, random_point, smooth, solve

from pymanopt_prox import (
    BacktrackingStepSize,
    FrechetProblem,
    Hyperboloid,
    ProximalProblem,
    terms,
    theory,
)
from pymanopt_prox.geometry import geometry_of

# Costs are of order one, so this is what rounding does to an inequality.
ROUNDING = 1e-13
MANIFOLDS = {"SPD": SPD(2), "sphere": Sphere(4), "hyperboloid": Hyperboloid(3)}


@dataclass
class Case:
    """A problem with valid constants on the sublevel set of its start."""

    problem: ProximalProblem
    start: np.ndarray
    solution: np.ndarray
    smoothness: float
    convexity: float
    diameter: float
    max_gradient_norm: float
    term_range: float = 0.0


def mean_case(name, seed, weight=None):
    np.random.seed(seed)
    manifold = MANIFOLDS[name]
    radius = 0.6 if name == "sphere" else 1.5
    if weight is None:
        # A weak anchor gives a smooth minimum, a strong one a sharp minimum.
        weight = radius * [0.1, 0.3, 2.5][seed % 3]
    center = random_point(manifold)
    start, anchor, *points = (
        near(manifold, center, radius * np.random.uniform(0.5, 1))
        for _ in range(7)
    )
    g = FrechetProblem(manifold, points)
    problem = ProximalProblem(g, terms.Distance(manifold, anchor, weight))
    solution = solve(problem, min_gradient_norm=1e-13).point
    if name == "sphere":
        # As in the paper, the domain is the ball, which no step leaves.
        width = 2 * radius
        constants = 1.0, theory.zeta_2(width, 1), width, width, weight * width
        return Case(problem, start, solution, *constants)
    reach = math.sqrt(2 * (problem.cost(start) - problem.cost(solution)))
    smoothness = theory.frechet_smoothness(g, solution, reach)
    slope = manifold.norm(solution, g.riemannian_gradient(solution))
    constants = smoothness, 1.0, 2 * reach, slope + smoothness * reach
    return Case(problem, start, solution, *constants)


def log_det_case(seed):
    """Convex, but not strongly."""
    instance = problems.log_det(2, seed)
    problem, term = instance.problem, instance.problem.nonsmooth
    level = problem.cost(instance.start)
    return Case(
        problem,
        instance.start,
        problems.log_det_solution(term)[0],
        smoothness=24 * level**0.5,
        convexity=0.0,
        diameter=2 * level / term.weight,
        max_gradient_norm=4 * math.sqrt(2) * level**0.75,
    )


def case_of(name, seed):
    return log_det_case(seed) if name == "log det" else mean_case(name, seed)


def inequalities(case, backtrack, stretch=1.0, prox_factor=1.0):
    """Run the method, and yield (statement, smaller side, larger side).

    ``stretch`` and ``prox_factor`` spoil the step size and the prox, but not
    the bounds.
    """
    problem, smoothness = case.problem, case.smoothness
    g, h = problem.smooth, problem.nonsmooth
    geometry = geometry_of(problem.manifold)
    dist = geometry.dist
    low, high = theory.curvature_bounds(problem.manifold)
    sizes = {
        "term_range": case.term_range,
        "max_gradient_norm": case.max_gradient_norm,
    }
    delta, step_size = theory.best_delta(high, smoothness=smoothness, **sizes)
    zeta = theory.zeta_delta(delta, high)
    alpha, beta = theory.step_size_bounds(
        step_size * (4 if backtrack else 1),
        smoothness,
        contraction_factor=0.7 if backtrack else None,
        zeta_delta=zeta,
        lambda_delta=theory.lambda_delta(delta, high, **sizes),
    )
    log = solve(
        ProximalProblem(
            g, lambda p: h(p), prox=lambda p, t: h.prox(p, prox_factor * t)
        ),
        case.start,
        BacktrackingStepSize(4 * step_size, 0.7, 2.0, delta)
        if backtrack
        else stretch * step_size,
        max_iterations=25,
        min_gradient_norm=1e-5,
        log_verbosity=1,
    ).log["iterations"]
    gaps = np.array(log["cost"]) - problem.cost(case.solution)
    constants = {
        "alpha": alpha,
        "beta": beta,
        "smoothness": smoothness,
        "max_gradient_norm": case.max_gradient_norm,
        "min_curvature": low,
    }
    tau = theory.convex_tau(gaps[0], diameter=case.diameter, **constants)
    rate = theory.strongly_convex_rate(case.convexity, **constants)
    sigma = theory.sigma(
        min(alpha / smoothness * case.max_gradient_norm + case.diameter, 3.1),
        low,
        high,
    )

    for k, (q, new) in enumerate(itertools.pairwise(log["point"]), 1):
        step, gradient = log["step_size"][k], g.riemannian_gradient(q)
        z, length = geometry.exp(q, -step * gradient), dist(q, new)
        yield "step bounds", beta / smoothness, step
        yield "step bounds", step, alpha / smoothness
        decrease = zeta / (2 * step) * length**2
        slope = geometry.inner(q, gradient, geometry.log(q, new))
        yield "decrease of g", g.cost(new), g.cost(q) + slope + decrease
        yield "sufficient decrease", decrease, gaps[k - 1] - gaps[k]
        spread = theory.zeta_1(dist(q, z), low) * dist(q, case.solution) ** 2
        if step * gaps[k - 1] >= spread:
            yield "halving", gaps[k], gaps[k - 1] / 2
        else:
            yield "convex rate", gaps[k], theory.convex_rate(k, gaps[0], tau)
        bound = (smoothness + sigma / step) * length
        yield "subgradient", log["gradient_norm"][k], bound + ROUNDING / step
        if case.convexity:
            yield "linear values", gaps[k], rate * gaps[k - 1]
            square = case.convexity / 2 * dist(new, case.solution) ** 2
            yield "linear iterates", square, rate**k * gaps[0]
        if k <= 5:
            for p in (case.solution, case.start, q):
                yield from prox_grad(problem, p, q, z, new, step)

    for accuracy in (1e-1, 1e-4):
        # Each count bounds the steps for which the measure is still above.
        steps = np.sum(gaps > accuracy)
        yield "counts", steps, theory.convex_iterations(accuracy, gaps[0], tau)
        if case.convexity:
            count = theory.strongly_convex_iterations(accuracy, gaps[0], rate)
            yield "counts", steps, count
        steps = np.sum(np.array(log["gradient_norm"][1:]) > accuracy)
        yield (
            "counts",
            steps,
            theory.stationarity_iterations(
                accuracy,
                tau=tau,
                alpha=alpha,
                beta=beta,
                smoothness=smoothness,
                sigma=sigma,
                zeta_delta=zeta,
            ),
        )


def prox_grad(problem, p, q, z, new, step):
    """Both prox-grad inequalities and their corollary, times 2 λ."""
    g, geometry = problem.smooth, geometry_of(problem.manifold)
    low, high = theory.curvature_bounds(problem.manifold)
    dist = geometry.dist

    def diameter(*corners):
        return max(dist(*pair) for pair in itertools.combinations(corners, 2))

    slope = geometry.inner(q, g.riemannian_gradient(q), geometry.log(q, p))
    excess = g.cost(p) - g.cost(q) - slope
    gain = 2 * step * (problem.cost(p) - problem.cost(new) - excess)
    first = theory.zeta_2(diameter(q, z, new), high)
    second = theory.zeta_1(diameter(q, z, p), low)
    third = theory.zeta_2(diameter(new, z, p), high)
    pn, pq, qz = dist(p, new) ** 2, dist(p, q) ** 2, dist(q, z) ** 2
    zn, qn = dist(z, new) ** 2, dist(q, new) ** 2
    bound = pn - second * pq + (third - 1) * zn + (first - 1) * qz
    yield "prox-grad 1", bound, gain
    bound = third * pn - pq + (1 - second) * qz + (first - 1) * qn
    yield "prox-grad 2", bound, gain
    if high <= 0:
        bound = pn - (theory.zeta_1(dist(q, z), low) + 1) / 2 * pq
        bound -= (theory.zeta_1(dist(p, q), low) - 1) / 2 * qz
        yield "Hadamard corollary", bound, gain


def broken(statements):
    return {name for name, a, b in statements if not a <= b + ROUNDING}


NAMES = [*MANIFOLDS, "log det"]


@pytest.mark.parametrize("backtrack", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_the_theorems_hold(name, backtrack):
    statements = [
        statement
        for seed in range(9)
        for statement in inequalities(case_of(name, seed), backtrack)
    ]
    assert not broken(statements)
    seen = collections.Counter(statement[0] for statement in statements)
    assert seen["convex rate"] > 10
    assert seen["halving"] or name == "log det"


@pytest.mark.parametrize("name", MANIFOLDS)
def test_a_long_step_or_a_wrong_prox_breaks_them(name):
    cases = [case_of(name, seed) for seed in range(6)]
    long_step, wrong_prox = (
        set().union(*(broken(inequalities(c, False, **flaw)) for c in cases))
        for flaw in ({"stretch": 10.0}, {"prox_factor": 10.0})
    )
    both = {"sufficient decrease", "linear values", "prox-grad 1"}
    assert long_step >= both | {"step bounds", "decrease of g"}
    assert wrong_prox >= both | {"prox-grad 2"}
    if name == "sphere":
        # Here the constants are tight enough for every statement to break.
        everything = {s[0] for c in cases for s in inequalities(c, False)}
        assert everything == long_step | wrong_prox
    else:
        assert "Hadamard corollary" in long_step & wrong_prox


def special_case(name, seed, with_g, stretch=1.0, prox_factor=1.0):
    """Yield the bounds for gradient descent, or for the proximal point."""
    case = mean_case(name, seed, weight=0.0 if with_g else 1.0)
    manifold, h = case.problem.manifold, case.problem.nonsmooth
    problem, solution = case.problem.smooth, case.solution
    step_size = 1 / case.smoothness
    if not with_g:
        solution, step_size = h.anchor, 0.1
        problem = ProximalProblem(
            manifold,
            lambda p: h(p),
            prox=lambda p, t: h.prox(p, prox_factor * t),
        )
    result = solve(
        problem,
        case.start,
        stretch * step_size,
        max_iterations=40,
        log_verbosity=1,
    )
    gaps = np.array(result.log["iterations"]["cost"]) - problem.cost(solution)
    for k, gap in enumerate(gaps):
        arguments = k, manifold.dist(case.start, solution), step_size
        if with_g:
            low = theory.curvature_bounds(manifold)[0]
            bound = theory.gradient_descent_bound(
                *arguments, initial_gap=gaps[0], min_curvature=low
            )
        else:
            bound = theory.proximal_point_bound(*arguments)
        yield "special case", gap, bound


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", MANIFOLDS)
def test_the_two_special_cases(name, seed):
    assert not broken(special_case(name, seed, with_g=True))
    assert not broken(special_case(name, seed, with_g=False))
    assert broken(special_case(name, seed, with_g=True, stretch=10.0))
    assert broken(special_case(name, seed, with_g=False, prox_factor=0.1))


def test_the_printed_proximal_point_bound_is_false():
    line = Euclidean(1)
    problem = ProximalProblem(line, terms.L1Norm(line))
    gap = solve(problem, [100], 1.0, max_iterations=50).cost
    printed = 100 / (2 * 1.0 * 50)
    assert printed < gap == 50 <= theory.proximal_point_bound(50, 100, 1.0)


def test_the_printed_stationarity_count_is_false():
    """For x² / 2 from x = 1: L = σ = ζ_δ = 1, R = 2 and τ = λ / 8."""
    step_size, accuracy = 1e-3, 0.5
    problem = FrechetProblem(Euclidean(1), [[0]])
    result = solve(problem, [1], step_size, min_gradient_norm=accuracy)
    length = result.gradient_mapping_norm * step_size
    assert (1 + 1) * length < result.gradient_norm <= (1 + 1e3) * length
    printed = 2 * (1 + 1) / accuracy * math.sqrt(8 * 8)
    corrected = theory.stationarity_iterations(
        accuracy,
        tau=step_size / 8,
        alpha=step_size,
        beta=step_size,
        smoothness=1,
        sigma=1,
    )
    assert printed == 64 < result.iterations == 693 <= corrected


def test_the_printed_step_size_bound_is_false():
    """On the sphere with a small L, the radius test limits the step."""
    manifold, scale = Sphere(2), 1e-6
    g = FrechetProblem(manifold, [[1, 0]])
    problem = ProximalProblem(
        smooth(
            manifold,
            lambda p: scale * g.cost(p),
            riemannian_gradient=lambda p: scale * g.riemannian_gradient(p),
        ),
        terms.Distance(manifold, [1, 0]),
    )
    rule = BacktrackingStepSize(100.0)
    step_size = solve(problem, [0, 1], rule, max_iterations=1).step_size
    zeta = theory.zeta_delta(1, 1)
    longest = theory.lambda_delta(
        1, 1, term_range=np.pi / 2, max_gradient_norm=scale * np.pi / 2
    )
    printed = min(100 * scale, 0.5 * zeta, 0.5 * longest)
    _, beta = theory.step_size_bounds(
        100,
        scale,
        contraction_factor=0.5,
        zeta_delta=zeta,
        lambda_delta=longest,
    )
    assert beta / scale <= step_size < printed / scale
