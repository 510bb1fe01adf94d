"""Methods that replace those in ``sphere.py`` and ``oblique.py``."""

import numpy as np


class _SphereBase:
    def dist(self, point_a, point_b):
        # Unlike an arccosine, this keeps its digits for close points.
        chord = np.linalg.norm(point_b - point_a)
        return 2 * np.arctan2(chord, np.linalg.norm(point_b + point_a))


class Oblique:
    def dist(self, point_a, point_b):
        chords = np.linalg.norm([point_b - point_a, point_b + point_a], axis=1)
        return 2 * np.linalg.norm(np.arctan2(*chords))

    def log(self, point_a, point_b):
        normals = self.projection(point_a, point_b - point_a)
        sines = np.linalg.norm(normals, axis=0)
        angles = np.arctan2(sines, np.sum(point_a * point_b, axis=0))
        return normals * angles / np.where(sines, sines, 1)
