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
        pages: For each Sphinx page, its new headings and their modules.
    """

    title: str
    modules: str
    tests: str
    pages: dict[str, dict[str, str]]


SERIES = [
    Patch(
        "Add the hyperboloid model of hyperbolic space",
        "_checks _numerics manifolds.*",
        "test_hyperboloid",
        {"manifolds": {"Hyperboloid": "manifolds.hyperboloid"}},
    ),
    Patch(
        "Add the proximal gradient method",
        """problem terms terms.base terms.convex terms.coordinates
        terms.distance terms.group_norm terms.l1_* geometry geometry.arrays
        geometry.attributes geometry.base geometry.comparison geometry.flat
        geometry.generic geometry.hyperbolic geometry.lookup geometry.pickling
        geometry.positive_definite geometry.power geometry.product
        geometry.space_form geometry.sphere geometry.three geometry.whitening
        optimizers optimizers.proximal_gradient optimizers.result
        optimizers.running* optimizers.steps optimizers.steps.adaptive
        optimizers.steps.audit optimizers.steps.backtracking
        optimizers.steps.leash optimizers.steps.move*
        optimizers.steps.prescribed optimizers.steps.search
        optimizers.steps.step""",
        "test_first_steps",
        {
            "problem": {"Nonsmooth Problems": "problem", "Terms": "terms"},
            "optimizers": {"Proximal Methods": "optimizers"},
        },
    ),
    Patch(
        "Add quasi-Newton steps and momentum",
        """optimizers.steps.burst optimizers.steps.envelope
        optimizers.steps.factors optimizers.steps.linear
        optimizers.steps.memory optimizers.steps.momentum
        optimizers.steps.preconditioner optimizers.steps.quasi_newton""",
        "test_step_sizes",
        {"optimizers": {"Quasi-Newton Steps": "optimizers.steps.burst"}},
    ),
    Patch(
        "Add terms on coordinates, and sparsity on the Stiefel manifold",
        """terms.box terms.composed terms.foreign terms.maps terms.maximum
        terms.nuclear_norm terms.pieces terms.separable terms.spectral
        diagnostics geometry.embedded geometry.low_rank geometry.orthonormal
        geometry.rotations optimizers.steps.tangent""",
        "test_prox test_tangent test_quasi_newton",
        {
            "optimizers": {"Tangent Space Prox": "optimizers.steps.tangent"},
            "tools": {"Checking a Prox": "diagnostics"},
        },
    ),
    Patch(
        "Add means and medians",
        """averages* geometry.hessian geometry.polynomial_log geometry.stacks
        geometry.tensors optimizers.cyclic_proximal_point
        optimizers.projected_gradient plotting theory""",
        "test_starts test_baselines test_geometry test_failures",
        {
            "problem": {"Means and Medians": "averages"},
            "tools": {"Theory": "theory", "Plotting": "plotting"},
        },
    ),
    Patch(
        "Add the augmented Lagrangian method",
        """optimizers.augmented_lagrangian optimizers.multipliers*
        geometry.differences terms.total_variation""",
        "test_augmented_lagrangian test_composed test_total_variation",
        {"optimizers": {"Multipliers": "optimizers.multipliers.penalties"}},
    ),
]
