"""The volume algorithm (Barahona and Anbil, 2000): subgradient steps along a running mean of the slopes."""

from typing import NamedTuple

import numpy as np

from locmip.jit import kernel
from locmip.problem.arrays import Floats

BEST, FACTOR, _MISSES, _STEPS, _BLEND, _PATIENCE = range(6)


class Volume(NamedTuple):
    prices: Floats
    """Where to evaluate next."""
    centre: Floats
    """The best prices so far."""
    direction: Floats
    scale: Floats
    most: Floats
    figures: Floats


def new_volume(
    prices: Floats, scale: Floats, most: Floats, factor: float, blend: float, patience: int
) -> Volume:
    """`blend` is the most weight that a new slope gets; the step shrinks after `patience` steps without gain."""
    prices = np.minimum(prices, most)
    figures = np.array([-np.inf, factor, 0, 0, blend, patience])
    return Volume(prices, prices.copy(), np.zeros(len(prices)), scale, most, figures)


@kernel
def volume_step(volume: Volume, value: float, slope: Floats, target: float) -> float:
    """Takes the bound and its slope at `prices`, and moves them. Returns the weight that this slope got."""
    figures, direction, scale = volume.figures, volume.direction, volume.scale
    old = new = both = 0.0
    for j in range(len(slope)):
        if volume.prices[j] >= volume.most[j]:
            slope[j] = min(slope[j], 0.0)
        old += scale[j] * direction[j] * direction[j]
        new += scale[j] * slope[j] * slope[j]
        both += scale[j] * slope[j] * direction[j]
    shortest = (old - both) / max(1e-300, old + new - 2 * both)
    figures[_STEPS] += 1
    blend = max(1 / figures[_STEPS], min(figures[_BLEND], max(figures[_BLEND] / 10, shortest)))
    improved = value > figures[BEST]
    if improved:
        figures[BEST], figures[_MISSES] = value, 0
        if both >= 0:
            figures[FACTOR] = min(2.0, figures[FACTOR] * 1.1)
    else:
        figures[_MISSES] += 1
        if figures[_MISSES] >= figures[_PATIENCE]:
            figures[FACTOR], figures[_MISSES] = figures[FACTOR] * 0.66, 0
    length = blend * blend * new + 2 * blend * (1 - blend) * both + (1 - blend) * (1 - blend) * old
    step = figures[FACTOR] * max(0.0, target - figures[BEST]) / length if length > 1e-290 else 0.0
    for j in range(len(slope)):
        direction[j] += blend * (slope[j] - direction[j])
        if improved:
            volume.centre[j] = volume.prices[j]
        volume.prices[j] = min(volume.most[j], volume.centre[j] + step * scale[j] * direction[j])
    return blend
