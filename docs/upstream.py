"""Write this package as a series of patches to Pymanopt, and check each.

Usage: python docs/upstream.py SDIST FOLDER LINTERS

SDIST is Pymanopt's source distribution, and LINTERS the folder with its
pinned black, isort and flake8. This Python must be able to run its tests and
build its pages.
"""

import ast
import contextlib
import fnmatch
import functools
import importlib
import importlib.util
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tarfile
import textwrap
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import slicing
from upstream_series import FOREIGN, MOVES, SERIES

import pymanopt_prox

ROOT = Path(__file__).resolve().parent.parent
PACKAGE, TESTS = "pymanopt_prox", "tests.proximal"
HELPERS = ["support", "problems", "residuals", "sparse_problems"]
HELPERS += ["constrained_problems", "conftest"]
PUBLIC = {
    line.split("(")[0].rpartition(".")[2]
    for line in (ROOT / "tests" / "api.txt").read_text().splitlines()
} - {"run", "cost", "prox"}
# These can run a plain problem, as Pymanopt's test of OPTIMIZERS demands.
GENERAL = ["AugmentedLagrangian", "ProjectedGradient", "ProximalGradient"]


def moved(module):
    for old, new in MOVES.items():
        if f"{module}.".startswith(f"{old}."):
            return new + module.removeprefix(old)
    return module


def home(module, name):
    """Return the module to import a name from, and the name there."""
    if module.partition(".")[0] != PACKAGE:
        return module, name
    value = getattr(importlib.import_module(module), name, None)
    if value is None or isinstance(value, types.ModuleType):
        return tuple(moved(f"{module}.{name}").rsplit(".", 1))
    is_package = hasattr(sys.modules[module], "__path__")
    return moved(value.__module__ if is_package else module), name


def translate(path, package, siblings):
    """Return a file's text with its imports as they are in Pymanopt."""
    text = path.read_text("utf-8")
    nodes = [n for n in ast.walk(ast.parse(text)) if hasattr(n, "lineno")]
    for node in sorted(nodes, key=lambda n: (-n.lineno, -n.col_offset)):
        if isinstance(node, ast.ImportFrom):
            source = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(source, package)
            source = f"{TESTS}.{source}" if source in siblings else source
            lines = []
            for alias in node.names:
                module, name = home(source, alias.name)
                wanted = alias.asname or alias.name
                suffix = f" as {wanted}" * (name != wanted)
                lines.append(f"from {module} import {name}{suffix}")
            text = slicing.splice(text, node, node, "\n".join(lines))
        elif isinstance(node, ast.Import):
            name = node.names[0].name
            if name in siblings or name.partition(".")[0] in FOREIGN:
                name = node.names[0].asname or name.partition(".")[0]
                new = f"from {TESTS} import {name}"
                text = slicing.splice(text, node, node, new)
        elif package and ast.unparse(node) == "pymanopt.Problem":
            # Pymanopt binds that name only after it has imported optimizers.
            text = slicing.splice(text, node, node, "Problem")
    if package:
        problem = "from pymanopt.core.problem import Problem"
        text = text.replace(
            "\nimport pymanopt\n", f"\nimport pymanopt\n{problem}\n"
        )
    text = re.sub(
        r"pymanopt_prox\.(?=\w*Gradient|Augm)", "pymanopt.optimizers.", text
    )
    return re.sub(r"pymanopt_prox[\w.]*", lambda m: moved(m[0]), text)


def sources():
    """Return the text of each module by its new name, and the packages."""
    modules, packages = {}, {TESTS}
    for path in (ROOT / PACKAGE).rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        name = ".".join(parts).removesuffix(".__init__")
        if name not in (PACKAGE, f"{PACKAGE}.manifolds", f"{PACKAGE}.frechet"):
            modules[moved(name)] = translate(path, ".".join(parts[:-1]), ())
            packages |= {moved(name)} if path.stem == "__init__" else set()
    wanted = HELPERS + [
        name for patch in SERIES for name in patch.tests.split()
    ]
    for name in wanted:
        (path,) = [
            *ROOT.glob(f"tests/**/{name}.py"),
            *ROOT.glob(f"benchmarks/{name}.py"),
        ]
        modules[f"{TESTS}.{name}"] = translate(path, None, wanted)
    # The example data stay here, with the tests that read them.
    for name in f"{TESTS}.support", f"{TESTS}.problems":
        modules[name] = re.sub(
            r"(?m)^DATA = .*", "from data import DATA", modules[name]
        )
    return modules, packages


def modules_of(patches):
    """Return the new names of the modules that some patches bring."""
    old_names = [
        ".".join(path.relative_to(ROOT / PACKAGE).with_suffix("").parts)
        for path in (ROOT / PACKAGE).rglob("*.py")
    ]
    old_names = [name.removesuffix(".__init__") for name in old_names]
    names = {f"{TESTS}.{name}" for name in HELPERS}
    for patch in patches:
        names |= {f"{TESTS}.{name}" for name in patch.tests.split()}
        for pattern in patch.modules.split():
            found = fnmatch.filter(old_names, pattern)
            names |= {moved(f"{PACKAGE}.{name}") for name in found}
    return names


def stage(count, everything):
    """Return the modules as they are after the first ``count`` patches."""
    names = modules_of(SERIES[:count])
    absent = ["data", "sklearn", "sklearn.datasets", "dask.distributed"]
    absent += [f"{TESTS}.{name}" for name in FOREIGN]
    modules = {name: everything[name] for name in names}
    for patch in SERIES[count:]:
        for module, waiting in patch.names.items():
            owner = TESTS if module.startswith("test_") else PACKAGE
            if (name := moved(f"{owner}.{module}")) in modules:
                modules[name] = functools.reduce(
                    slicing.withhold, waiting.split(), modules[name]
                )
    modules = slicing.prune(
        modules,
        {**dict.fromkeys(absent, ""), **everything},
        {name for name in names if name.startswith(TESTS)},
    )
    modules = slicing.shake(
        modules,
        lambda name: (
            name in PUBLIC | {"seed", "pytestmark"} or name.startswith("test_")
        ),
    )
    present = set().union(*map(slicing.top_level, modules.values()))
    coming = (
        set().union(*map(slicing.top_level, everything.values())) - present
    )
    words = [
        word for word in PUBLIC & coming if not word.islower() or "_" in word
    ]
    words += [word for p in SERIES[count:] for word in p.words.split()]
    return {
        name: slicing.mend_docstrings(text, everything[name], words)
        for name, text in modules.items()
        if not name.startswith(TESTS) or slicing.top_level(text)
    }


def exports(modules):
    """Return the lines that each of Pymanopt's own ``__init__`` gains."""
    found = {
        "pymanopt": {},
        "pymanopt.manifolds": {},
        "pymanopt.optimizers": {},
    }
    for name in set(pymanopt_prox.__all__) - {"diagnostics", "theory"}:
        module, _ = home(PACKAGE, name)
        if f"{module}.{name}" in modules or name in slicing.top_level(
            modules.get(module, "")
        ):
            owner = max((o for o in found if module.startswith(o)), key=len)
            found[owner][name] = module
    return found


def write(tree, modules, packages, patches):
    """Bring a tree of Pymanopt's own files to a stage."""
    for name, text in {**modules, TESTS: ""}.items():
        folder = tree if name.startswith(TESTS) else tree / "src"
        path = folder.joinpath(*name.split("."))
        path = (
            path / "__init__.py"
            if name in packages
            else path.with_suffix(".py")
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        # Cuts leave these traces, which black would keep.
        text = re.sub(r"(?m)^(class \w+)\(\):", r"\1:", text)
        path.write_text(re.sub(r", +(\n *)?\)", r"\1)", text), "utf-8")
    for owner, names in exports(modules).items():
        path = tree.joinpath("src", *owner.split("."), "__init__.py")
        text = path.read_text("utf-8")
        listed = sorted(names)
        if owner.endswith("optimizers") and names:
            others = [name for name in listed if name not in GENERAL]
            listed = [name for name in listed if name in GENERAL]
            lines = f"OPTIMIZERS = list(__all__)\n\n__all__ += {others}"
            text = text.replace("OPTIMIZERS = __all__", lines)
        entries = "".join(f", {name!r}" for name in listed)
        text = (
            re.sub(r'(?<="),?\s*\]', f"{entries}]", text, count=1)
            if names
            else text
        )
        prefix = "" if owner == "pymanopt" else owner
        imports = "".join(
            f"from {module.removeprefix(prefix)} import {name}\n"
            for name, module in names.items()
        )
        path.write_text(
            re.sub("(?m)^(?=from )", imports, text, count=1), "utf-8"
        )
    for patch in patches:
        for page, sections in patch.pages.items():
            path = tree / "docs" / f"{page}.rst"
            text = path.read_text("utf-8")
            for title, names in sections.items():
                text += f"\n{title}\n{'-' * len(title)}\n"
                text += "".join(map(entry, names.split()))
            path.write_text(text, "utf-8")


def entry(name):
    """Return the Sphinx directive for a class, a function or a module."""
    value = pkgutil.resolve_name(f"{PACKAGE}.{name}")
    if isinstance(value, types.ModuleType):
        kind, target = "module", moved(value.__name__)
    else:
        kind = "class" if isinstance(value, type) else "function"
        target = f"{moved(value.__module__)}.{value.__name__}"
    options = "   :no-undoc-members:\n"
    if kind == "function":
        options = ""
    elif "." in name and value.__name__ not in PUBLIC:
        # Of a private part, only the description is of use.
        options = "   :no-members:\n   :no-inherited-members:\n"
    return f"\n.. auto{kind}:: {target}\n{options}"


def run(tree, *command, check=True):
    environment = {**os.environ, "PYTHONPATH": str(tree / "src")}
    environment["OMP_NUM_THREADS"] = "1"  # Commits are tested in parallel.
    environment["PYTHONDONTWRITEBYTECODE"] = "1"
    done = subprocess.run(
        command, cwd=tree, env=environment, capture_output=True, text=True
    )
    if check and done.returncode:
        sys.exit(f"{' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout


def git(tree, *arguments):
    # A submitter must replace this author, and sign each patch off.
    identity = ["user.name=The pymanopt-prox developers", "user.email="]
    identity += ["commit.gpgsign=false"]
    return run(
        tree, "git", *(x for i in identity for x in ("-c", i)), *arguments
    )


def pytest(tree, *arguments, check=True):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    # Else pytest would look further up, and find this project's settings.
    command += ["-c", "pyproject.toml"]
    return run(tree, *command, "-rfE", "--tb=short", *arguments, check=check)


def sphinx_warnings(tree):
    """Build the pages, less the notebooks, and return Sphinx's warnings."""
    log = tree / "warnings"
    options = ["-q", "-w", log, "-D", "exclude_patterns=examples"]
    run(tree, sys.executable, "-m", "sphinx", *options, "docs", "html")
    text = re.sub(r":\d+", "", log.read_text("utf-8").replace(str(tree), ""))
    return set(re.findall(".*(?:WARNING|ERROR).*", text))


def test(tree, commit):
    """Return Pymanopt's faults at a commit, and how many of our tests pass."""
    copy = tree.parent / commit
    git(tree.parent, "clone", "--no-checkout", tree, copy)
    git(copy, "checkout", commit)
    ours = ""
    if (copy / "tests" / "proximal").exists():
        ours = re.search(r"\d+ passed", pytest(copy, "tests/proximal"))[0]
    report = pytest(copy, "--ignore=tests/proximal", "tests", check=False)
    assert " passed" in report, report
    failures = set(re.findall(r"(?m)^(?:FAILED|ERROR) (\S+)", report))
    warnings = sphinx_warnings(copy)
    shutil.rmtree(copy)
    return failures, warnings, ours


def description(title):
    page = (ROOT / "docs" / "upstream.md").read_text("utf-8")
    text = re.search(rf"{re.escape(title)}\n\n((?:> .*\n)+)", page)[1]
    return textwrap.fill(text.replace("> ", ""), 72)


def commit_series(tree, linters):
    """Commit Pymanopt and then each patch, and yield the commits."""
    git(tree, "init")
    git(tree, "add", "--force", ".")
    git(tree, "commit", "-m", "Pymanopt")
    yield (base := git(tree, "rev-parse", "HEAD").strip())
    everything, packages = sources()
    if left := everything.keys() - modules_of(SERIES):
        sys.exit(f"No patch brings {sorted(left)}")
    for count, patch in enumerate(SERIES, 1):
        git(tree, "checkout", base, "--", ".")
        write(tree, stage(count, everything), packages, SERIES[:count])
        git(tree, "add", ".")
        files = git(tree, "diff", "--cached", "--name-only", base, "*.py")
        for tool in "isort", "black", "isort --check", "flake8":
            name, *options = tool.split()
            run(tree, linters / name, *options, *files.split())
        message = f"{patch.title}\n\n{description(patch.title)}"
        git(tree, "commit", "-am", message)
        yield git(tree, "rev-parse", "HEAD").strip()


def added_lines(tree, commit, folder):
    sizes = git(tree, "show", "--numstat", "--format=", commit, "--", folder)
    return sum(map(int, sizes.split()[::3]))


def main(archive, folder, linters):
    shutil.rmtree(folder, ignore_errors=True)
    with tarfile.open(archive) as file:
        file.extractall(folder, filter="data")
    (tree,) = folder.iterdir()
    with contextlib.ExitStack() as stack:
        pool = ThreadPoolExecutor(min(4, os.cpu_count()))
        stack.callback(pool.shutdown, cancel_futures=True)
        (base, before), *patches = [
            (commit, pool.submit(test, tree, commit))
            for commit in commit_series(tree, linters)
        ]
        failed, warned, _ = before.result()
        print("Pymanopt's tests that fail before:", *sorted(failed), sep="\n")
        print()
        print("| Patch | Lines of source | Of tests | Its tests |")
        print("|---|---|---|---|")
        for count, (commit, outcome) in enumerate(patches, 1):
            failures, warnings, passed = outcome.result()
            if worse := (failures - failed) | (warnings - warned):
                sys.exit(f"Patch {count} breaks {sorted(worse)}")
            source = added_lines(tree, commit, "src")
            tests = added_lines(tree, commit, "tests")
            print(f"| {count} | {source} | {tests} | {passed} |", flush=True)
    git(tree, "format-patch", "-o", folder / "patches", base)
    print(f"\nThe patches are in {folder / 'patches'}.")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
