"""Write the core as two patches to Pymanopt, and check each.

Usage: python tools/upstream.py SDIST FOLDER LINTERS

SDIST is Pymanopt's source distribution, and LINTERS the folder with its
pinned black, isort and flake8. This Python must be able to run its tests and
build its pages.
"""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tarfile
import textwrap
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGE = ROOT / "pymanopt_prox"
HYPERBOLOID = """_checks.py _numerics.py manifolds/hyperboloid.py
manifolds/lorentz.py""".split()
METHOD = (
    """problem.py terms/base.py terms/distance.py terms/intrinsic_l1.py
optimizers/result.py""".split()
    + [
        path.relative_to(PACKAGE).as_posix()
        for path in sorted(PACKAGE.glob("*/core/*.py"))
    ]
)
CORE = HYPERBOLOID + METHOD
# The first prefix that fits a module tells its new name.
MOVES = {
    "pymanopt_prox._": "pymanopt.tools._",
    "pymanopt_prox.manifolds": "pymanopt.manifolds",
    "pymanopt_prox": "pymanopt.proximal",
}
EXPORTS = {
    "optimizers.core.adaptive": ["AdaptiveStepSize"],
    "optimizers.core.algorithm": ["ProximalGradient"],
    "optimizers.core.backtracking": ["BacktrackingStepSize"],
    "optimizers.result": ["ProximalResult"],
    "problem": ["ProximalProblem"],
    "terms.base": ["Term"],
    "terms.distance": ["Distance", "GeodesicBall", "SquaredDistance"],
    "terms.intrinsic_l1": ["L1Norm"],
}


def moved(module):
    old = next(old for old in MOVES if module.startswith(old))
    return MOVES[old] + module.removeprefix(old)


def write(path, text, mode="w"):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open(mode, encoding="utf-8") as file:
        file.write(text)


def copy(tree, files, test):
    """Copy whole files, and change nothing but the names of modules."""

    def renamed(path):
        package = ".".join(path.parent.relative_to(ROOT).parts)
        text = re.sub(
            r"(?m)(?<=^from )\.\S*",
            lambda match: importlib.util.resolve_name(match[0], package),
            path.read_text("utf-8"),
        )
        return re.sub(r"pymanopt_prox[\w.]*", lambda m: moved(m[0]), text)

    for file in files:
        module = moved(f"pymanopt_prox.{file[:-3].replace('/', '.')}")
        path = tree.joinpath("src", *module.split(".")).with_suffix(".py")
        write(path, renamed(PACKAGE / file))
        (path.parent / "__init__.py").touch()
    source = ROOT / "tests" / test
    write(tree / "tests" / "proximal" / source.name, renamed(source))


def add_hyperboloid(tree):
    copy(tree, HYPERBOLOID, "manifolds/test_hyperboloid.py")
    path = tree / "src/pymanopt/manifolds/__init__.py"
    text = path.read_text().replace('"Oblique"', '"Hyperboloid", "Oblique"')
    write(path, f"{text}from .hyperboloid import Hyperboloid\n")
    section = "\nHyperboloid\n-----------\n\n"
    section += ".. automodule:: pymanopt.manifolds.hyperboloid\n"
    write(tree / "docs/manifolds.rst", section, "a")
    return "Add the hyperboloid model of hyperbolic space"


def add_method(tree):
    copy(tree, METHOD, "optimizers/core/test_algorithm.py")
    names = sorted(name for own in EXPORTS.values() for name in own)
    lines = ['"""Nonsmooth optimization."""', f"__all__ = {names}"]
    lines += [f"from .{m} import {', '.join(n)}" for m, n in EXPORTS.items()]
    write(tree / "src/pymanopt/proximal/__init__.py", "\n".join(lines))
    section = "\nProximal Gradient Method\n------------------------\n"
    for name in names:
        section += f"\n.. autoclass:: pymanopt.proximal.{name}\n"
        section += "   :no-undoc-members:\n"
    write(tree / "docs/optimizers.rst", section, "a")
    return "Add the proximal gradient method"


def run(tree, *command, check=True):
    environment = {**os.environ, "PYTHONPATH": str(tree / "src")}
    environment["PYTHONDONTWRITEBYTECODE"] = "1"
    done = subprocess.run(
        command, cwd=tree, env=environment, capture_output=True, text=True
    )
    if check and done.returncode:
        sys.exit(f"{' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout


def git(tree, *arguments):
    # A submitter must replace this author, and sign each patch off.
    options = ["-c", "user.name=The pymanopt-prox developers"]
    options += ["-c", "user.email=", "-c", "commit.gpgsign=false"]
    return run(tree, "git", *options, *arguments)


def pytest(tree, *arguments, check=True):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    # Else pytest would look further up, and find this project's settings.
    command += ["-c", "pyproject.toml", "-rfE", "--tb=short"]
    return run(tree, *command, *arguments, check=check)


def faults(tree):
    """Return Pymanopt's own tests that fail, and Sphinx's warnings."""
    report = pytest(tree, "--ignore=tests/proximal", "tests", check=False)
    assert " passed" in report, report
    log, pages = tree.parent / "warnings", tree.parent / "html"
    options = ["-q", "-E", "-w", log, "-D", "exclude_patterns=examples"]
    run(tree, sys.executable, "-m", "sphinx", *options, "docs", pages)
    git(tree, "clean", "-fdx")
    warnings = re.sub(r":\d+", "", log.read_text("utf-8"))
    return {
        *re.findall(r"(?m)^(?:FAILED|ERROR) (\S+)", report),
        *re.findall(".*(?:WARNING|ERROR).*", warnings),
    }


def commit(tree, title, linters):
    """Format and lint a patch, and commit it with its text in upstream.md."""
    git(tree, "add", ".")
    files = git(tree, "diff", "--cached", "--name-only", "*.py").split()
    for name, *options in (
        ["isort"],
        ["black"],
        ["isort", "--check"],
        ["flake8"],
    ):
        run(tree, linters / name, *options, *files)
    page = (ROOT / "docs" / "upstream.md").read_text("utf-8")
    text = re.search(rf"{title}\n\n((?:> .*\n)+)", page)[1].replace("> ", "")
    git(tree, "commit", "-am", f"{title}\n\n{textwrap.fill(text, 72)}")


def main(archive, folder, linters):
    shutil.rmtree(folder, ignore_errors=True)
    with tarfile.open(archive) as file:
        file.extractall(folder, filter="data")
    (tree,) = folder.iterdir()
    for arguments in (
        ["init"],
        ["add", "-f", "."],
        ["commit", "-m", "Pymanopt"],
    ):
        git(tree, *arguments)
    before = faults(tree)
    print(f"Before any patch, Pymanopt has {len(before)} faults.")
    for patch in add_hyperboloid, add_method:
        commit(tree, title := patch(tree), linters)
        passed = re.search(r"\d+ passed", pytest(tree, "tests/proximal"))[0]
        if worse := faults(tree) - before:
            sys.exit(f"'{title}' breaks {sorted(worse)}")
        size = git(tree, "show", "--shortstat", "--format=").strip()
        print(f"{title}: {size}; of its tests, {passed}.", flush=True)
    git(tree, "format-patch", "-o", folder / "patches", "-2")
    print(f"The patches are in {folder / 'patches'}.")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
