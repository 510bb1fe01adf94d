"""Notices data on a sphere whose sign probably means nothing."""

from typing import Any

import numpy as np

from .._numerics import Array
from .._warnings import warn
from ..geometry.sphere import SphereGeometry
from .components import leaves, split
from .sample import Sample

# The mean squared cosine to one axis, from which data form two clusters.
_ALIGNED = 0.85


def warn_of_antipodes(sample: Sample, deadline: float) -> None:
    """Warn if the data of a mean lie in two opposite clusters."""
    geometry = sample.geometry
    for index, leaf in enumerate(leaves(geometry)):
        if not isinstance(leaf, SphereGeometry) or leaf.is_circle():
            continue
        if _has_antipodes(sample, index, deadline):
            warn(
                "The points lie in two opposite clusters, so their mean is "
                "far from both. If their sign means nothing, average "
                "quaternions as rotations on SpecialOrthogonalGroup(3), and "
                f"axes as columns on Grassmann({leaf.size}, 1)"
            )
            return


def _has_antipodes(sample: Sample, index: int, deadline: float) -> bool:
    geometry = sample.geometry
    axis = split(geometry, sample.point(len(sample) // 2))[index]

    def sums(block: Any, weights: Array, offset: int) -> tuple[Array, ...]:
        vectors = split(geometry, block)[index]
        cosines = np.einsum("k...i,...i->k...", vectors, axis)
        image = np.einsum("k,k...,k...i->...i", weights, cosines, vectors)
        return image, weights @ cosines**2, (cosines < 0).sum(0)

    # Two steps of the power method find the axis, if there is a clear one.
    for _ in range(3):
        image, aligned, flipped = map(sum, zip(*sample.map(sums, deadline)))
        axis = image / np.linalg.norm(image, axis=-1, keepdims=True)
    # One point is no cluster, but one quaternion is flipped all too easily.
    least = 1 if axis.shape[-1] == 4 else 2
    fewer = np.minimum(flipped, len(sample) - flipped)
    return bool(np.any((aligned > _ALIGNED) & (fewer >= least)))
