"""The smallest circle round a facility's customers, on the plane or the sphere."""

from itertools import combinations

import numpy as np

from locmip.core.layout import Layout
from locmip.core.question import Question
from locmip.geometry.shore import ashore
from locmip.geometry.space import points_of
from locmip.problem.arrays import Floats


def centres(question: Question, layout: Layout) -> Floats:
    """For each free facility, the allowed spot nearest to the centre of its customers' smallest circle."""
    points = layout.spots.points.copy()
    for slot in np.flatnonzero(layout.spots.site < 0):
        if len(vectors := question.space.vectors[layout.serving[0] == slot]):
            points[slot] = points_of(_ball_centre(vectors)[None], question.radius)[0]
        points[slot] = ashore(question.shore, points[[slot]])[0]
    return points


def _ball_centre(vectors: Floats) -> Floats:
    """Elzinga and Hearn's method. A cap of less than half a sphere has the axis of its smallest ball."""
    support, centre = vectors[:1], vectors[0]
    for _ in range(60):
        away = np.linalg.norm(vectors - centre, axis=1)
        if away.max() <= np.linalg.norm(support[0] - centre) * (1 + 1e-13):
            break
        newest = vectors[np.argmax(away)]
        held = np.vstack([support, newest])
        rims = [np.array([newest, *rest]) for size in (1, 2) for rest in combinations(support, size)]
        support = min(rims, key=lambda rim: np.linalg.norm(held - _circumcentre(rim), axis=1).max())
        centre = _circumcentre(support)
    return centre


def _circumcentre(rim: Floats) -> Floats:
    sides = rim[1:] - rim[0]
    return rim[0] + np.linalg.lstsq(sides, (sides * sides).sum(axis=1) / 2)[0]
