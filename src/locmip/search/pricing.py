"""The cost of a layout exactly as it is, with no move made."""

from dataclasses import replace

import numpy as np

from locmip.search.allocation import appraise
from locmip.search.jit import kernel
from locmip.search.layout import Layout
from locmip.search.problem import Problem
from locmip.search.slots import Scratch, Setting, Slots, new_scratch, new_slots, setting_of


@kernel
def _appraise(setting: Setting, slots: Slots, scratch: Scratch) -> tuple[float, float]:
    return appraise(setting, slots, scratch, 1e100)


def priced_layout(problem: Problem, layout: Layout) -> Layout:
    """The layout with its cheapest valid modes and its cost, which is infinite if it breaks a rule."""
    setting = setting_of(problem, layout.spots)
    slots, count = new_slots(setting), len(layout.spots)
    slots.used[0], slots.spot[:], slots.mode[:], slots.serving[:] = (
        count,
        np.arange(count),
        layout.mode,
        layout.serving,
    )
    cost, violation = _appraise(setting, slots, new_scratch(setting))
    return replace(layout, mode=slots.mode, cost=np.inf if violation else cost)
