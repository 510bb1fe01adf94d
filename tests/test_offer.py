"""The pull requests in upstream/, against Manopt.jl and against the plugin."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import autograd.numpy as anp
import make_patches
import numpy as np
import proximal_gradient
import pymanopt
import pytest
from numpy.testing import assert_allclose
from pymanopt.manifolds import Sphere
from support import ROOT, SPD, differentiated

import pymanopt_prox
from pymanopt_prox import FrechetProblem, Hyperboloid, terms

UPSTREAM = ROOT / "upstream"
with np.load(ROOT / "tests/data/manopt_traces.npz") as file:
    TRACES = dict(file)

both = pytest.mark.parametrize(
    "package", [proximal_gradient, pymanopt_prox], ids=["offer", "plugin"]
)
every_trace = pytest.mark.parametrize(
    "name, kind",
    [
        (name, kind)
        for name in ("spd", "sphere", "sparse", "ball")
        for kind in ("constant", "backtracking")
    ],
)


def g_and_h(name):
    weight, anchor = (TRACES.get(f"{name}_{k}") for k in ("weight", "anchor"))
    if name == "spd":
        cone = SPD(2)
        g = differentiated(cone, lambda p: anp.linalg.slogdet(p)[1] ** 4)
        return g, terms.Distance(cone, anchor, weight)
    manifold = Sphere(6) if name == "sphere" else Hyperboloid(5)
    g = FrechetProblem(manifold, TRACES[f"{name}_points"])
    if name == "sphere":
        return g, terms.Distance(manifold, anchor, weight)
    if name == "sparse":
        return g, terms.L1Norm(manifold, weight)
    return g, terms.GeodesicBall(manifold, anchor, TRACES["ball_radius"])


def follow(package, name, kind, **options):
    g, h = g_and_h(name)
    rule = TRACES[f"{name}_{kind}_rule"]
    if kind == "constant":
        rule = rule[0]
    else:
        # Manopt.jl has neither the radius nor ζ of positive curvature.
        rule = package.BacktrackingStepSize(*rule, max_curvature=0)
    problem = package.ProximalProblem(g, lambda p: h(p), prox=h.prox)
    optimizer = package.ProximalGradient(rule, verbosity=0, **options)
    return optimizer.run(problem, initial_point=TRACES[f"{name}_start"])


@both
@every_trace
def test_the_first_iterates_are_those_of_manopt(package, name, kind):
    points, steps = (
        TRACES[f"{name}_{kind}_{k}"] for k in ("iterates", "steps")
    )
    # The step sizes of a run's last steps are decided by rounding.
    count = min(len(points), TRACES[f"{name}_{kind}_count"] - 2)
    options = {"max_iterations": count, "min_gradient_norm": 0}
    log = follow(package, name, kind, log_verbosity=1, **options).log
    assert_allclose(log["iterations"]["point"][1:], points[:count], atol=1e-11)
    assert_allclose(log["iterations"]["step_size"][1:], steps[:count])


@both
@every_trace
def test_the_final_point_is_that_of_manopt(package, name, kind):
    result = follow(package, name, kind, min_gradient_norm=1e-7)
    assert "min grad norm reached" in result.stopping_criterion
    assert_allclose(result.point, TRACES[f"{name}_{kind}_final"], atol=2e-7)


def test_one_program_runs_on_both(capsys):
    program = (UPSTREAM / "example.py").read_text("utf-8")
    loadings = []
    for package in ("proximal_gradient", "pymanopt_prox"):
        code = program.replace("from proximal_gradient", f"from {package}")
        exec(code, {"__name__": "__main__"})
        printed = capsys.readouterr().out
        assert "min grad norm reached" in printed
        loadings.append(printed.partition("Loadings:")[2])
    assert loadings[0] == loadings[1]
    numbers = np.array(re.findall(r"[\d.]+", loadings[0]), float)
    assert numbers[:3].min() > 0.5 and not numbers[3:].any()


def test_the_offer_is_small_and_stands_alone():
    text = (UPSTREAM / "proximal_gradient.py").read_text("utf-8")
    assert len(text.splitlines()) <= 450
    ast.parse(text, feature_version=(3, 8))
    imported = set(
        re.findall(r"(?m)^\s*(?:from|import) (\w+)(?:$|\.| imp| as)", text)
    )
    assert imported - sys.stdlib_module_names == {"numpy", "pymanopt"}


@pytest.mark.skipif(pymanopt.__version__ != "2.2.1", reason="Its faults")
def test_each_test_of_a_fix_fails_before_it_and_passes_after(tmp_path):
    def summary():
        command = [sys.executable, "-m", "pytest", "-q", "--tb=no", "fixes"]
        environment = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True
        )
        return done.stdout.decode().splitlines()[-1]

    shutil.copytree(UPSTREAM / "fixes", tmp_path / "fixes")
    assert "failed" in (before := summary()) and "passed" not in before
    package = tmp_path / "pymanopt"
    shutil.copytree(Path(pymanopt.__file__).parent, package)
    for name in make_patches.FIXES:
        make_patches.apply_fix(package, name)
    assert summary().startswith(f"{before.split()[0]} passed")
