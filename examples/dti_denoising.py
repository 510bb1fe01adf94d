"""Total variation denoising of a volume of diffusion tensors.

Needs Matplotlib. Saves dti_denoising.png.
"""

from pathlib import Path

import numpy as np
from matplotlib import patches, pyplot
from pymanopt.manifolds import SymmetricPositiveDefinite

from pymanopt_prox import (
    AugmentedLagrangian,
    FrechetProblem,
    ProximalProblem,
    terms,
)

volume = np.load(Path(__file__).parent / "data" / "dti.npz")["tensors"]
noisy = volume.reshape(-1, 3, 3)
manifold = SymmetricPositiveDefinite(3, k=len(noisy))

# The whole volume is one point, and the only datum of the Fréchet problem.
variation = terms.TotalVariation(manifold, volume.shape[:3], weight=0.3)
problem = ProximalProblem(FrechetProblem(manifold, [noisy]), variation)
result = AugmentedLagrangian(verbosity=1).run(problem)
print(f"Cost: {result.cost:.1f}, from {problem.cost(noisy):.1f}")
print(f"Certificate: {result.gradient_norm:.1e}")
assert result.converged and variation(result.point) < variation(noisy) / 2


def draw(ax, tensors, title):
    """Draw each tensor's shadow, coloured by its main direction."""
    for index in np.ndindex(*tensors.shape[:2]):
        values, vectors = np.linalg.eigh(tensors[index])
        color = abs(vectors[:, -1]) * (1 - values[0] / values[-1])
        values, vectors = np.linalg.eigh(tensors[index][:2, :2])
        angle = np.degrees(np.arctan2(vectors[1, 0], vectors[0, 0]))
        sizes = 0.52 * np.sqrt(values)
        ax.add_patch(patches.Ellipse(index, *sizes, angle=angle, color=color))
    ax.set(xlim=(-1, 10), ylim=(-1, 10), aspect=1, title=title)
    ax.axis("off")


figure, (left, right) = pyplot.subplots(
    1, 2, figsize=(9, 4.8), layout="constrained"
)
draw(left, volume[:, :, 5], "Measured")
draw(right, result.point.reshape(volume.shape)[:, :, 5], "Denoised")
figure.savefig("dti_denoising.png", dpi=90)
