"""The examples check their own answers; here they are run."""

import runpy
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from support import ROOT, lasso, solve

from pymanopt_prox.plotting import plot_convergence


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem
)
def test_example(path, tmp_path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert "Certificate" in capsys.readouterr().out
    assert path.name in (ROOT / "docs" / "examples.md").read_text("utf-8")
    for picture in tmp_path.glob("*.png"):
        assert (ROOT / "docs" / "figures" / picture.name).exists()


def test_reproduce_in_small(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["reproduce", "--small", "--output", "."])
    runpy.run_module("reproduce", run_name="__main__")
    assert capsys.readouterr().out.count("###") == 3
    assert len(list(tmp_path.glob("*.png"))) == 3


def test_plot_convergence():
    problem, solution = lasso()
    first, second = (
        solve(problem, np.ones(6), t, log_verbosity=1) for t in (0.5, 1)
    )
    optimum = problem.cost(solution)
    ax = plot_convergence(
        {"short": first, "long": second}, optimal_cost=optimum
    )
    assert [line.get_label() for line in ax.lines] == ["short", "long"]
    assert ax.get_yscale() == "log"
    assert ax.lines[0].get_xdata()[-1] == first.cost_evaluations
    assert ax.lines[0].get_ydata()[0] == problem.cost(np.ones(6)) - optimum
    assert len(plot_convergence(first).lines) == 1
    assert len(plot_convergence([first, second], ax=ax).lines) == 4
    with pytest.raises(ValueError, match="log_verbosity=1"):
        plot_convergence(solve(problem))


def test_plotting_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        plot_convergence(solve(lasso()[0], log_verbosity=1))
