"""The method that replaces that of the same name in ``group.py``."""

from pymanopt.tools.multi import multihconj


class _UnitaryBase:
    def projection(self, point, vector):
        return self.to_tangent_space(point, multihconj(point) @ vector)
