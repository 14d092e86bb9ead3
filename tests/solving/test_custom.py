import highspy
import pulp
import pytest

import locmip


@pytest.mark.parametrize("solver", ["cbc", "highs", "cp-sat"])
def test_added_constraints_shape_the_result(four, solver):
    model = locmip.PulpModel(four(count=2))
    model.problem += model.opened("west") + model.opened("east") <= 1
    model.problem += model.served("d", "middle") == 1
    result = model.solve(solver)
    assert (result.status, result.objective) == ("optimal", 2 + 12 + 20)
    assert [facility.site for facility in result.facilities] == ["west", "middle"]


def test_added_variables_and_types(four):
    model = locmip.PulpModel(four(count=2, types=[{"name": "good"}, {"name": "dear", "fixed_cost": 4}]))
    flag = model.problem.add_variable("flag", 1, 1, pulp.LpInteger)
    model.problem += pulp.lpSum(model.opened(site, "dear") for site in model.sites) >= flag
    assert model.solve().objective == 9


def test_impossible_constraints_and_changed_objectives_are_told(four):
    model = locmip.PulpModel(four(count=3))
    model.problem += model.opened("west") == 0
    assert model.solve().status == "infeasible"
    model.problem.setObjective(model.opened("east"))
    with pytest.raises(locmip.InputError, match="objective was changed"):
        model.solve()


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_an_exported_model_solves_to_the_same_optimum(four, tmp_path, name):
    instance = four(capacity=6, fixed_cost=3, handling=[{"up_to": 3, "rate": 2}, {"rate": 1}])
    locmip.export(instance, tmp_path / name)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / name))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(locmip.solve(instance).objective)


@pytest.mark.parametrize("solver", ["cbc", "highs"])
def test_shares_keep_all_their_digits(solver):
    customers = {"x": [0, 1, 2], "y": [0, 0, 0], "demand": [7, 3, 11]}
    instance = locmip.Instance(customers, sites={"x": [0, 50], "y": [0, 0]}, capacity=16, split=True)
    result = locmip.PulpModel(instance).solve(solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(locmip.solve(instance).objective))


@pytest.mark.parametrize("solver", ["cbc", "highs", "cp-sat"])
@pytest.mark.parametrize(("high", "expected"), [(2.6, ("optimal", 30 + 5)), (1.9, ("infeasible", None))])
def test_fractional_bounds_on_a_whole_variable_are_kept(four, solver, high, expected):
    model = locmip.PulpModel(four(fixed_cost=10))
    count = model.problem.add_variable("count", 1.5, high, pulp.LpInteger)
    model.problem += model.opened("middle") + model.opened("west") == count
    result = model.solve(solver)
    assert (result.status, result.objective) == expected
