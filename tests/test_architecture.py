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
    "_checks",
    "_containers",
    "_warnings",
    "manifolds",
    "geometry",
    "terms",
    "problem",
    "structure",
    "optimizers",
    "averages",
]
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


@pytest.mark.parametrize("module", [m for m in FILES if ".optimizers" in m])
def test_optimizers_name_no_average(module):
    code = re.sub('".*"', "", FILES[module].read_text("utf-8"))
    assert not re.findall("(?i)fr[eé]chet|_median|average|pivot|sample", code)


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
    assert not foreign or module.endswith((".attributes", ".core.run"))
