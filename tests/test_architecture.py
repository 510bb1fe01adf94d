"""The rules of docs/architecture.md."""

import ast
import graphlib
import importlib.util
import re

import pytest
from support import ROOT

LAYERS = [
    "_numerics",
    "_linalg",
    "_containers",
    "_checks",
    "_warnings",
    "manifolds",
    "geometry",
    "_pickling",
    "terms",
    "problem",
    "structure",
    "optimizers",
    "averages",
]
OPTIMIZERS = """proximal_gradient augmented_lagrangian projected_gradient
cyclic_proximal_point""".split()
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in sorted((ROOT / "pymanopt_prox").rglob("*.py"))
}
every_module = pytest.mark.parametrize("module", FILES)


def nodes(module):
    return list(ast.walk(ast.parse(FILES[module].read_text("utf-8"))))


def imports(module):
    """Yield the module and the name of each import, wherever it stands."""
    is_package = FILES[module].name == "__init__.py"
    package = module if is_package else module.rpartition(".")[0]
    for node in nodes(module):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(relative, package)
            for alias in node.names:
                whole = f"{source}.{alias.name}"
                yield (whole, "") if whole in FILES else (source, alias.name)


def layer(module):
    name = [*module.split("."), ""][1]
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def test_there_is_no_import_circle():
    graph = {module: {s for s, _ in imports(module)} for module in FILES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= {*FILES}


@every_module
def test_imports_point_one_way(module):
    for source, name in imports(module):
        assert not source.startswith("pymanopt.autodiff")
        if source in FILES:
            assert layer(source) <= layer(module)
            assert not name.startswith("_")


def rank_in_optimizers(module):
    name = [*module.split("."), "augmented_lagrangian"][2]
    if name in ("stopping", "steps", "multipliers"):
        return ("stopping", "steps", "multipliers").index(name) + 1
    return 4 if name in OPTIMIZERS else 0


@pytest.mark.parametrize("module", [m for m in FILES if ".optimizers" in m])
def test_imports_inside_optimizers_point_one_way(module):
    for source, _ in imports(module):
        if source.startswith("pymanopt_prox.optimizers"):
            assert rank_in_optimizers(source) <= rank_in_optimizers(module)


def test_each_class_has_a_name_of_its_own():
    names = [
        node.name
        for module in FILES
        for node in nodes(module)
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    ]
    assert sorted(names) == sorted(set(names))


@every_module
def test_a_module_states_its_job_and_minds_its_own_attributes(module):
    tree, *_ = everything = nodes(module)
    assert ast.get_docstring(tree).splitlines()[0].endswith(".")
    attributes = [n for n in everything if isinstance(n, ast.Attribute)]
    own = {"_replace"}
    own |= {n.name for n in everything if isinstance(n, ast.FunctionDef)}
    own |= {n.id for n in everything if isinstance(n, ast.Name)}
    own |= {n.attr for n in attributes if ast.unparse(n.value) == "self"}
    foreign = {
        node.attr
        for node in attributes
        if re.match("_[a-z]", node.attr)
        and ast.unparse(node.value) not in ("super()", "cls")
    } - own
    # These two meet Pymanopt's own underscore attributes.
    assert not foreign or module.endswith((".attributes", "optimizers.run"))
