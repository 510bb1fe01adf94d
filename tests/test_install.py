"""The wheel and a git URL give a package that works outside the checkout."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, code_of

FILES = ["setup.cfg", "pyproject.toml", "README.md", "LICENSE"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(verb, *arguments):
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    run(sys.executable, "-m", "pip", verb, *offline, *arguments)


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_runs_the_readme_example(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(
        ROOT / "pymanopt_prox", source / "pymanopt_prox", ignore=ignore
    )
    for name in FILES:
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        pip("wheel", "--wheel-dir", tmp_path, source)
        (requirement,) = tmp_path.glob("*-py3-none-any.whl")
    else:
        identity = [
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.com",
        ]
        for command in (
            ["init"],
            ["add", "."],
            ["commit", "--no-gpg-sign", "-m", "Test"],
        ):
            run("git", *identity, *command, cwd=source)
        requirement = f"git+{source.as_uri()}"
    pip("install", "--target", site, requirement)
    code = code_of(ROOT / "README.md")
    code += "import pymanopt_prox; print(pymanopt_prox.__file__)"
    environment = {**os.environ, "PYTHONPATH": str(site)}
    output = run(sys.executable, "-c", code, cwd=tmp_path, env=environment)
    assert output.splitlines()[-1].startswith(str(site))
    assert (site / "pymanopt_prox" / "py.typed").exists()
