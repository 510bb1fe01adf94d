"""A sparse leading eigenvector, whose small entries are exactly zero."""

import autograd.numpy as np
import pymanopt
from proximal_gradient import ProximalGradient, ProximalProblem
from pymanopt.manifolds import Sphere


def main():
    # Only the first three of ten variables share a signal.
    generator = np.random.default_rng(0)
    samples = generator.normal(size=(200, 10))
    samples[:, :3] += generator.normal(size=(200, 1))
    covariance = np.cov(samples.T)
    sphere, count = Sphere(10), 3

    @pymanopt.function.autograd(sphere)
    def negative_variance(point):
        return -point @ covariance @ point

    def constraint(point):
        return 0.0 if np.count_nonzero(point) <= count else np.inf

    # The prox of a constraint is the nearest point that satisfies it.
    def project(point, step_size):
        kept = np.where(abs(point) >= np.sort(abs(point))[-count], point, 0)
        return kept / np.linalg.norm(kept)

    smooth = pymanopt.Problem(sphere, negative_variance)
    problem = ProximalProblem(smooth, constraint, prox=project)
    result = ProximalGradient().run(problem, initial_point=np.eye(10)[0])
    print("Loadings:", result.point.round(3))


if __name__ == "__main__":
    main()
