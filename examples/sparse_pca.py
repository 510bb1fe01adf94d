"""Sparse principal components of handwritten digits.

Needs scikit-learn and Matplotlib. Saves sparse_pca.png.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt
from matplotlib import pyplot
from pymanopt.manifolds import Oblique
from sklearn.datasets import load_digits

from pymanopt_prox import ProximalGradient, ProximalProblem, terms

covariance = np.cov(load_digits().data.T)
covariance /= np.trace(covariance)
variances, axes = np.linalg.eigh(covariance)
variances, dense = variances[:-7:-1], axes[:, :-7:-1]
manifold = Oblique(64, 6)


@pymanopt.function.autograd(manifold)
def cost(loadings):
    """Ask for uncorrelated components with the variances of plain PCA."""
    return anp.sum(
        (loadings.T @ covariance @ loadings - np.diag(variances)) ** 2
    )


def explained(loadings):
    basis = np.linalg.qr(loadings)[0]
    return np.trace(basis.T @ covariance @ basis)


problem = ProximalProblem(
    pymanopt.Problem(manifold, cost), terms.L1Norm(manifold, 4e-4)
)
optimizer = ProximalGradient(verbosity=1, min_gradient_norm=1e-10)
result = optimizer.run(problem, initial_point=dense)
sparse = result.point
print(f"Zeros: {np.mean(sparse == 0):.0%}")
print(f"Variance: {explained(sparse):.0%}, and {explained(dense):.0%} for PCA")
print(f"Certificate: {result.gradient_norm:.1e}")
assert result.converged and np.mean(sparse == 0) > 0.6
assert explained(sparse) > 0.8 * explained(dense)

figure, grid = pyplot.subplots(2, 6, figsize=(9, 3.2), layout="constrained")
for row, name, loadings in zip(grid, ("PCA", "Sparse PCA"), (dense, sparse)):
    row[0].set_ylabel(name)
    for ax, column in zip(row, loadings.T):
        pixels = np.ma.masked_equal(column.reshape(8, 8), 0)
        ax.imshow(pixels, cmap="coolwarm", vmin=-0.5, vmax=0.5)
        ax.set(xticks=[], yticks=[])
figure.savefig("sparse_pca.png", dpi=90)
