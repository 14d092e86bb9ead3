import numpy as np
import pytest

import locmip
from locmip.formats.examples import generated
from locmip.solving.registry import HEURISTICS
from tests.brute import optimum
from tests.draws import OBJECTIVES, random_keys, with_chain
from tests.judge import assert_sound


@pytest.mark.parametrize("method", HEURISTICS)
def test_every_method_gives_valid_plans_on_random_rules(method):
    planned = 0
    for seed in range(18):
        keys = random_keys(seed, free=seed % 2 == 0, objective=OBJECTIVES[seed // 3])
        instance = locmip.Instance(**keys)
        result = locmip.solve(instance, method, evaluations=500, bound=False, params={"polish": seed % 3 > 0})
        assert_sound(instance, result)
        if result.objective is not None:
            planned += 1
            assert instance.free_siting or result.objective >= optimum(keys) - 1e-6
            assert result.last_hit <= result.evaluations <= 500
    assert planned >= 10


@pytest.mark.parametrize("method", HEURISTICS)
def test_a_seed_and_a_budget_fix_the_plan_whatever_the_threads(ioannina, method):
    one, two = (
        locmip.solve(ioannina, method, evaluations=900, seed=3, threads=n, bound=False) for n in (1, 2)
    )
    assert (one.plan, one.evaluations, one.last_hit) == (two.plan, two.evaluations, two.last_hit)
    assert (one.bound, one.gap, one.status, one.params["polish"]) == (None, None, "feasible", True)


VARIANTS = [
    ("ga", {"selection": "roulette", "population": 20}),
    ("pso", {"radius": 0, "swarm": 20}),
    ("pso-weiszfeld", {"variant": "standard", "topology": "ring", "local_search": False}),
    ("multistart", {"rounds": 3}),
    ("grasp", {"policy": "first", "function": "f1"}),
    ("brkga", {"population_factor": 1, "inheritance": 0.5}),
    ("aco", {"variant": "haco", "stop": "cover", "ants": 5}),
    ("ea", {"selection": "preference", "learning": "baldwinian", "crowding": False, "population": 30}),
    ("co-ea", {"learning": "none", "population": 10, "migration": 2}),
]


@pytest.mark.parametrize(("method", "params"), VARIANTS)
def test_published_variants_improve_with_iterations(method, params):
    instance = locmip.Instance(**generated("points", size=20)).replace(min=1, max=20, fixed_cost=300)
    first, later = (
        locmip.solve(instance, method, iterations=n, params={"polish": False, **params}, bound=False)
        for n in (1, 60)
    )
    assert later.objective < (first.objective or np.inf)
    assert "(unpolished)" in later.summary()


EXTENSIONS = [
    ("ga", {"decoder": "nearest", "population": 20}),
    ("pso", {"decoder": "nearest", "swarm": 20}),
    ("pso-weiszfeld", {"variant": "matched"}),
    ("aco", {"best": "no-larger"}),
    ("ea", {"closing": True, "population": 20}),
    ("co-ea", {"closing": True, "population": 8}),
]


@pytest.mark.parametrize(("method", "params"), EXTENSIONS)
def test_extensions_give_valid_plans_on_random_rules_and_say_so(method, params):
    planned = 0
    for seed in range(24):
        keys = random_keys(seed, free=seed % 4 == 0)
        if seed % 3 == 0:
            with_chain(keys, np.random.default_rng(seed))
        instance = locmip.Instance(**keys)
        result = locmip.solve(
            instance, method, evaluations=800, bound=False, params={"polish": False, **params}
        )
        assert_sound(instance, result)
        assert "(extended, unpolished)" in result.summary()
        planned += result.objective is not None
    assert planned >= 10


@pytest.mark.parametrize(
    ("method", "own"),
    [
        ("ga", {"penalty": 1000, "decoder": "genes"}),
        ("pso", {"penalty": 1000, "alpha": 0.005}),
        ("pso-weiszfeld", {"variant": "set-aware"}),
        ("grasp", {"function": "f3"}),
        ("brkga", {"function": "f3", "population_factor": 10}),
        ("aco", {"stop": "cover", "best": "cheapest"}),
        ("co-ea", {"closing": False}),
    ],
)
def test_published_sets_what_the_paper_has(four, method, own):
    result = locmip.solve(four(), method, iterations=1, bound=False, params={"published": "true"})
    assert {key: result.params[key] for key in ("polish", *own)} == {"polish": False, **own}
    assert "(as published)" in result.summary()


def test_other_parameters_override_published(four):
    def params(method, **given):
        return locmip.solve(
            four(), method, iterations=1, bound=False, params={"published": True, **given}
        ).params

    assert (params("ga", penalty=5)["penalty"], params("ga", polish=True)["polish"]) == (5, True)
    assert params("brkga", population=6)["population_factor"] is None
    assert params(lambda search: search.try_sites([0]))["polish"] is False
    assert params(lambda search, published: search.try_sites([0])) == {"polish": True, "published": True}
    with pytest.raises(locmip.InputError, match="published: should be a valid boolean"):
        params("ga", published="perhaps")


@pytest.mark.parametrize(
    ("file", "printed"), [(16, 2832.776), (17, 1943.056), (20, 612.8), (25, 479.064), (30, 2373.196)]
)
def test_published_greedy_equals_table_2_of_its_report(data, file, printed):
    instance = locmip.read(data / f"centres/big-{file}.dat")
    result = locmip.solve(instance, "greedy", bound=False, params={"published": True})
    assert result.objective == pytest.approx(printed, abs=5e-4)


def test_the_nearest_decoder_finds_the_optimum_that_genes_miss(ioannina, ioannina_result):
    nearest, genes = (
        locmip.solve(
            ioannina, "ga", evaluations=40_000, bound=False, params={"published": True, "decoder": d}
        )
        for d in ("nearest", "genes")
    )
    assert nearest.objective < 1.01 * ioannina_result.objective < genes.objective


def test_no_larger_covers_have_fewer_sites_and_cost_more():
    instance = locmip.Instance(**generated("sparse", size=60) | {"facilities": {}})
    cheapest, lean = (
        locmip.solve(instance, "aco", iterations=40, bound=False, params={"published": True, "best": best})
        for best in ("cheapest", "no-larger")
    )
    assert len(lean.facilities) < len(cheapest.facilities)
    assert lean.objective > cheapest.objective
    assert lean.evaluations == cheapest.evaluations == 1200


def test_generations_are_thinned_and_stored(ioannina, tmp_path):
    result = locmip.solve(
        ioannina, "ga", iterations=450, bound=False, params={"polish": False, "population": 10}
    )
    assert [own.number for own in result.generations] == list(range(0, 450, 4))
    assert all(result.objective - 1e-6 <= own.best <= own.mean <= own.worst for own in result.generations)
    locmip.write(ioannina, result, tmp_path / "result.json")
    assert locmip.read_result(tmp_path / "result.json").generations == result.generations


def test_a_heuristic_reports_the_certified_gap(ioannina, ioannina_result):
    result = locmip.solve(ioannina, "ga", evaluations=2000, params={"polish": False})
    assert result.status == "feasible"
    assert ioannina_result.objective * 0.999 < result.bound <= ioannina_result.objective
    assert [point.objective for point in result.trace][-1] == pytest.approx(result.objective)


def test_no_valid_plan_is_unknown():
    instance = locmip.Instance(**generated("points", size=60))
    assert (
        locmip.solve(instance, "ea", evaluations=50, params={"polish": False}, bound=False).status
        == "unknown"
    )


def test_only_methods_for_coordinates_refuse_a_matrix():
    instance = locmip.Instance(**generated("sparse"))
    with pytest.raises(
        locmip.InputError, match="use one of auto, exact, greedy, local-search, grasp, brkga, aco, ea, co-ea"
    ):
        locmip.solve(instance, "pso")
    assert locmip.solve(instance, "aco", iterations=2).objective is not None


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"populaton": 5}, "did you mean 'population'"),
        ({"mutation": 2}, "mutation: should be less than or equal to 1"),
    ],
)
def test_parameters_are_validated(four, params, words):
    with pytest.raises(locmip.InputError, match=words):
        locmip.solve(four(), "ga", params=params)


def test_the_library_prints_nothing_and_leaves_global_randomness_alone(four, capfd):
    before = np.random.get_state()[1].copy()
    locmip.solve(four(capacity=6), "exact")
    locmip.solve(four(capacity=6), "ea", iterations=2)
    assert capfd.readouterr() == ("", "")
    assert np.array_equal(before, np.random.get_state()[1])
