"""The headings of a robot, from odometry and loop closures of which some lie.

Needs Matplotlib. Saves loop_closures.png.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt
from matplotlib import pyplot
from pymanopt.manifolds import ComplexCircle

from pymanopt_prox import ProximalGradient, synchronize

# Four laps of 100 steps. A place is seen again on each later lap.
rng, lap, count = np.random.default_rng(0), 100, 400
phase = 2 * np.pi * np.arange(count) / lap
truth = np.exp(1j * (phase + 0.9 * np.sin(3 * phase)))
odometry = np.c_[: count - 1, 1:count]
closures = np.vstack([np.c_[: count - n, n:count] for n in (100, 200, 300)])
edges = np.r_[odometry, closures]
offsets = truth[edges[:, 1]] / truth[edges[:, 0]]
offsets *= np.exp(0.003j * rng.normal(size=len(edges)))
# Eight more closures mistake one place for another.
edges = np.r_[edges, rng.integers(count, size=(8, 2))]
offsets = np.r_[offsets, np.ones(8)]

manifold = ComplexCircle(count)
result = synchronize(manifold, edges, offsets)


@pymanopt.function.autograd(manifold)
def squares(headings):
    misfits = headings[edges[:, 0]] * offsets - headings[edges[:, 1]]
    return anp.sum(anp.real(misfits * anp.conj(misfits)))


# Least squares are led astray even from the truth.
smooth = pymanopt.Problem(manifold, squares)
plain = ProximalGradient(verbosity=0).run(smooth, initial_point=truth).point
fits = {"Least squares": plain / plain[0], "synchronize": result.point}
figure, axes = pyplot.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
for ax, (name, headings) in zip(axes, fits.items()):
    error = np.degrees(abs(np.angle(headings / truth))).max()
    print(f"{name}: headings are off by up to {error:.1f} degrees")
    for steps, style in (truth, "k:"), (headings, "C0"):
        ax.plot(steps.cumsum().real, steps.cumsum().imag, style)
    ax.set(title=name, aspect="equal", xticks=[], yticks=[])
print(f"Certificate: {result.gradient_norm:.1e}")
assert result.converged and error < 2
figure.savefig("loop_closures.png", dpi=90)
