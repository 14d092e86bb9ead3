"""The cost of a layout exactly as it is, with no move made."""

from dataclasses import replace

import numpy as np

from locmip.core.layout import Layout
from locmip.core.question import Question
from locmip.jit import kernel
from locmip.problem.arrays import Bools
from locmip.search.loaded.allocation import appraise
from locmip.search.loaded.slots import Scratch, Setting, Slots, new_scratch, new_slots, setting_of
from locmip.search.loaded.supply import supplied


@kernel
def _appraise(setting: Setting, slots: Slots, scratch: Scratch) -> tuple[float, float]:
    return appraise(setting, slots, scratch, 1e100)


def priced_layout(question: Question, layout: Layout, opened: Bools | None = None) -> Layout:
    """The layout with its cheapest valid modes and its cost, which is infinite if it breaks a rule.

    `opened` are suppliers that it may do with.
    """
    setting = setting_of(question, layout.spots)
    slots, count = new_slots(setting), len(layout.spots)
    slots.used[0], slots.spot[:] = count, np.arange(count)
    slots.mode[:], slots.serving[:] = layout.mode, layout.serving
    cost, violation = _appraise(setting, slots, new_scratch(setting))
    return supplied(question, replace(layout, mode=slots.mode, cost=np.inf if violation else cost), opened)
