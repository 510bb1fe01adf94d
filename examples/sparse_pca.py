"""Sparse principal components of handwritten digits.

Needs scikit-learn and Matplotlib. Saves sparse_pca.png.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt
from matplotlib import pyplot
from pymanopt.manifolds import Stiefel
from sklearn.datasets import load_digits

from pymanopt_prox import ProximalGradient, ProximalProblem, terms

covariance = np.cov(load_digits().data.T)
covariance /= np.trace(covariance)
dense = np.linalg.eigh(covariance)[1][:, :-7:-1]
manifold = Stiefel(64, 6)


def explained(loadings):
    return anp.sum(loadings * (covariance @ loadings))


@pymanopt.function.autograd(manifold)
def cost(loadings):
    return -explained(loadings)


problem = ProximalProblem(
    pymanopt.Problem(manifold, cost), terms.L1Norm(manifold, 8e-3)
)
optimizer = ProximalGradient(verbosity=1)
result = optimizer.run(problem, initial_point=dense)
sparse = result.point
print(f"Zeros: {np.mean(sparse == 0):.0%}")
print(f"Variance: {explained(sparse):.0%}, and {explained(dense):.0%} for PCA")
print(f"Certificate: {result.gradient_norm:.1e}")
assert result.converged and np.mean(sparse == 0) > 0.6
assert explained(sparse) > 0.8 * explained(dense)
assert np.allclose(sparse.T @ sparse, np.eye(6), rtol=0, atol=1e-12)

figure, grid = pyplot.subplots(2, 6, figsize=(9, 3.2), layout="constrained")
for row, name, loadings in zip(grid, ("PCA", "Sparse PCA"), (dense, sparse)):
    row[0].set_ylabel(name)
    for ax, column in zip(row, loadings.T):
        pixels = np.ma.masked_equal(column.reshape(8, 8), 0)
        ax.imshow(pixels, cmap="coolwarm", vmin=-0.5, vmax=0.5)
        ax.set(xticks=[], yticks=[])
figure.savefig("sparse_pca.png", dpi=90)
