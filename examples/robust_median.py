"""Mean against median of EMG covariances, as artefacts are mixed in.

Needs Matplotlib. Saves robust_median.png.
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from pymanopt.manifolds import SymmetricPositiveDefinite

from pymanopt_prox import frechet_mean, geometric_median

data = np.load(Path(__file__).parent / "data" / "emg.npz")
manifold = SymmetricPositiveDefinite(8)
clean = data["covariances"][data["label"] == "rock"]
order = np.random.default_rng(0).permutation(len(clean))
percents = range(0, 41, 5)

figure, ax = pyplot.subplots(figsize=(6, 3.6), layout="constrained")
drifts = {}
for name, average in (("mean", frechet_mean), ("median", geometric_median)):
    results = []
    for percent in percents:
        # A loose electrode adds strong noise to one channel.
        points = clean.copy()
        points[order[: len(clean) * percent // 100], 0, 0] += 1e6
        results.append(average(manifold, points))
    drifts[name] = [manifold.dist(results[0].point, r.point) for r in results]
    print(f"With 20% artefacts the {name} moves by {drifts[name][4]:.2f}")
    print(f"Certificate: {results[4].gradient_norm:.1e}")
    ax.plot(percents, drifts[name], "o-", label=name)
assert drifts["median"][4] < drifts["mean"][4] / 2
ax.set(xlabel="Windows with an artefact (%)", ylabel="Distance moved")
ax.legend()
figure.savefig("robust_median.png", dpi=90)
