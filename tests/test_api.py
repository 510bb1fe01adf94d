"""The public names and signatures, which later releases must keep.

Run this file to print a new ``api.txt``.
"""

import inspect
import subprocess
import sys
from pathlib import Path

import pymanopt_prox
from pymanopt_prox import diagnostics, plotting, terms, theory

METHODS = ["run", "cost", "prox", "from_poincare", "to_poincare"]


def signature(function):
    full = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in full.parameters.values()]
    return str(inspect.Signature(bare))


def public_interface():
    for module in (pymanopt_prox, terms, theory, diagnostics, plotting):
        for name in sorted(module.__all__):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path if inspect.ismodule(value) else path + signature(value)
            for method in METHODS if inspect.isclass(value) else []:
                if callable(function := getattr(value, method, None)):
                    yield f"{path}.{method}{signature(function)}"


def test_names_and_signatures():
    pinned = Path(__file__).with_name("api.txt").read_text().splitlines()
    assert list(public_interface()) == pinned


def test_importing_needs_no_extra():
    code = "import sys; sys.modules['matplotlib'] = None; import pymanopt_prox"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


if __name__ == "__main__":
    print(*public_interface(), sep="\n")
