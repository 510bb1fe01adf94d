"""Quantum state tomography: the likeliest density matrix of two qubits."""

import itertools

import numpy as np
import pymanopt
from pymanopt.manifolds import ComplexEuclidean

from pymanopt_prox import ProximalGradient, ProximalProblem, terms

# Each qubit is measured along x, y or z, which makes 36 outcomes in all.
axes = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j], [2**0.5, 0], [0, 2**0.5]])
outcomes = np.array(
    [np.kron(a, b) / 2 for a, b in itertools.product(axes, axes)]
)
manifold, bell = ComplexEuclidean(4, 4), np.array([1, 0, 0, 1j]) / 2**0.5


def chances(state):
    return np.einsum("ki,ij,kj->k", outcomes.conj(), state, outcomes).real


truth = 0.99 * np.outer(bell, bell.conj()) + 0.01 * np.eye(4) / 4
counts = np.random.default_rng(0).poisson(500 * chances(truth))
shares, seen = counts / counts.sum(), counts > 0


@pymanopt.function.numpy(manifold)
def cost(state):
    return -shares[seen] @ np.log(chances(state)[seen])


@pymanopt.function.numpy(manifold)
def gradient(state):
    slopes = shares[seen] / chances(state)[seen]
    return -(outcomes[seen].T * slopes) @ outcomes[seen].conj()


smooth = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
problem = ProximalProblem(smooth, terms.EigenvalueBounds(manifold, trace=1))
result = ProximalGradient(verbosity=0).run(
    problem, initial_point=np.eye(4) / 4
)
fidelity = (bell.conj() @ result.point @ bell).real
print("Eigenvalues:", np.linalg.eigvalsh(result.point).round(4))
print(f"Fidelity with the Bell state: {fidelity:.4f}")
print(f"Certificate: {result.gradient_norm:.1e}")
assert result.converged and fidelity > 0.98
