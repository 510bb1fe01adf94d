"""Textbook geometry in mpmath."""

import mpmath as mp
import numpy as np


def exact(array):
    return mp.matrix(np.asarray(array).tolist())


class ExactSphere:
    """Textbook formulas; ``point`` is the one that the floats stand for."""

    def point(self, array):
        return exact(array) / mp.norm(exact(array))

    def vector(self, p, array):
        return exact(array) - mp.fdot(p, exact(array)) * p

    def norm(self, p, v):
        return mp.norm(v)

    def exp(self, p, v):
        return mp.cos(mp.norm(v)) * p + mp.sinc(mp.norm(v)) * v

    def log(self, p, q):
        cosine = mp.fdot(p, q)
        return (q - cosine * p) / mp.sinc(mp.acos(min(cosine, 1))).real


class ExactHyperboloid:
    def point(self, array):
        space = list(exact(array[:-1]))
        return mp.matrix([*space, mp.sqrt(1 + mp.fdot(space, space))])

    def vector(self, p, array):
        space = list(exact(array[:-1]))
        *others, time = p
        return mp.matrix([*space, mp.fdot(others, space) / time])

    def inner(self, a, b):
        return mp.fdot(a, b) - 2 * a[len(a) - 1] * b[len(b) - 1]

    def norm(self, p, v):
        return mp.sqrt(abs(self.inner(v, v)))

    def exp(self, p, v):
        length = self.norm(p, v)
        return mp.cosh(length) * p + mp.sinh(length) / length * v

    def log(self, p, q):
        cosh = -self.inner(p, q)
        return (q - cosh * p) / mp.sinc(1j * mp.acosh(max(cosh, 1))).real


class ExactBall:
    def point(self, array):
        return exact(array)

    def vector(self, p, array):
        return exact(array)

    def add(self, a, b):
        ab, aa, bb = mp.fdot(a, b), mp.fdot(a, a), mp.fdot(b, b)
        return ((1 + 2 * ab + bb) * a + (1 - aa) * b) / (1 + 2 * ab + aa * bb)

    def norm(self, p, v):
        return 2 * mp.norm(v) / (1 - mp.fdot(p, p))

    def exp(self, p, v):
        return self.add(p, mp.tanh(self.norm(p, v) / 2) / mp.norm(v) * v)

    def log(self, p, q):
        chord = self.add(-p, q)
        size = mp.norm(chord)
        return (1 - mp.fdot(p, p)) * mp.atanh(size) / (size or 1) * chord


class ExactCone:
    point = staticmethod(exact)

    def vector(self, p, array):
        return exact(array)

    def apply(self, function, p, matrix):
        factor = mp.cholesky(p)
        values, vectors = mp.eigsy(factor**-1 * matrix * factor.T**-1)
        axes = factor * vectors
        return axes * mp.diag([function(x) for x in values]) * axes.T

    def norm(self, p, v):
        inverse = mp.cholesky(p) ** -1
        return mp.mnorm(inverse * v * inverse.T, "f")

    def exp(self, p, v):
        return self.apply(mp.exp, p, v)

    def log(self, p, q):
        return self.apply(mp.log, p, q)
