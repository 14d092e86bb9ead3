"""The smallest circle round a facility's customers, on the plane or the sphere."""

import numpy as np

from locmip.core.layout import Layout
from locmip.core.question import Question
from locmip.geometry.shore import ashore
from locmip.geometry.space import Vector, chord2, points_of, row
from locmip.jit import inner, kernel
from locmip.problem.arrays import Floats, Ints

_OUTSIDE = 1 + 1e-12


def centres(question: Question, layout: Layout) -> Floats:
    """For each free facility, the allowed spot nearest to the centre of its customers' smallest circle."""
    points, serving, free = layout.spots.points.copy(), layout.serving[0], layout.spots.site < 0
    # In a shuffled order, few customers change the circle.
    order = np.random.default_rng(0).permutation(len(serving))
    order = order[np.argsort(serving[order], kind="stable")]
    start, found = np.searchsorted(serving[order], np.arange(len(points) + 1)), np.zeros((len(points), 3))
    _fill_centres(question.space.vectors[order], start, found)
    moved = free & (np.diff(start) > 0)
    points[moved] = points_of(found[moved], question.radius)
    points[free] = ashore(question.shore, points[free])
    return points


@inner
def _circumcentre(a: Vector, b: Vector, c: Vector) -> Vector:
    """With `c` equal to `b`, or in line with the two, the middle of `a` and `b`."""
    ab, ac = chord2(a, b), chord2(a, c)
    both = (ab + ac - chord2(b, c)) / 2
    area = ab * ac - both * both
    u, v = (
        (ac * (ab - both) / (2 * area), ab * (ac - both) / (2 * area))
        if area > 1e-14 * ab * ac
        else (0.5, 0.0)
    )
    return (
        a[0] + u * (b[0] - a[0]) + v * (c[0] - a[0]),
        a[1] + u * (b[1] - a[1]) + v * (c[1] - a[1]),
        a[2] + u * (b[2] - a[2]) + v * (c[2] - a[2]),
    )


@kernel
def _fill_centres(vectors: Floats, start: Ints, out: Floats) -> None:
    """Welzl's method: a point outside the circle of those before it is on the circle of them all."""
    for group in range(len(out)):
        first, centre, size = start[group], (0.0, 0.0, 0.0), -1.0
        for i in range(first, start[group + 1]):
            a = row(vectors, i)
            if chord2(centre, a) <= size:
                continue
            centre, size = a, 0.0
            for j in range(first, i):
                b = row(vectors, j)
                if chord2(centre, b) <= size:
                    continue
                centre = _circumcentre(a, b, b)
                size = _OUTSIDE * chord2(centre, a)
                for k in range(first, j):
                    if chord2(centre, row(vectors, k)) > size:
                        centre = _circumcentre(a, b, row(vectors, k))
                        size = _OUTSIDE * chord2(centre, a)
        out[group, 0], out[group, 1], out[group, 2] = centre
