"""Random instances against brute force, with the judge on. `make soak` runs thousands of them."""

import os

import numpy as np
import pytest

import locmip
from tests import draws
from tests.judge import Judge, assert_sound, witness_for

DRAWS = int(os.environ.get("LOCMIP_DRAWS", 100))
NUMBERS = (
    None,
    draws.with_penalties,
    draws.with_other_units,
    draws.with_tight_limits,
    draws.with_wild_numbers,
)


def drawn(seed):
    """The keys of an instance, the options of its solve, and whether its numbers are too far apart to prove."""
    rng = np.random.default_rng([seed, 1])
    free, numbers = rng.random() < 0.3, NUMBERS[seed % len(NUMBERS)]
    keys = draws.random_keys(seed, free, objective=str(rng.choice(draws.OBJECTIVES)))
    if seed % 7 < 3:
        draws.with_chain(keys, np.random.default_rng([seed, 3]))
    if numbers:
        numbers(keys, rng)
    if rng.random() < 0.25:
        draws.on_the_sphere(keys, rng)
    options = {
        "method": "exact" if rng.random() < 0.4 else "auto",
        "solver": str(rng.choice(["cbc", "cp-sat", "highs"])),
        "threads": int(rng.integers(1, 3)),
        "gap": 1e-4 if free else float(rng.choice([0, 1e-6])),
        "seed": seed,
    }
    return keys, options | ({"grid": 2} if free else {}), numbers is draws.with_wild_numbers


@pytest.mark.parametrize("seed", range(DRAWS))
def test_no_false_bound_invalid_plan_or_unknown(seed):
    keys, options, wild = drawn(seed)
    try:
        instance = locmip.Instance(**keys)
    except locmip.InputError as error:
        assert "wholly forbidden" in str(error)
        return
    witness = witness_for(keys, instance)
    if witness is None:
        # A grid without a plan says nothing of the region, so only `auto` can answer under free siting.
        terms = options | ({"method": "auto"} if instance.free_siting else {})
        for seconds in (2, 10):
            result = locmip.solve(instance, **terms, time_limit=seconds)
            assert_sound(instance, result)
            if result.status != "unknown":
                break
        assert result.status != "unknown"
        if result.objective is None:
            return
        witness = result.plan
    else:
        with Judge(
            instance, witness, patience=0.5 if instance.free_siting or wild else 10
        ).watching() as judge:
            result = locmip.solve(instance, **options, time_limit=10)
        assert_sound(instance, result)
        assert result.status in ("optimal", "feasible")
        assert result.bound <= judge.cost * (1 + 1e-9)
        if not (instance.free_siting or wild):
            assert result.status == "optimal" or any("too far apart" in notice for notice in result.notices)
        witness = result.plan if result.objective < judge.cost and instance.free_siting else witness
    with Judge(instance, witness, withhold=True, patience=0.5).watching():
        locmip.solve(
            instance,
            **options | {"method": "auto" if instance.free_siting else options["method"]},
            time_limit=2,
        )
