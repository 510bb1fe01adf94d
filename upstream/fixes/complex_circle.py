"""Methods that replace those of the same name in ``complex_circle.py``."""

import numpy as np


class ComplexCircle:
    def dist(self, point_a, point_b):
        return self.norm(point_a, self.log(point_a, point_b))

    def exp(self, point, tangent_vector):
        return point * np.exp(1j * (tangent_vector / point).imag)

    def log(self, point_a, point_b):
        return 1j * point_a * np.angle(1 + (point_b - point_a) / point_a)
