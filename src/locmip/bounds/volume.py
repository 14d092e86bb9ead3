"""The volume algorithm (Barahona and Anbil, 2000): subgradient steps along a running mean of the slopes."""

from typing import NamedTuple

import numpy as np

from locmip.jit import inner, new_record
from locmip.problem.arrays import Floats

_GROWTH, _SHRINKAGE, _LARGEST_FACTOR = 1.1, 0.66, 2.0
SMALLEST_FACTOR = 1e-5
"""Below this the steps have stalled."""


class _Pace:
    best: float
    factor: float
    """The step, as a share of the one that would reach the target."""
    blend: float
    patience: int
    misses: int
    steps: int


class Volume(NamedTuple):
    multipliers: Floats
    """Where to evaluate next."""
    centre: Floats
    """The best multipliers so far."""
    direction: Floats
    scale: Floats
    least: Floats
    most: Floats
    pace: _Pace


def new_volume(
    start: Floats, scale: Floats, least: Floats, most: Floats, factor: float, blend: float, patience: int
) -> Volume:
    """`blend` is the most weight that a new slope gets; the step shrinks after `patience` steps without gain."""
    start, pace = np.minimum(start, most), new_record(_Pace)
    pace.best, pace.factor, pace.blend, pace.patience = -np.inf, factor, blend, patience
    return Volume(start, start.copy(), np.zeros(len(start)), scale, least, most, pace)


@inner
def volume_step(volume: Volume, value: float, slope: Floats, target: float) -> float:
    """Takes the bound and its slope at `multipliers`, and moves them. Returns the weight that this slope got."""
    pace, direction, scale = volume.pace, volume.direction, volume.scale
    old = new = both = 0.0
    for j in range(len(slope)):
        if volume.multipliers[j] >= volume.most[j]:
            slope[j] = min(slope[j], 0.0)
        elif volume.multipliers[j] <= volume.least[j]:
            slope[j] = max(slope[j], 0.0)
        old += scale[j] * direction[j] * direction[j]
        new += scale[j] * slope[j] * slope[j]
        both += scale[j] * slope[j] * direction[j]
    shortest = (old - both) / max(1e-300, old + new - 2 * both)
    pace.steps += 1
    blend = max(1 / pace.steps, min(pace.blend, max(pace.blend / 10, shortest)))
    improved = value > pace.best
    if improved:
        pace.best, pace.misses = value, 0
        if both >= 0:
            pace.factor = min(_LARGEST_FACTOR, pace.factor * _GROWTH)
    else:
        pace.misses += 1
        if pace.misses >= pace.patience:
            pace.factor, pace.misses = pace.factor * _SHRINKAGE, 0
    length = blend * blend * new + 2 * blend * (1 - blend) * both + (1 - blend) * (1 - blend) * old
    step = pace.factor * max(0.0, target - pace.best) / length if length > 1e-290 else 0.0
    for j in range(len(slope)):
        direction[j] += blend * (slope[j] - direction[j])
        if improved:
            volume.centre[j] = volume.multipliers[j]
        moved = volume.centre[j] + step * scale[j] * direction[j]
        volume.multipliers[j] = max(volume.least[j], min(volume.most[j], moved))
    return blend
