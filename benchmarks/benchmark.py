"""Print the tables of docs/performance.md, or only the named ones."""

import importlib
import os
import platform
import sys
from importlib.metadata import version

# A table's module is imported when it is due. Dask's workers import this file
# too, and the peers alone would fill their memory.
MODULES = {
    "evaluations": "overheads",
    "spd_mean": "against_peers",
    "spd_median": "against_peers",
    "many_sets": "against_peers",
    "small_matrices": "against_cartan",
    "space_form_mean": "against_peers",
    "sparse_mean": "against_peers",
    "stiefel": "against_smopt",
    "stiefel_scaling": "against_smopt",
    "folded_concave": "against_skglm",
    "constrained": "against_scipy",
    "battery": "verdicts",
    "verdicts": "hock_schittkowski",
    "images": "denoising",
    "pose_graphs": "against_gtsam",
    "cluster": "large",
    "python_calls": "overheads",
    "ratios": "overheads",
    "memory": "overheads",
    "acceleration": "overheads",
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - MODULES.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. Try {', '.join(MODULES)}.")
    packages = ["numpy", "scipy", "pymanopt", "pyriemann", "geomstats"]
    packages += ["cartan", "smopt", "dask", "casadi", "optiprofiler"]
    packages += ["skglm", "gtsam"]
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python",
        platform.python_version(),
        *(f"{name} {version(name)}" for name in packages),
    )
    for name in sys.argv[1:] or MODULES:
        getattr(importlib.import_module(MODULES[name]), name)()
