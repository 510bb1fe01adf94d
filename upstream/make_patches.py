"""Write the pull requests as five patches to Pymanopt, and check each.

Usage: python upstream/make_patches.py SDIST FOLDER LINTERS

SDIST is Pymanopt's source distribution, and LINTERS the folder with its
pinned black, isort and flake8. This Python must be able to run its tests and
build its pages. Each patch applies by itself.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
import tarfile
import textwrap
from pathlib import Path

HERE = Path(__file__).resolve().parent
# Each title heads a text in docs/upstream.md.
OPTIMIZER = "Add the proximal gradient method"
FIXES = {
    "poincare_ball": "Keep the digits of close points on PoincareBall",
    "spheres": "Keep the digits of close points on Sphere and Oblique",
    "complex_circle": "Fix exp, log and dist on ComplexCircle",
    "unitary_group": "Fix projection on UnitaryGroup",
}
MODULE = "pymanopt.optimizers.proximal_gradient"
PAGE = f"""
Nonsmooth Problems
==================

The other optimizers need a differentiable cost. This one also takes a
nonsmooth term, such as a distance, a norm or a constraint, given by its
proximal map. ``examples/sparse_eigenvector.py`` shows one.

.. automodule:: {MODULE}
"""
CITATION = """\
.. [BJJP2025] Bergmann, Ronny, Hajg Jasa, Paula John, and Max Pfeffer. "The
   intrinsic Riemannian proximal gradient method for convex optimization."
   arXiv preprint arXiv:2507.16055 (2025).
"""


def edit(path, change):
    path.write_text(change(path.read_text("utf-8")), "utf-8")


def copy(source, target):
    """Copy one of our files, with the import that it needs in Pymanopt."""
    shutil.copy(HERE / source, target)
    edit(
        target, lambda s: s.replace("from proximal_gradient", f"from {MODULE}")
    )
    return target


def add_optimizer(tree):
    """Add the method with all that goes with it, and return its tests."""
    package = tree / "src/pymanopt/optimizers"
    copy("proximal_gradient.py", package / "proximal_gradient.py")
    example = copy("example.py", tree / "examples/sparse_eigenvector.py")
    # A name in this list is also one of OPTIMIZERS, which Pymanopt tests.
    edit(
        package / "__init__.py",
        lambda s: (
            "from .proximal_gradient import ProximalGradient\n"
            + re.sub('(?<="ParticleSwarm",)', ' "ProximalGradient",', s)
        ),
    )
    edit(tree / "docs/optimizers.rst", lambda s: s + PAGE)
    edit(
        tree / "docs/bibliography.rst",
        lambda s: re.sub(r"(?m)^(?=\.\. \[Bou)", CITATION, s, count=1),
    )
    run(tree, sys.executable, example)
    name = "test_proximal_gradient.py"
    return copy(f"tests/{name}", tree / "tests/optimizers" / name)


def classes_of(text):
    """Return the methods of each class in a module, by name."""
    return {
        owner.name: {
            node.name: slice(node.lineno - 1, node.end_lineno)
            for node in owner.body
            if isinstance(node, ast.FunctionDef)
        }
        for owner in ast.parse(text).body
        if isinstance(owner, ast.ClassDef)
    }


def with_methods(text, fix):
    """Put the methods of a fix in place of a module's, or after them."""
    for owner, methods in classes_of(fix).items():
        for name, place in methods.items():
            if not (old := classes_of(text).get(owner)):
                break
            new, lines = fix.splitlines(True)[place], text.splitlines(True)
            if name in old:
                lines[old[name]] = new
            else:
                end = max(other.stop for other in old.values())
                lines[end:end] = ["\n", *new]
            text = "".join(lines)
            # Drop each import that only the old method needed.
            for word in re.findall(r"(?m)^    (multi\w+),$", text):
                if len(re.findall(rf"\b{word}\b", text)) == 1:
                    text = text.replace(f"    {word},\n", "")
    return text


def apply_fix(package, name):
    """Change the manifolds of a copy of the package ``pymanopt``."""
    fix = (HERE / "fixes" / f"{name}.py").read_text("utf-8")
    for path in (package / "manifolds").glob("*.py"):
        edit(path, lambda text: with_methods(text, fix))


def add_fix(tree, name):
    """Add a fix, and return its tests, which must fail without it."""
    tests = tree / "tests/manifolds" / f"test_{name}_accuracy.py"
    copy(f"fixes/test_{name}.py", tests)
    if " passed" in (report := pytest(tree, tests, check=False)):
        sys.exit(f"A test passes without the fix '{name}':\n{report}")
    apply_fix(tree / "src/pymanopt", name)
    return tests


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
    report = pytest(tree, "tests", check=False)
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
    page = (HERE.parent / "docs" / "upstream.md").read_text("utf-8")
    text = re.search(rf"{title}\n\n((?:> .*\n)+)", page)[1].replace("> ", "")
    git(tree, "commit", "-am", f"{title}\n\n{textwrap.fill(text, 72)}")


def main(archive, folder, linters):
    shutil.rmtree(folder, ignore_errors=True)
    with tarfile.open(archive) as file:
        file.extractall(folder, filter="data")
    (tree,) = folder.iterdir()
    git(tree, "init")
    git(tree, "add", "-f", ".")
    git(tree, "commit", "-m", "Pymanopt")
    before, patches = faults(tree), folder / "patches"
    print(f"Before any patch, Pymanopt has {len(before)} faults.", flush=True)
    titles = {None: OPTIMIZER, **FIXES}
    for number, (fix, title) in enumerate(titles.items(), 1):
        tests = add_fix(tree, fix) if fix else add_optimizer(tree)
        commit(tree, title, linters)
        passed = re.search(r"\d+ passed", pytest(tree, tests))[0]
        if worse := faults(tree) - before:
            sys.exit(f"'{title}' breaks {sorted(worse)}")
        size = git(tree, "show", "--shortstat", "--format=", "--", "src")
        print(f"{title}: in src,{size.rstrip()}; {passed}.", flush=True)
        options = ["-1", f"--start-number={number}", "-o", patches]
        git(tree, "format-patch", *options)
        git(tree, "reset", "--hard", "HEAD~")
    print(f"The patches are in {patches}.")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
