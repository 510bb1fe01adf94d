"""Print the tables of docs/performance.md, or only the named ones."""

import os
import platform
import sys
from importlib.metadata import version

import against_cartan
import against_gtsam
import against_peers
import against_scipy
import against_skglm
import against_smopt
import denoising
import hock_schittkowski
import large
import overheads
import verdicts

TABLES = {
    table.__name__: table
    for table in (
        overheads.evaluations,
        against_peers.spd_mean,
        against_peers.spd_median,
        against_peers.many_sets,
        against_cartan.small_matrices,
        against_peers.space_form_mean,
        against_peers.sparse_mean,
        against_smopt.stiefel,
        against_smopt.stiefel_scaling,
        against_skglm.folded_concave,
        against_scipy.constrained,
        verdicts.battery,
        hock_schittkowski.verdicts,
        denoising.images,
        against_gtsam.pose_graphs,
        large.cluster,
        overheads.python_calls,
        overheads.ratios,
        overheads.memory,
        overheads.acceleration,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - TABLES.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. Try {', '.join(TABLES)}.")
    packages = ["numpy", "scipy", "pymanopt", "pyriemann", "geomstats"]
    packages += [
        "cartan",
        "smopt",
        "dask",
        "casadi",
        "optiprofiler",
        "skglm",
        "gtsam",
    ]
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python",
        platform.python_version(),
        *(f"{name} {version(name)}" for name in packages),
    )
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
