"""The regression of partners on likeness, against one on explicit n × n arrays and against planted values."""

import math
import tracemalloc
import warnings
from statistics import NormalDist

import numpy as np
import pytest

import noah_jax
from experiments import synthetic
from experiments.synthetic import PLANTED, around_seeds, with_columns
from noah_jax.data.hypergraph import edges_of
from noah_jax.data.ragged import Edges
from noah_jax.effects import associations, pair_sums
from noah_jax.effects.associations import Effect, holding_after_holm
from tests.oracles import dense_regression

Z = NormalDist().inv_cdf(0.975)


def log_scale(effects):
    """β and the standard errors."""
    ratio, low, high, _ = np.log(np.array(list(effects)) + np.array([0, 0, 0, 1])[None]).T
    return ratio, (high - low) / (2 * Z)


def same(values):
    return (values[:, None] == values[None]) & (values != "")[None]


@pytest.fixture(scope="module")
def mixed():
    """Every kind of column, with gaps, hubs, singletons, repeats and unused nodes; and who is alike by each."""
    rng, count = np.random.default_rng(0), 150
    team, remote = rng.choice(["a", "b", "c", "d", ""], count), rng.choice(["yes", "no", ""], count, p=[0.4, 0.5, 0.1])
    age, holds = rng.permutation(count) + 20, rng.random((count, 6)) < 0.3
    skills = np.array([";".join(np.array(list("uvwxyz"))[row]) for row in holds])
    bands = np.searchsorted(np.quantile(age, [0.25, 0.5, 0.75], method="inverted_cdf"), age).astype(str)
    alike = {"team": same(team), "remote": same(remote), "age": same(bands), "skills": holds @ holds.T}
    chances = 0.006 * rng.lognormal(0, 0.8, (1, count)) * 5.0 ** alike["team"] * 2.0 ** alike["skills"]
    edges = around_seeds(rng, chances * 0.5 ** alike["remote"], 500)
    edges = edges.keep_members(edges.members >= 5).without_empty()
    edges = Edges.concatenate([edges, edges.slice(0, 60)])
    return with_columns(edges, {"team": team, "remote": remote, "age": age, "skills": skills}), alike


@pytest.mark.parametrize("method", ["a table", "inclusion and exclusion"])
def test_every_method_equals_the_dense_regression(mixed, method, monkeypatch):
    real, alike = mixed
    monkeypatch.setattr(pair_sums.Classes, "_suits_table", lambda _: "table" in method)
    found = noah_jax.associations(real)
    both_missing = [np.outer(column.missing, column.missing) for column in real.columns if column.missing.any()]
    beta, error = (part[: len(alike)] for part in dense_regression(real, [*alike.values(), *both_missing]))
    np.testing.assert_allclose(log_scale(found[name] for name in alike), [beta, error], rtol=1e-3, atol=1e-6)
    p_values = [2 * NormalDist().cdf(-abs(z)) for z in beta / error]
    np.testing.assert_allclose([found[name].p_value for name in alike], p_values, rtol=0.05, atol=1e-12)
    assert [effect.p_value for effect in found.values()] == sorted(effect.p_value for effect in found.values())


def test_a_sample_of_the_pairs_changes_only_the_error_and_little(mixed, monkeypatch):
    exact = log_scale(map(noah_jax.associations(mixed[0]).get, mixed[1]))
    monkeypatch.setattr(associations, "_FEWEST_PAIRS", 3000)
    monkeypatch.setattr(associations, "_MOST_PAIRS", 3000)
    sampled = log_scale(map(noah_jax.associations(mixed[0]).get, mixed[1]))
    np.testing.assert_allclose(sampled[0], exact[0])
    np.testing.assert_allclose(sampled[1], exact[1], rtol=0.2)
    assert not np.allclose(sampled[1], exact[1], rtol=1e-6)


def test_each_column_of_a_wide_table_is_fitted_beside_the_strong_ones():
    real, rng = synthetic.Planted(6, 1, 4, overlap=0.3).draw(400, 0, num_nodes=120), np.random.default_rng(1)
    table = {"team": real.columns[0].values.astype(str)}
    table |= {f"coin {index}": rng.choice(["yes", "no"], 120) for index in range(40)}
    found = noah_jax.associations(with_columns(edges_of(real), table))
    assert len(found) == 41 and holding_after_holm(found, 41) == ["team"]
    for names in (["team"], ["team", "coin 3"], ["team", "coin 39"]):
        dense = np.array(dense_regression(real, [same(table[name]) for name in names]))[:, -1:]
        np.testing.assert_allclose(log_scale([found[names[-1]]]), dense, rtol=1e-3, atol=1e-6)


def test_pairs_that_are_too_many_are_summed_among_the_busiest_nodes(mixed, monkeypatch):
    real = with_columns(
        edges_of(mixed[0]), {"skills": np.array([";".join(c or ()) for c in mixed[0].columns[3].values])}
    )
    exact = noah_jax.associations(real)["skills"]
    monkeypatch.setattr(associations, "MOST_COST", 1)
    monkeypatch.setattr(associations, "BUSIEST", 100)
    monkeypatch.setattr(pair_sums.Classes, "cost", lambda classes: len(classes.of_node) / 100)
    with pytest.warns(noah_jax.InputWarning, match="'skills' are too many.*busiest"):
        found = noah_jax.associations(real)["skills"]
    assert found.low < exact.ratio < found.high and found.low > 1 and found.ratio != exact.ratio


@pytest.mark.parametrize("case", PLANTED)
def test_intervals_cover_the_long_run_ratio(case):
    truth, runs = noah_jax.associations(PLANTED[case].draw(30_000, 999)), range(60)
    found = [noah_jax.associations(PLANTED[case].draw(600, seed)) for seed in runs]
    assert np.mean([[run[name].low < truth[name].ratio < run[name].high for name in truth] for run in found]) >= 0.9
    # The intervals are not much wider than that takes.
    beta, error = log_scale(run["team"] for run in found)
    assert error.mean() < 1.6 * beta.std()


def test_in_pairs_the_ratio_is_the_planted_factor():
    rng, team = np.random.default_rng(0), np.arange(300) % 3
    activity = rng.lognormal(0, 1, 300) * (1 + team)
    rates = np.triu(np.outer(activity, activity) * 7.0 ** (team[:, None] == team[None]), 1)
    pairs = np.divmod(rng.choice(rates.size, 20_000, p=(rates / rates.sum()).ravel()), 300)
    real = with_columns(Edges.from_lists(np.column_stack(pairs).tolist()), {"team": np.array(list("abc"))[team]})
    assert noah_jax.associations(real)["team"].ratio == pytest.approx(7, rel=0.05)


@pytest.mark.parametrize("shares", [(0.15, 0.5), (0.015, 0.08)], ids=["common", "rare"])
def test_random_columns_seldom_get_a_small_p_value_among_friends_who_meet_again(shares):
    rng, real = np.random.default_rng(0), PLANTED["small hyperedges"].draw(1500, 0)
    repeated = edges_of(real).take(np.repeat(np.arange(1500), rng.lognormal(0, 1.2, 1500).astype(int) + 1))
    flags = rng.random((400, 200)) < np.linspace(*shares, 400)[:, None]
    table = {"team": real.columns[0].values.astype(str), **{f"flag {i}": flag for i, flag in enumerate(flags)}}
    found = noah_jax.associations(with_columns(repeated, table))
    assert np.mean([effect.p_value < 0.05 for name, effect in found.items() if name != "team"]) <= 0.07
    assert all((effect.p_value < 0.05) == (effect.low > 1 or effect.high < 1) for effect in found.values())


def test_columns_that_fix_each_other_are_named_and_still_held_equal():
    real = PLANTED["correlated columns"].draw(600, 0)
    table = {column.name: column.values.astype(str) for column in real.columns}
    twins = with_columns(edges_of(real), {**table, "boss": np.char.upper(table["team"]), "firm": np.full(200, "x")})
    with pytest.warns(noah_jax.InputWarning, match="'team', 'boss' fix each other"):
        found = noah_jax.associations(twins)
    assert [math.isnan(effect.ratio) for effect in map(found.get, ("team", "boss", "firm"))] == [True] * 3
    assert found["floor"] == pytest.approx(noah_jax.associations(real)["floor"], rel=1e-3)


@pytest.mark.parametrize("never", ["like", "unlike"])
def test_a_kind_of_pair_that_never_meets_gives_a_one_sided_bound(never):
    def bound(num_edges):
        rng, team = np.random.default_rng(0), np.arange(90) % 3
        one, other = rng.integers(90, size=(2, 4 * num_edges))
        kept = (one != other) & ((team[one] == team[other]) == (never == "unlike"))
        edges = Edges.from_lists(np.column_stack([one, other])[kept][:num_edges].tolist()).as_sets()
        found = noah_jax.associations(
            with_columns(edges, {"team": np.array(list("abc"))[team], "coin": rng.random(90) < 0.5})
        )
        assert found["coin"].low < 1 < found["coin"].high and found["team"].p_value < 0.05
        ratio, low, high, _ = found["team"]
        assert (ratio, low) == (0, 0) if never == "like" else ratio == high == math.inf
        return 1 / high if never == "like" else low

    # The exact bound is where 3.7 such pairs are expected, and a third of all pairs are alike.
    exact = 200 / 3.7 * (0.5 if never == "like" else 2)
    assert exact / 4 < bound(200) < exact and bound(800) > 2 * bound(200)


@pytest.mark.parametrize(
    "edges",
    [[[0], [1]], [[0, 1]], [[0, 1], [0, 2], [0, 3]], [[0, 1], [2, 3]], [[0, 1, 2, 3]], [[0, 1], [1, 2], [2, 3]]],
)
def test_tiny_data_claims_nothing(edges):
    real = noah_jax.Hypergraph.from_edges(edges, [[0, 1], [0, 0], [1, 0], [1, 1]], attribute_names=["a", "b"])
    assert min(effect.p_value for effect in noah_jax.associations(real).values()) > 0.05


@pytest.mark.parametrize("seed", range(150))
def test_any_small_table_gives_figures_that_agree(seed):
    rng = np.random.default_rng(seed)
    count, cells = rng.choice([3, 6, 30]), (["yes", "no"], ["a", "b", "c", ""], list("12345"), ["x;y", "y", "z;x", ""])
    edges = [rng.choice(count, rng.integers(1, 4), False).tolist() for _ in range(rng.choice([2, 5, 20]))]
    table = {f"c{index}": rng.choice(cells[rng.integers(4)], count) for index in range(rng.integers(1, 7))}
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", noah_jax.InputWarning)
        found = noah_jax.associations(with_columns(Edges.from_lists(edges).as_sets(), table))
    for ratio, low, high, p_value in found.values():
        assert (math.isnan(ratio) or low <= ratio <= high) and (p_value < 0.05) == (low > 1 or high < 1)


def test_holms_correction():
    effects = {name: Effect(2, 1, 3, p_value) for name, p_value in zip("abcd", (0.016, 0.01, 0.03, 0.04), strict=True)}
    assert (holding_after_holm(effects, 4), holding_after_holm(effects, 6)) == (["b", "a"], [])


def test_no_array_has_a_cell_for_each_pair():
    """Pairs within 1,500 homes, and one hyperedge of everybody. Each gives every node one partner."""
    count, rng = 30_000, np.random.default_rng(0)
    home = np.arange(count) // 20
    edges = Edges.from_lists([*np.arange(count).reshape(-1, 2).tolist(), range(count)])
    real = with_columns(edges, {"home": np.char.add("h", home.astype(str)), "age": rng.random(count)})
    tracemalloc.start()
    found = noah_jax.associations(real)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < count**2 / 2 and found["home"].ratio == pytest.approx(1 + count / 19, rel=0.02)


def test_the_reference_shapes(shared):
    films, school = (
        noah_jax.read(shared / "data/shapes" / n) for n in ("movielens_ratings", "contact_highschool_repeats")
    )
    assert 1.2 < noah_jax.associations(films)["genres"].low < noah_jax.associations(films)["genres"].high < 1.5
    dense = dense_regression(school, [same(column.values.astype(str)) for column in school.columns])
    np.testing.assert_allclose(log_scale(noah_jax.associations(school).values()), dense, rtol=1e-3)
