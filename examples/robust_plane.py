"""A plane among outliers: the normal n of least Σ abs(xᵢ · n).

Needs Matplotlib. Saves robust_plane.png.
"""

import numpy as np
from matplotlib import pyplot
from pymanopt.manifolds import Euclidean, Sphere

from pymanopt_prox import AugmentedLagrangian, ProximalProblem, terms

rng = np.random.default_rng(0)
inliers = rng.normal(size=(150, 3)) * [1, 1, 0.01]
outliers = rng.normal(size=(50, 3)) @ [[1, 0, 1], [0, 1, 0], [0, 0, 0.8]]
points = np.concatenate([inliers, outliers])
pca = np.linalg.svd(points, full_matrices=False)[2][-1]

manifold = Sphere(3)
misfit = terms.Composed(manifold, terms.L1Norm(Euclidean(200)), points)
problem = ProximalProblem(manifold, misfit)
result = AugmentedLagrangian(verbosity=1).run(problem, initial_point=pca)
normals = {"PCA": pca, "Least absolute distances": result.point}
errors = [np.degrees(np.arccos(abs(n[2]))) for n in normals.values()]
print(f"The normal is {errors[1]:.2f}° off, and PCA's {errors[0]:.2f}°")
print(f"Certificate: {result.gradient_norm:.1e}")
assert result.converged and errors[1] < errors[0] / 10

figure, ax = pyplot.subplots(figsize=(7, 3.6), layout="constrained")
ax.scatter(points[:, 0], points[:, 2], s=8, color="grey")
ends = np.array([-3, 3])
for name, normal in normals.items():
    ax.plot(ends, -normal[0] / normal[2] * ends, label=name)
ax.set(xlabel="x", ylabel="z", title="The planes where they cross y = 0")
ax.legend()
figure.savefig("robust_plane.png", dpi=90)
