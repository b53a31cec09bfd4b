"""With no settings, no column is lost, and a missing value is neither "no" nor the lowest number."""

import dataclasses

import jax
import numpy as np
import pytest

import noah_jax
from experiments.synthetic import around_seeds, close_in_age, with_columns
from noah_jax import plots
from noah_jax.data.columns import levels_of
from noah_jax.data.hypergraph import edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.metrics.mixing import homophily, mixing_table

KEY = jax.random.key(0)
pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")


@pytest.mark.slow
@pytest.mark.large
@pytest.mark.parametrize("prefix", ["dept ", ""])
def test_hundreds_of_categories_keep_their_homophily_whether_named_or_numbered(prefix):
    dept = np.arange(800) % 200
    edges = around_seeds(np.random.default_rng(0), np.where(dept[:, None] == dept[None], 0.4, 0.001), 1000)
    real = with_columns(edges, {"dept": np.char.add(prefix, dept.astype(str))})
    sample = noah_jax.generate(KEY, model := noah_jax.fit(KEY, real))
    assert homophily(edges_of(sample), dept) == pytest.approx(homophily(edges, dept), abs=0.05)
    assert len(np.unique(model.terms[0].level)) == 200


@pytest.mark.slow
@pytest.mark.parametrize("name", ["noah", "noah-plus"])
def test_categories_of_different_lengths_share_a_term_and_keep_their_own_homophily(name):
    rng = np.random.default_rng(0)
    columns = {f"of {count}": rng.integers(count, size=300) for count in (3, 7, 20)}
    alike = [values[:, None] == values[None] for values in columns.values()]
    edges = around_seeds(rng, 0.003 * 4.0 ** alike[0] * 12.0 ** alike[2], 2000)
    model = noah_jax.fit(
        KEY, with_columns(edges, {c: np.char.add("v", v.astype(str)) for c, v in columns.items()}), name
    )
    assert [term.columns for term in model.terms] == [tuple(columns)]
    sample = edges_of(noah_jax.generate(KEY, model))
    for values in columns.values():
        assert homophily(sample, values) == pytest.approx(homophily(edges, values), abs=0.04)
    steered = edges_of(noah_jax.generate(KEY, model, effect={"of 3": 0}))
    assert abs(homophily(steered, columns["of 3"]) - 1 / 3) < 0.04 < homophily(steered, columns["of 20"]) - 1 / 20


@pytest.mark.slow
def test_planted_ages_keep_their_span_and_their_tables_can_be_drawn():
    def span(hypergraph):
        ages = [real.columns[0].values[edge] for edge in edges_of(hypergraph).to_lists() if len(edge) > 1]
        return np.mean(list(map(np.ptp, ages)))

    real = close_in_age(400, 1500)
    model = noah_jax.fit(KEY, real)
    assert span(noah_jax.generate(KEY, model)) == pytest.approx(span(real), rel=0.15)
    neither, only_node, _, both = plots.plot_effects(model).axes[0].collections[0].get_array().reshape(3, 4).T
    assert (np.minimum(neither, both) > only_node + 1).all()


def test_bits_stay_bits_and_prepare_keeps_the_papers_tables(example, example_model):
    assert example_model.terms == ()
    assert example_model.parameters["core_logits"].shape == (6, 2, 2)
    assert noah_jax.prepare(close_in_age(50, 60)).population.core.terms == ()


def with_gaps(labels):
    """Two kinds of node gather, and a third of all nodes, whose value is missing, join anybody."""
    kind = np.arange(150) % 3
    like = np.where((kind[:, None] == 2) | (kind[None] == 2), 1.0, np.where(kind[:, None] == kind[None], 1.9, 0.1))
    edges = around_seeds(np.random.default_rng(0), 0.012 * like, 2500)
    return with_columns(edges, {"column": np.array([*labels, ""])[kind]}), kind


@pytest.mark.slow
@pytest.mark.parametrize(("model", "labels"), [
    ("noah", ("no", "yes")), ("noah-plus", ("no", "yes")), ("noah-plus", ("2.5", "7.5")), ("maxent", ("no", "yes")),
    ("maxent", ("2.5", "7.5")),
])  # fmt: skip
def test_no_model_takes_a_missing_value_for_the_lowest(model, labels, tmp_path):
    real, kind = with_gaps(labels)
    noah_jax.save_model(noah_jax.fit(KEY, real, model), tmp_path / "model.npz")
    sample = noah_jax.generate(KEY, noah_jax.load_model(tmp_path / "model.npz"))
    theirs, ours = (mixing_table(edges_of(hypergraph), kind).toarray() for hypergraph in (real, sample))
    assert ours[2, 0] / ours[2, 1] == pytest.approx(theirs[2, 0] / theirs[2, 1], rel=0.2)
    assert ours[0, 1] == pytest.approx(theirs[0, 1], abs=0.015)


def test_the_distances_are_those_among_the_nodes_that_have_a_value():
    real, kind = with_gaps(("no", "yes"))
    shuffled = with_edges(real, Edges(real.offsets, np.random.default_rng(0).permutation(real.members)).as_sets())

    def known_part(hypergraph):
        rows = ([node - node // 3 for node in edge if kind[node] < 2] for edge in edges_of(hypergraph).to_lists())
        return noah_jax.Hypergraph.from_edges(filter(None, rows), real.attributes[kind < 2])

    found, expected = noah_jax.evaluate(real, shuffled), noah_jax.evaluate(known_part(real), known_part(shuffled))
    assert [found[name] for name in INTERPLAY] == pytest.approx([expected[name] for name in INTERPLAY])
    as_no = noah_jax.evaluate(dataclasses.replace(real, columns=()), shuffled)
    assert as_no["NHS"] < 0.7 * found["NHS"]
    np.testing.assert_allclose(
        noah_jax.interplay_profile(real).entropy, noah_jax.interplay_profile(known_part(real)).entropy
    )


def test_a_column_known_only_for_nodes_in_no_hyperedge_adds_no_distance():
    real = with_columns(Edges.from_lists([[0, 1], [1, 2]]), {"rare": np.array(["", "", "", "yes", "no"])})
    assert {noah_jax.evaluate(real, real)[name] for name in INTERPLAY} == {0}


@pytest.mark.slow
def test_a_homophily_is_set_among_the_known_values():
    real, _ = with_gaps(("a", "b"))
    sample = noah_jax.generate(KEY, noah_jax.fit(KEY, real), 6000, homophily={"column": 0.6})
    table = mixing_table(edges_of(sample), levels_of(real.columns[0])).toarray()
    assert table[:2, :2].trace() / table[:2, :2].sum() == pytest.approx(0.6, abs=0.03)


def test_a_matrix_with_gaps_keeps_them(tmp_path):
    (tmp_path / "hyperedge.txt").write_text("0,1\n1,2\n")
    (tmp_path / "attribute.txt").write_text("1,0\nNA,1\n0,1\n")
    assert [column.missing.tolist() for column in noah_jax.read(tmp_path).columns] == [[0, 1, 0], [0, 0, 0]]
