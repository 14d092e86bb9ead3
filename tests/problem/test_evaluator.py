import math

import pytest

import locmip
from locmip import Assignment, Facility, Plan
from locmip.problem.distances import distance

TIERS = [{"up_to": 3, "rate": 2}, {"rate": 1}]
SPARE = tuple(Assignment(c, "E" if c in "ab" else "W", "backup") for c in "abcd")


def ends(*extra, kind=None, skip=""):
    facilities = (Facility("W", site="west", type=kind), Facility("E", site="east", type=kind))
    served = tuple(Assignment(c, "W" if c in "ab" else "E") for c in "abcd" if c not in skip)
    return Plan(facilities, served + extra)


def test_costs_add_up_by_hand(four):
    evaluation = locmip.evaluate(four(rate=2, fixed_cost=5, handling=TIERS), ends())
    # West carries 3, exactly on the edge, at 2 a unit; east carries 7 at 1.
    assert (evaluation.costs.fixed, evaluation.costs.handling, evaluation.costs.transport) == (10, 13, 10)
    assert evaluation.objective == 33
    assert evaluation.feasible


def test_a_trip_costs_the_same_whatever_the_demand(four):
    assert locmip.evaluate(four(per="trip"), ends()).objective == 2


def test_backup_adds_load_and_no_transport(four):
    evaluation = locmip.evaluate(four(backup={"load_share": 0.1}), ends(*SPARE))
    assert [f.load for f in evaluation.plan.facilities] == pytest.approx([3.7, 7.3])
    assert evaluation.objective == 5


def test_unserved_demand_is_priced(four):
    evaluation = locmip.evaluate(four(unserved_cost=7), ends(skip="c"))
    assert (evaluation.unserved, evaluation.costs.unserved, evaluation.feasible) == (("c",), 21, True)


def test_limits_are_inclusive(four):
    instance = four(
        capacity=7.3, max_distance=1, separation=10, backup={"load_share": 0.1, "range_factor": 10}
    )
    assert locmip.evaluate(instance, ends(*SPARE)).violations == ()


@pytest.mark.parametrize(
    ("keys", "plan", "words"),
    [
        ({"capacity": 6}, ends(), "load of 7, above its capacity of 6"),
        ({"max_distance": 0.5}, ends(), "beyond the range of 0.5"),
        ({"separation": 11}, ends(), "less than the separation of 11"),
        ({"max": 1}, ends(), "more than max = 1"),
        ({"min": 3}, ends(), "fewer than min = 3"),
        ({}, ends(skip="a"), "customer a is not served"),
        ({}, ends(Assignment("a", "E")), "served 2 times over"),
        (
            {},
            ends(Assignment("a", "E", share=0.5), Assignment("a", "W", share=0.5), skip="a"),
            "split is off",
        ),
        ({}, ends(Assignment("z", "E")), "z is not a customer"),
        ({}, ends(Assignment("a", "X"), skip="a"), "X, which is not open"),
        ({}, ends(Assignment("a", "E", share=-1)), "has a share of -1"),
        ({}, ends(*SPARE), "role 'backup'"),
        ({"backup": {}}, ends(), "exactly one backup"),
        ({"backup": {}}, ends(Assignment("a", "W", "backup"), *SPARE[1:]), "both primary and backup"),
        ({"backup": {}, "unserved_cost": 1}, ends(*SPARE, skip="a"), "backup but no primary"),
        (
            {"backup": {"range_factor": 3}, "max_distance": 3},
            ends(*SPARE),
            "backup facility E, beyond the range of 9",
        ),
        ({"types": [{"name": "t"}]}, ends(), "should have one of t"),
        ({"types": [{"name": "t", "capacity": 5}], "capacity": 9}, ends(kind="t"), "capacity of 5"),
        ({"objective": "fewest", "cover_share": 0.8}, ends(skip="c"), "70.00% of demand"),
        ({}, Plan((Facility("A", site="west"), Facility("B", site="west"))), "holds both A and B"),
        ({}, Plan((Facility("A", x=1, y=0),)), "does not stand at one of the sites"),
        ({"sites": None}, Plan((Facility("A", x=1, y=3),)), "outside the allowed region"),
        ({"sites": None}, Plan((Facility("A", x=math.nan, y=0),)), "impossible coordinates"),
        (
            {"sites": None, "forbidden": "POLYGON ((2 -1, 4 -1, 4 1, 2 1, 2 -1))"},
            Plan((Facility("A", x=4, y=0),)),
            "on its border",
        ),
        (
            {"sites": None, "existing": [{"id": "old", "x": 3, "y": 3}]},
            Plan((Facility("A", x=4, y=0),)),
            "old is not open",
        ),
        ({"matrix": [[math.inf, 1, 1]] * 4}, ends(), "the matrix has no such pair"),
    ],
)
def test_each_broken_rule_is_named(four, keys, plan, words):
    assert any(words in violation for violation in locmip.evaluate(four(**keys), plan).violations)


def test_haversine_takes_the_short_way_round():
    assert distance((179.5, 0), (-179.5, 0), True) == pytest.approx(6371 * math.pi / 180)
    assert distance((0, 90), (77, 0), True) == pytest.approx(6371 * math.pi / 2)


def test_instances_and_results_are_immutable(four):
    instance = four(count=1)
    with pytest.raises(AttributeError):
        instance.name = "other"
    with pytest.raises(ValueError, match="read-only"):
        instance.customers.demand[0] = 5
    with pytest.raises(AttributeError):
        locmip.solve(instance).objective = 0
    assert (instance.replace(count=2).facilities.max, instance.facilities.max) == (2, 1)
