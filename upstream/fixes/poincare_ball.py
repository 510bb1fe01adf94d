"""Methods that replace those of the same name in ``hyperbolic.py``."""

import numpy as np


class PoincareBall:
    def dist(self, point_a, point_b):
        scale = self.conformal_factor(point_a) * self.conformal_factor(point_b)
        chords = np.linalg.norm(point_b - point_a, axis=-1, keepdims=True)
        return 2 * np.linalg.norm(np.arcsinh(chords * np.sqrt(scale) / 2))

    def log(self, point_a, point_b):
        # This is the direction of the Mobius difference, without cancellation.
        chord = point_b - point_a
        squares = np.sum(chord**2, axis=-1, keepdims=True)
        factor = self.conformal_factor(point_a)
        aim = 2 * chord / factor - squares * point_a
        sizes = np.linalg.norm(aim, axis=-1, keepdims=True)
        sinh = np.sqrt(squares * factor * self.conformal_factor(point_b)) / 2
        return 2 * np.arcsinh(sinh) / factor * aim / np.where(sizes, sizes, 1)
