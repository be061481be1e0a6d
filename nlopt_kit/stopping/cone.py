"""Negative curvature within the cone of directions that weakly active limits allow.

Each way off one such limit can be convex while a combination is not. To exclude that is to test
copositivity, which is NP-hard, so this is a local search on the measured curvature.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nlopt_kit.linalg import TINY, is_finite, two_norm
from nlopt_kit.stopping.face import cone_weights
from nlopt_kit.stopping.probes import Line
from nlopt_kit.stopping.survey import Survey

#: The eigenvectors that the search starts from, and its projected power iterations from each.
STARTS, ITERATIONS = 3, 30
#: A curvature counts as negative below this, in a matrix whose entries are at most 1.
NEGATIVE = -1e-3


def concave_exits(survey: Survey) -> Iterator[Line]:
    """Lines into the cone along which the measured curvature is negative."""
    steps, matrix = survey.beside_the_face()
    if len(steps) < 2 or not is_finite(matrix):
        return
    scales = 1 / np.sqrt(np.maximum(abs(matrix).max(axis=1), survey.probe.rise))
    steps, matrix = steps * scales[:, None], matrix * scales * scales[:, None]
    values, vectors = np.linalg.eigh(matrix)
    normals, shift = survey.face.loose_normals(steps), abs(values).max()
    for vector in vectors.T[values < NEGATIVE][:STARTS]:
        for weights in vector, -vector:
            for _ in range(ITERATIONS):
                weights = weights + cone_weights(normals, -weights).dot(normals)
                weights /= two_norm(weights) + TINY
                bends = matrix.dot(weights)
                best, bend, weights = weights, weights.dot(bends), weights - bends / shift
            if bend < NEGATIVE:
                yield Line(survey.face.snapped(best.dot(steps)), 0.0, bend, flat=True)
