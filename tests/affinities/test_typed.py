"""Typed columns, from a table to a fit and through the files."""

import csv
import dataclasses
import json
import warnings

import jax
import numpy as np
import pytest

import noah_jax
from experiments.synthetic import close_in_age, with_columns, with_ratio
from noah_jax.affinities.choice import choose_design
from noah_jax.data.hypergraph import edges_of
from noah_jax.metrics.mixing import homophily
from tests.oracles import NEAR

KEY = jax.random.key(0)
PEOPLE = """node,age,team,skills,joined,pay,remote
a,31,"R&D, east",x;y,2020-01-05,$10.50,yes
b,45,Sales,y,2021-03-01,$12.00,no
c,,Sales,y;z,2019-07-20,$9.25,
d,28,"R&D, east",x,,$30.00,no
e,52,,z;x,2018-11-11,$14.75,yes
f,39,Sales,y,2022-02-02,$11.00,no
"""


def mean_span(hypergraph):
    ages, starts = hypergraph.columns[0].values[hypergraph.members], hypergraph.offsets[:-1]
    return (np.maximum.reduceat(ages, starts) - np.minimum.reduceat(ages, starts))[hypergraph.sizes > 1].mean()


@pytest.fixture(scope="module")
def ages():
    return close_in_age()


@pytest.fixture
def people(tmp_path):
    (tmp_path / "people.csv").write_text(PEOPLE)
    (tmp_path / "groups.txt").write_text("a,b\nb,c,d\nd,e\ne,f,a\n")
    return noah_jax.read(tmp_path / "groups.txt", attributes=tmp_path / "people.csv")


@pytest.mark.parametrize(("name", "tolerance"), [("noah", 0.1), ("noah-cf", 0.1), ("noah-plus", 0.2)])
@pytest.mark.slow
def test_planted_closeness_is_recovered(ages, name, tolerance, tmp_path):
    model = noah_jax.fit(KEY, ages, name, affinity="native")
    generated = noah_jax.generate(KEY, model)
    assert mean_span(generated) == pytest.approx(mean_span(ages), rel=tolerance)
    noah_jax.save_model(model, tmp_path / "model.npz")
    assert noah_jax.generate(KEY, noah_jax.load_model(tmp_path / "model.npz")).edge_list() == generated.edge_list()

    # Other nodes, read on their own, get the fitted levels by their raw values.
    others = with_columns(edges_of(ages).slice(0, 0), {"age": np.random.default_rng(1).uniform(18, 80, 1600).round(2)})
    moved = noah_jax.generate(KEY, model, nodes=others, keep_sizes=True)
    assert mean_span(moved) == pytest.approx(mean_span(generated), rel=0.15)
    assert moved.sizes.mean() == pytest.approx(generated.sizes.mean(), rel=0.06)


@pytest.mark.parametrize("affinity", ["native", "bilinear", "neural"])
def test_a_numbers_unit_changes_nothing(ages, affinity):
    in_months = with_columns(edges_of(ages), {"age": (ages.columns[0].values * 12 + 1900).round(3)})
    (one,), (other,) = (choose_design(data, affinity).terms for data in (ages, in_months))
    np.testing.assert_array_equal(one.level, other.level)
    np.testing.assert_allclose(one.values, other.values, atol=1e-5)


@pytest.mark.slow
def test_far_ages_stay_apart(ages):
    generated = noah_jax.generate(KEY, noah_jax.fit(KEY, ages, affinity="native"), 30_000)
    assert mean_span(generated) == pytest.approx(mean_span(ages), rel=0.08)


@pytest.mark.large
@pytest.mark.slow
def test_sizes_that_a_fit_leaves_wrong_are_corrected_and_the_loss_follows():
    real = close_in_age(200, 600)
    model = noah_jax.fit(KEY, real, affinity="native", steps=12, patience=0, rounds=1, w_size=0, learning_rate=1)
    core, generated = model.parameters["core"], noah_jax.generate(KEY, model, 20_000)
    for part in (core, ~core):
        assert part[generated.members].sum() / 20_000 == pytest.approx(part[real.members].sum() / 600, rel=0.05)
    data = noah_jax.prepare(real, core, affinity="native")
    at_kept = jax.jit(noah_jax.loss)(noah_jax.unpack(model)[0], data, w_size=0, penalty=1)
    assert model.loss == pytest.approx(float(at_kept), rel=1e-4)
    assert model.loss != pytest.approx(model.loss_history.min(), rel=1e-4)


@pytest.mark.slow
def test_the_airline_networks_keep_their_sizes(shared):
    real = noah_jax.read(shared / "data/typed/airline_airports")
    generated = noah_jax.generate(KEY, noah_jax.fit(KEY, real, affinity="native"), 20_000)
    assert generated.sizes.mean() == pytest.approx(real.sizes.mean(), rel=0.05)


def test_a_users_own_affinity_fits_scores_samples_saves_and_loads(ages, tmp_path, noah):
    model, path = noah_jax.fit(KEY, ages, affinity={"age": NEAR}), tmp_path / "model.npz"
    scores = noah_jax.score(KEY, model, ages)
    assert scores.mean() > noah_jax.score(KEY, noah_jax.fit(KEY, ages, affinity="binary"), ages).mean() + 1
    assert mean_span(noah_jax.generate(KEY, model)) < 1.5 * mean_span(ages)
    noah_jax.save_model(model, path)
    np.testing.assert_array_equal(noah_jax.score(KEY, noah_jax.load_model(path, affinities=[NEAR]), ages), scores)
    status, _, error = noah("sample", path, f"--out={tmp_path / 'out.txt'}")
    assert status == 2 and "needs the affinity 'near'" in error


@pytest.mark.slow
def test_latent_attributes_find_teams_that_no_column_names():
    hidden = with_ratio(num_nodes=120, num_edges=1500)
    bare = noah_jax.Hypergraph.from_edges(edges_of(hidden).to_lists())
    trained, unseen = (
        noah_jax.Hypergraph.from_edges(part, bare.attributes)
        for part in (bare.edge_list()[:1200], bare.edge_list()[1200:])
    )
    none, latent = (
        noah_jax.score(KEY, noah_jax.fit(KEY, trained, "noah-cf", affinity=a), unseen) for a in ("binary", "latent")
    )
    assert latent.mean() > none.mean() + 0.7


@pytest.mark.parametrize("name", ["noah", "noah-plus"])
@pytest.mark.slow
def test_awkward_columns_give_a_sensible_fit(name):
    rng, base = np.random.default_rng(2), close_in_age(300, 600)
    age = base.columns[0].values
    columns = {
        "year": np.where(np.arange(300) == 7, 1e12, 1940 + age.round()),
        "constant": np.full(300, 5),
        "rarely": np.where(rng.random(300) < 0.9, "", rng.integers(100, size=300).astype(str)),
    }
    real = with_columns(edges_of(base), columns)
    with pytest.warns(noah_jax.InputWarning, match="'constant' is the same for every node"):
        model = noah_jax.fit(KEY, real, name, affinity="native", steps=150)
    generated = noah_jax.generate(KEY, model)
    assert generated.sizes.mean() == pytest.approx(real.sizes.mean(), rel=0.1)
    assert noah_jax.evaluate(real, generated, mixing=True)["mixing_missed:year"] < 0.15


@pytest.mark.large
@pytest.mark.slow
def test_a_category_of_5000_values():
    rng = np.random.default_rng(3)
    pairs = 2 * rng.integers(5000, size=400)
    edges = edges_of(noah_jax.Hypergraph.from_edges(np.column_stack([pairs, pairs + 1])))
    real = with_columns(edges, {"home": np.char.add("h", (np.arange(10_000) // 2).astype(str))})
    generated = noah_jax.generate(KEY, noah_jax.fit(KEY, real, affinity="native", rounds=1))
    assert homophily(edges_of(generated), real.columns[0].codes) > 0.7
    with pytest.raises(noah_jax.InputError, match="too many for a free table"):
        choose_design(real, "categorical")


@pytest.mark.parametrize("text", ["nativ", "native,agee:bilinear", "team:bilinear", "skills:category", "age:latent"])
def test_a_wrong_choice_is_refused(people, text):
    with pytest.raises(noah_jax.InputError):
        choose_design(people, text)


def test_each_kind_gets_its_form_unless_it_is_given_another(people):
    def forms(text):
        return {column: term.affinity.name for term in choose_design(people, text).terms for column in term.columns}

    native = {"age": "smooth", "joined": "smooth", "pay": "smooth", "team": "category", "remote": "category"}
    assert forms("native") == native
    assert forms("native,pay:neural,team:binary") == {
        **{k: v for k, v in native.items() if k != "team"},
        "pay": "neural",
    }


def test_the_table_comes_back_as_it_was_given(people, tmp_path):
    noah_jax.save_model(noah_jax.fit(KEY, people, "hypercl"), tmp_path / "model.npz")
    generated = noah_jax.generate(KEY, noah_jax.load_model(tmp_path / "model.npz"))
    for name in ("out", "out.json"):
        noah_jax.write(generated, tmp_path / name)
    assert list(csv.reader((tmp_path / "out/nodes.csv").open())) == list(csv.reader(PEOPLE.splitlines()))
    first = json.loads((tmp_path / "out.json").read_text())["nodes"][0]["attrs"]
    assert first == {
        "age": 31,
        "team": "R&D, east",
        "skills": ["x", "y"],
        "joined": "2020-01-05",
        "pay": 10.5,
        "remote": 1,
    }
    frames = noah_jax.convert.from_frames(*noah_jax.convert.to_frames(generated, raw=True))
    for again in (noah_jax.read(tmp_path / "out"), noah_jax.read(tmp_path / "out.json"), frames):
        by_name = {column.name: column for column in again.columns}
        for column in people.columns:
            assert by_name[column.name].kind == column.kind
            assert list(map(str, by_name[column.name].values)) == list(map(str, column.values))


def test_the_authors_typed_layouts(tmp_path):
    (tmp_path / "hyperedge.txt").write_text("0,1\n1,2,3\n")
    (tmp_path / "attribute_raw.txt").write_text("0.5,3\n0.25,2\n0.75,1\n0.1,0\n")
    assert noah_jax.read(tmp_path).columns[0].values.tolist() == [0.5, 0.25, 0.75, 0.1]
    (tmp_path / "attribute_categorical.txt").write_text("0,1\n2,0\n1,1\n3,0\n")
    with pytest.warns(noah_jax.InputWarning, match="--attributes=.*attribute_raw"):
        assert noah_jax.read(tmp_path).columns[0].values.tolist() == ["0", "2", "1", "3"]
    assert noah_jax.read(tmp_path, attributes=tmp_path / "attribute_raw.txt").columns[1].values.tolist() == [3, 2, 1, 0]


def test_a_damaged_term_is_refused(people, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = noah_jax.fit(KEY, people, affinity="native", steps=1)
    short = {name: array for name, array in model.parameters.items() if name != "core_terms/0/0"}
    beyond = (dataclasses.replace(model.terms[0], level=model.terms[0].level + 99), *model.terms[1:])
    for damaged in (dataclasses.replace(model, parameters=short), dataclasses.replace(model, terms=beyond)):
        noah_jax.save_model(damaged, tmp_path / "model.npz")
        with pytest.raises(noah_jax.InputError, match="damaged"):
            noah_jax.load_model(tmp_path / "model.npz")
