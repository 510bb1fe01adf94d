"""Localised, orthonormal modes of a free particle on a ring.

The problem is that of Ozoliņš, Lai, Caflisch and Osher (2013).
Needs Matplotlib. Saves compressed_modes.png.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt
from matplotlib import pyplot
from pymanopt.manifolds import Stiefel

from pymanopt_prox import ProximalGradient, ProximalProblem, terms

grid, spacing = np.linspace(0, 50, 128, endpoint=False, retstep=True)
manifold = Stiefel(len(grid), 5)


@pymanopt.function.autograd(manifold)
def energy(modes):
    slopes = (modes - anp.roll(modes, 1, axis=0)) / spacing
    return anp.sum(slopes**2) / 2


np.random.seed(0)
smooth = pymanopt.Problem(manifold, energy)
optimizer = ProximalGradient(verbosity=1)
waves = optimizer.run(smooth).point
result = optimizer.run(ProximalProblem(smooth, terms.L1Norm(manifold, 0.1)))
modes = result.point
print(f"Zeros: {np.mean(modes == 0):.0%}")
print(f"Certificate: {result.gradient_norm:.1e}")
assert result.converged and np.mean(modes == 0) > 0.7
assert np.allclose(modes.T @ modes, np.eye(5), rtol=0, atol=1e-12)

figure, (left, right) = pyplot.subplots(
    1, 2, figsize=(9, 2.4), sharey=True, layout="constrained"
)
left.plot(grid, waves)
left.set_title("Five modes of least energy")
right.plot(grid, modes * np.sign(modes.sum(axis=0)))
right.set_title("With an L1Norm: orthonormal and local")
figure.savefig("compressed_modes.png", dpi=90)
