"""What each patch for Pymanopt holds, and where its files go."""

from typing import NamedTuple

# The first prefix that fits a module tells its new name.
MOVES = {
    "pymanopt_prox.optimizers": "pymanopt.optimizers.proximal",
    "pymanopt_prox.problem": "pymanopt.core.proximal_problem",
    "pymanopt_prox._checks": "pymanopt.tools._checks",
    "pymanopt_prox._numerics": "pymanopt.tools._numerics",
    "pymanopt_prox.theory": "pymanopt.tools.theory",
    "pymanopt_prox.diagnostics": "pymanopt.tools.prox_diagnostics",
    "pymanopt_prox.plotting": "pymanopt.tools.plotting",
    "pymanopt_prox": "pymanopt",
}
# Tests that need these stay here, so Pymanopt gains no dependency.
FOREIGN = ["dask", "hypothesis", "mpmath", "pandas", "pyproximal", "sklearn"]


class Patch(NamedTuple):
    """A patch; its title is a heading of upstream.md, with its text below.

    Attributes:
        modules: Patterns for the modules that it is the first to bring.
        tests: The files of tests that it brings.
        pages: For each Sphinx page, its new headings and what they show.
        names: For modules of earlier patches, what waits for this one.
        words: Sentences of docstrings with one of these wait for it too.
    """

    title: str
    modules: str
    tests: str
    pages: dict[str, dict[str, str]]
    names: dict[str, str] = {}
    words: str = ""


SERIES = [
    Patch(
        "Add the hyperboloid model of hyperbolic space",
        "_checks _numerics manifolds.*",
        "test_hyperboloid",
        {"manifolds": {"Hyperboloid": "Hyperboloid"}},
    ),
    Patch(
        "Add the proximal gradient method",
        """problem terms terms.base terms.distance geometry geometry.attributes
        geometry.base geometry.generic geometry.lists geometry.lookup
        optimizers optimizers.proximal_gradient optimizers.result
        optimizers.running optimizers.running.failures
        optimizers.running.iterate optimizers.running.objective
        optimizers.running.rounding optimizers.running.run
        optimizers.running.start optimizers.running.table
        optimizers.running.tolerance optimizers.steps
        optimizers.steps.adaptive optimizers.steps.move*
        optimizers.steps.prescribed optimizers.steps.search
        optimizers.steps.step""",
        "test_first_steps",
        {
            "problem": {
                "Nonsmooth Problems": "ProximalProblem",
                "Terms": """terms.Term terms.Distance terms.SquaredDistance
                terms.GeodesicBall""",
            },
            "optimizers": {
                "Proximal Gradient Method": """ProximalGradient
                AdaptiveStepSize ProximalResult"""
            },
        },
    ),
    Patch(
        "Give the proximal methods an accurate geometry",
        """geometry.arrays geometry.flat geometry.hyperbolic
        geometry.positive_definite geometry.power geometry.product
        geometry.space_form geometry.sphere geometry.three
        geometry.whitening optimizers.steps.leash""",
        "",
        {"manifolds": {"Accurate Geometry": "geometry.base.Geometry"}},
        {
            "geometry.lookup": "family_of geodesic_geometry _GEOMETRIES",
            "terms.base": "_families _domain",
            "test_first_steps": "test_close_points_are_told_apart",
        },
    ),
    Patch(
        "Add the l1 norm, backtracking and the proximal point method",
        """geometry.comparison optimizers.steps.backtracking terms.convex
        terms.coordinates terms.group_norm terms.l1_*""",
        "",
        {
            "problem": {"Sparsity": "terms.L1Norm terms.GroupNorm"},
            "optimizers": {"Backtracking": "BacktrackingStepSize"},
        },
        {
            "problem": "Evaluation OutOfTime Start Structure",
            "optimizers.running.objective": "advise deadline",
            "optimizers.running.run": "require_start",
            "test_first_steps": "test_proximal_points_land_on_a_kink",
        },
        "bare",
    ),
    Patch(
        "Make the verdict of a proximal run free of units",
        """geometry.pickling optimizers.running.gauge
        optimizers.running.gradient_check optimizers.running.progress
        optimizers.steps.audit""",
        "test_tolerance",
        {
            "optimizers": {
                "Default Tolerance": "optimizers.running.tolerance.Tolerance"
            }
        },
        {"optimizers.running.tolerance": "adapt settle"},
        "tighter tightens loosens",
    ),
    Patch(
        "Add quasi-Newton steps and momentum",
        """optimizers.steps.burst optimizers.steps.envelope
        optimizers.steps.factors optimizers.steps.linear
        optimizers.steps.memory optimizers.steps.momentum
        optimizers.steps.preconditioner optimizers.steps.quasi_newton""",
        "test_step_sizes",
        {"optimizers": {"Quasi-Newton Steps": "optimizers.steps.burst"}},
        {"optimizers.proximal_gradient": "acceleration"},
    ),
    Patch(
        "Add terms on coordinates, and sparsity on the Stiefel manifold",
        """terms.box terms.composed terms.foreign terms.maps terms.maximum
        terms.nuclear_norm terms.pieces terms.separable terms.spectral
        diagnostics geometry.embedded geometry.low_rank geometry.orthonormal
        geometry.rotations geometry.hessian optimizers.steps.tangent""",
        "test_prox test_tangent test_quasi_newton",
        {
            "problem": {
                "More Terms": """terms.Box terms.NonNegative terms.NuclearNorm
                terms.Maximum terms.Separable terms.Composed terms.Constraint
                terms.EigenvalueBounds terms.ConditionNumberBound
                terms.LogEigenvalueL1"""
            },
            "optimizers": {"Tangent Space Prox": "optimizers.steps.tangent"},
            "tools": {"Checking a Prox": "diagnostics.check_prox"},
        },
        {
            "optimizers.result": "constraint_violation",
            "optimizers.running.run": "violation give_up_outside",
            "optimizers.steps.movers": "ProductMover",
            "terms.base": "Sum __add__ __radd__",
        },
        "ManPG 2e-7 sum",
    ),
    Patch(
        "Add means and medians",
        """averages* geometry.polynomial_log geometry.stacks
        geometry.tensors optimizers.cyclic_proximal_point
        optimizers.projected_gradient plotting theory""",
        "test_starts test_baselines test_geometry test_failures test_quick",
        {
            "problem": {
                "Means and Medians": """frechet_mean geometric_median
                FrechetProblem"""
            },
            "optimizers": {
                "Other Proximal Methods": """CyclicProximalPoint
                ProjectedGradient"""
            },
            "tools": {"Theory": "theory", "Plotting": "plotting"},
        },
        {"geometry.base": "Fan"},
        "data",
    ),
    Patch(
        "Add the augmented Lagrangian method",
        """optimizers.augmented_lagrangian optimizers.multipliers*
        geometry.differences terms.total_variation""",
        "test_augmented_lagrangian test_composed test_total_variation",
        {
            "problem": {"Total Variation": "terms.TotalVariation"},
            "optimizers": {"Augmented Lagrangian": "AugmentedLagrangian"},
        },
        {
            "optimizers.result": "multipliers",
            "optimizers.running.run": "multipliers",
        },
    ),
]
