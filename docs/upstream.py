"""Move the package into a copy of Pymanopt, and run the core tests there.

Usage: python docs/upstream.py FOLDER [PYTEST ARGUMENTS]
"""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pymanopt

import pymanopt_prox

ROOT = Path(__file__).resolve().parent.parent
PAGE = (ROOT / "docs" / "upstream.md").read_text("utf-8")
MOVES = dict(re.findall(r"^\| `(\S+)` \| `(\S+)` \|$", PAGE, re.MULTILINE))
# These test the distribution, not the code that moves.
NOT_CORE = ["backends", "test_api.py", "test_docs.py", "test_examples.py"]
NOT_CORE += [
    "test_install.py",
    "test_architecture.py",
    "released",
    "__pycache__",
]


def dotted(path):
    return path.removesuffix(".py").strip("/").replace("/", ".")


def new_name(name):
    """Return the new dotted name of a module or an object of the package."""
    inner = name.removeprefix("pymanopt_prox.")
    for old, new in MOVES.items():
        if f"{inner}.".startswith(f"{dotted(old)}."):
            return f"pymanopt.{dotted(new)}{inner.removeprefix(dotted(old))}"
    exported = getattr(pymanopt_prox, inner.rpartition(".")[2])
    return new_name(f"{exported.__module__}.{exported.__name__}")


def rewrite(path, package):
    """Return a file's text, with one absolute import for each name."""

    def replace(match):
        indent, module, names = match.groups()
        module = importlib.util.resolve_name(module, package)
        lines = []
        for name in re.findall(r"\w+", names):
            owner, _, new = new_name(f"{module}.{name}").rpartition(".")
            lines.append(f"{indent}from {owner} import {new} as {name}")
        return "\n".join(lines)

    pattern = r"^( *)from (\.[\w.]*|pymanopt_prox[\w.]*) import (\([^)]*\)|.*)"
    return re.sub(
        pattern, replace, path.read_text("utf-8"), flags=re.MULTILINE
    )


def move(folder):
    source, target = ROOT / "pymanopt_prox", folder / "pymanopt"
    shutil.copytree(Path(pymanopt.__file__).parent, target)
    for old, new in MOVES.items():
        files = (
            (source / old).rglob("*.py") if old[-1] == "/" else [source / old]
        )
        for file in files:
            moved = (
                target / new / file.relative_to(source / old)
                if old[-1] == "/"
                else target / new
            )
            moved.parent.mkdir(exist_ok=True, parents=True)
            package = ".".join(file.parent.relative_to(ROOT).parts)
            moved.write_text(rewrite(file, package), "utf-8")

    init = target / "__init__.py"
    first = "import pymanopt.function\nfrom .core.problem import Problem\n"
    init.write_text(first + init.read_text() + "from . import terms\n")
    for name in set(pymanopt_prox.__all__) - {
        "diagnostics",
        "terms",
        "theory",
    }:
        owner = new_name(name).rpartition(".")[0]
        home = target / owner.split(".")[1] / "__init__.py"
        with open(init if "core" in owner else home, "a") as file:
            file.write(f"from {owner} import {name}\n")

    for name in ("tests", "benchmarks", "examples/data"):
        ignore = shutil.ignore_patterns(*NOT_CORE)
        shutil.copytree(ROOT / name, folder / name, ignore=ignore)
        for file in (folder / name).rglob("*.py"):
            file.write_text(rewrite(file, None), "utf-8")
    shutil.copy(ROOT / "pyproject.toml", folder)
    # Nothing may reach the package under its old name.
    (folder / "pymanopt_prox.py").write_text("raise ImportError('moved')\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    move(folder)
    command = [sys.executable, "-m", "pytest", "-q", *sys.argv[2:]]
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    sys.exit(subprocess.call(command, cwd=folder, env=environment))
