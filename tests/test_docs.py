"""The code in the docs runs, and the table of terms is true."""

import inspect
import itertools
import math
import re
import warnings

import numpy as np
import pymanopt
import pytest
from matplotlib import pyplot
from pymanopt import manifolds
from support import MANIFOLDS, ROOT, code_of, near, random_point

from pymanopt_prox import Hyperboloid, terms
from pymanopt_prox.geometry import geometry_of

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if code_of(page)],
    ids=lambda page: page.stem,
)
def test_the_code_runs(page):
    assert "assert " in code_of(page)
    with warnings.catch_warnings():
        if page.stem == "upstream":
            if pymanopt.__version__ != "2.2.1":
                pytest.skip("The faults are those of Pymanopt 2.2.1")
            warnings.simplefilter("ignore")
        exec(compile(code_of(page), page.name, "exec"), {})
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text("utf-8")):
        assert (page.parent / link).exists()


TERMS = (ROOT / "docs" / "terms.md").read_text("utf-8")
ROWS = {
    name.strip("`"): cells
    for line in TERMS.partition("\n## ")[0].splitlines()
    if line.startswith("| `")
    for name, *cells in [line.strip("| ").split(" | ")]
}
every_row = pytest.mark.parametrize("name", ROWS)


def build(name, manifold):
    """Return a term, and the arguments that it was built with."""
    anchor, kind = random_point(manifold), getattr(terms, name)
    factors = getattr(manifold, "manifolds", [])
    values = {
        "anchor": anchor,
        "center": anchor,
        "weight": 0.7,
        "radius": 2.0,
        "lower": 0.8,
        "upper": 2.5,
        "bound": 2.0,
        "count": 2,
        "terms": [terms.Distance(m, m.random_point()) for m in factors],
    }
    names = inspect.signature(kind).parameters.keys() & values.keys()
    arguments = {name: values[name] for name in names}
    if name == "Cardinality" and isinstance(manifold, manifolds.Oblique):
        arguments["axis"] = 0
    return kind(manifold, **arguments), arguments


def listed(name):
    column = ROWS[name][1]
    return [
        manifold
        for key, manifold in MANIFOLDS.items()
        if column == "any"
        or f"`{type(manifold).__name__}`" in column
        or ("k > 1" in column and key.endswith(" k"))
    ]


def gap(a, b):
    return abs(a - b)


def test_the_table_has_every_term():
    cells = " ".join(re.findall(r"(?m)^\| `[^|]*", TERMS))
    assert {*re.findall(r"\w+", cells), "Term"} == set(terms.__all__)


@every_row
def test_the_manifolds_column(name):
    for manifold in MANIFOLDS.values():
        if manifold in listed(name):
            assert build(name, manifold)[0].manifold is manifold
        else:
            with pytest.raises(TypeError, match=r"works on|no joint prox"):
                build(name, manifold)[0].prox(random_point(manifold), 1.0)


@every_row
def test_the_formula_column(name):
    for manifold in listed(name):
        term, arguments = build(name, manifold)
        geometry = geometry_of(manifold)
        dist, split = geometry.dist, np.ravel
        if name == "TotalVariation" and hasattr(geometry, "factor"):
            dist, split = geometry.factor.dist, geometry.split
        elif name == "TotalVariation":
            if np.ndim(random_point(manifold)) > 1:
                continue  # The formula's neighbours lie along one axis.
            dist = gap
        words = {
            **{
                word: getattr(np, word)
                for word in ("sum", "min", "max", "log")
            },
            "eig": np.linalg.eigvalsh,
            "cond": np.linalg.cond,
            "dist": dist,
            "neighbours": lambda p, split=split: itertools.pairwise(split(p)),
        }
        for _ in range(5):
            p = point = near(manifold, random_point(manifold), 0.5)
            if name == "L1Norm" and isinstance(
                manifold, manifolds.PoincareBall
            ):
                p = Hyperboloid.from_poincare(point)
            value = eval(
                ROWS[name][0].strip("`"), {**words, **arguments, "p": p}
            )
            if isinstance(value, bool | np.bool_):
                value = 0 if value else math.inf
            assert term(point) == pytest.approx(value)


def looks_convex(term, trials):
    manifold = term.manifold
    for _ in range(trials):
        ends = [near(manifold, random_point(manifold), 1.0) for _ in range(2)]
        ends = [
            end if term(end) < math.inf else term.prox(end, 1) for end in ends
        ]
        middle = geometry_of(manifold).segment(*ends)[1](0.5)
        if term(middle) > sum(map(term, ends)) / 2 + 1e-12:
            return False
    return True


@every_row
def test_the_convex_column(name):
    claim = ROWS[name][2]
    if claim == "if its parts are":
        flat = manifolds.Product([manifolds.Euclidean(2), Hyperboloid(2)])
        assert looks_convex(build(name, flat)[0], 20)
        return
    if claim == "no":
        assert not looks_convex(build(name, manifolds.Euclidean(5))[0], 200)
        return
    for manifold in listed(name):
        bounds = geometry_of(manifold).curvature_bounds
        # The circle is flat, but its geodesics wrap around.
        simple = not isinstance(manifold, manifolds.ComplexCircle)
        if claim == "yes" or (simple and bounds and bounds[1] <= 0):
            assert looks_convex(build(name, manifold)[0], 5)
    if claim != "yes":
        assert claim == "if κ ≤ 0"
        assert not looks_convex(build(name, manifolds.Oblique(2, 2))[0], 200)
