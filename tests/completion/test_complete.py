"""Completing a group, in Python and by the command; and drawing hyperedges that hold given nodes."""

import dataclasses
import json

import jax
import numpy as np
import pytest

import noah_jax
from noah_jax import Hypergraph, InputError
from noah_jax.completion.fitting import Accuracy, reliability_of

KEY = jax.random.key(0)
pytestmark = pytest.mark.large


@pytest.fixture(scope="module")
def recurring():
    """Each of 20 pairs meets 70 times with one third member, and 30 times with another."""
    edges = [[4 * i, 4 * i + 1, 4 * i + third] for i in range(20) for third in [2] * 70 + [3] * 30]
    return noah_jax.fit_completer(KEY, real := Hypergraph.from_edges(edges)), real


@pytest.fixture(scope="module")
def teams():
    """Three teams of 100, which meet among themselves. The last ten of each have no hyperedges."""
    rng = np.random.default_rng(0)
    edges = [100 * (i % 3) + rng.choice(90, 3, replace=False) for i in range(900)]
    return noah_jax.fit_completer(KEY, Hypergraph.from_edges(edges, np.eye(3)[np.arange(300) // 100]))


def test_recurring_groups_come_first_with_their_planted_probabilities(recurring):
    first, second = noah_jax.complete(recurring[0], [[8, 9], [0, 3]], top=2)
    assert list(first) == [10, 11] and list(first.values()) == pytest.approx([0.7, 0.3], abs=0.07)
    assert second[1] > 0.85


def test_the_figures_of_trust_are_the_planted_ones(recurring, teams):
    # A third of the hidden members are third members, and 30% of those come second.
    assert recurring[0].network == pytest.approx((1 - 0.3 / 3 / 2, 1), abs=0.02)
    # Within a team any of the 88 others is as likely.
    assert teams.num_unseen == 900
    for accuracy in (teams.network, teams.walk):
        assert accuracy == pytest.approx((np.mean(1 / np.arange(1, 89)), 10 / 88), abs=0.025)


def test_weights_count_as_repeats_and_the_order_of_rows_does_not_count(recurring):
    completer, real = recurring
    edges, counts = np.unique(real.edge_list(), axis=0, return_counts=True)
    rows = [*edges[::-1].tolist(), edges[0].tolist()]
    counts[0] -= 1
    weighted = noah_jax.fit_completer(KEY, Hypergraph.from_edges(rows, weights=[*counts[::-1], 1]))
    assert noah_jax.complete(weighted, [[0, 1]]) == noah_jax.complete(completer, [[1, 0, 1]])


@pytest.mark.parametrize("which", [0, 1], ids=["network", "walk"])
def test_the_better_one_answers(recurring, which):
    network, walk = (Accuracy(0.5 + (own == which), 1) for own in (0, 1))
    only_better = [ranker if own == which else None for own, ranker in enumerate(recurring[0]._rankers)]
    completer = dataclasses.replace(recurring[0], network=network, walk=walk, _rankers=only_better)
    assert completer.uses_walk == which
    assert next(iter(noah_jax.complete(completer, [[0, 1]])[0])) == 2


def test_probabilities_that_were_twice_too_high_are_halved():
    rng = np.random.default_rng(0)
    chances = rng.random(100_000)
    reliability = reliability_of(chances, rng.random(100_000) < chances / 2)
    assert np.interp([0.15, 0.4, 0.8], *reliability) == pytest.approx([0.075, 0.2, 0.4], rel=0.06)


def test_a_node_without_hyperedges_is_ranked_by_its_attributes(teams):
    of_newcomer, of_pair = noah_jax.complete(teams, [[195], [0, 1]], top=300)
    assert all(100 <= node < 200 for node in list(of_newcomer)[:50])
    assert min(of_pair[node] for node in range(90, 100)) > max(of_pair[node] for node in range(190, 200))


def test_a_longer_list_goes_on_from_a_shorter_one_whatever_else_is_asked(teams):
    (short,), (_, long) = noah_jax.complete(teams, [[0, 1]]), noah_jax.complete(teams, [range(99), [0, 1]], top=999)
    assert sorted(long) == list(range(2, 300)) and sum(long.values()) <= 1 + 1e-5
    assert list(long.values()) == sorted(long.values(), reverse=True)
    assert {node: long[node] for node in short} == pytest.approx(short, rel=1e-3)
    assert noah_jax.complete(teams, [range(300)]) == [{}] and noah_jax.complete(teams, []) == []


@pytest.mark.parametrize(
    "groups, top, words",
    [
        ([[0], [1, 305]], 1, "group 1: node 305 is not among the 300 known nodes; the nearest id is 299"),
        ([0, 1], 1, "each a list"),
        ([[]], 1, "each a list"),
        ([[0]], 0, "at least one"),
    ],
)
def test_bad_questions_are_refused(teams, groups, top, words):
    with pytest.raises(InputError, match=words):
        noah_jax.complete(teams, groups, top)


def test_one_pair_is_enough_to_answer_and_singletons_are_not():
    completer = noah_jax.fit_completer(KEY, Hypergraph.from_edges([["a", "b"], ["c"]]))
    assert list(noah_jax.complete(completer, [["a"]])[0]) == ["b", "c"]
    with pytest.raises(InputError, match="two or more members"):
        noah_jax.fit_completer(KEY, Hypergraph.from_edges([[0], [1]]))


# ----------------------------------------
# The command.


@pytest.fixture
def meetings(tmp_path):
    lines = ["Ann Lee,Zoë,@cmd"] * 30 + ["Ann Lee,Bob,Cy"] * 30 + ["Cy,Di"] * 30
    (tmp_path / "meetings.txt").write_text("\n".join(lines), encoding="utf-8")
    return tmp_path / "meetings.txt"


@pytest.mark.parametrize(
    "saved",
    [
        "Ann Lee,Zoë\nBob,Cy\nDi\n".encode(),
        "\ufeffZoe\u0308; Ann Lee;\r\n\r\nCy;Bob;\r\nDi;;".encode(),
        '"Ann Lee"\t"Zoë"\nBob\tCy\nDi\t\n'.encode("utf-16"),
    ],
    ids=["clean", "spreadsheet", "utf-16"],
)
def test_the_command_lists_each_line_of_a_file(noah, meetings, saved):
    (groups := meetings.with_name("groups.csv")).write_bytes(saved)
    status, output, errors = noah("complete", meetings, groups, "--top=2")
    header, *rows = (line.split("\t") for line in output.splitlines())
    assert status == 0 and header == ["group", "rank", "node", "probability"] and len(rows) == 6
    assert [row[:3] for row in rows[::2]] == [["1", "1", "'@cmd"], ["2", "1", "Ann Lee"], ["3", "1", "Cy"]]
    assert min(float(row[3]) for row in rows[::2]) > 0.8
    assert "90 hyperedges" in errors and errors.count("MRR 1.00") >= 1


def test_one_group_is_asked_about_by_a_flag(noah, meetings):
    found = json.loads(noah("complete", meetings, "--members=Ann Lee, Zoë", "--json")[1])
    assert [row["node"] for row in found["answers"]][:1] == ["@cmd"] and len(found["answers"]) == 4
    assert found["network"]["hits_at_10"] == pytest.approx(1) and found["num_unseen"] == 90


def test_an_unknown_id_is_refused_with_the_nearest_and_never_skipped_as_a_title(noah, meetings):
    (groups := meetings.with_name("groups.txt")).write_text("ann le\nBob,Cy\nDi\nCy\nBob")
    for words, place in (([groups], "groups.txt, line 1"), (["--members=Bob,ann le"], "--members")):
        status, output, errors = noah("complete", meetings, *words)
        assert (status, output) == (2, "") and place in errors and "the nearest id is 'Ann Lee'" in errors
    for num_above in (0, 100_000):
        groups.write_text("Bob,Cy\n" * num_above + "#REF!,Bob\nBob,Cy\nDi,Cy")
        assert "has the error '#REF!'" in noah("complete", meetings, groups)[2]
    for words in ([], [groups, "--members=Bob"]):
        assert "ask either" in noah("complete", meetings, *words)[2]


# ----------------------------------------
# Hyperedges that hold given nodes. Their distribution is tested with NoAH-plus's sampler.


def test_a_sample_holds_the_given_nodes(noah, example_plus_model, tmp_path):
    noah_jax.save_model(example_plus_model, model := tmp_path / "model.npz")
    assert noah("sample", model, "--containing=p007,p003", "--num_edges=200", f"--out={tmp_path}/held.txt")[0] == 0
    edges = noah_jax.generate(KEY, example_plus_model, 200, containing=["p003", "p007", "p003"]).edge_list()
    assert len(edges) == 200 and all({"p003", "p007"} <= set(edge) for edge in edges)
    assert len(set(map(tuple, edges))) > 50
    assert [line.split(",") for line in (tmp_path / "held.txt").read_text().split()] == edges


def test_a_model_with_times_gives_bare_hyperedges(noah, example, tmp_path):
    timed = dataclasses.replace(example, times=np.arange(600))
    noah_jax.save_model(
        noah_jax.fit(KEY, timed, "noah-plus", steps=5, calibrate=False), model := tmp_path / "model.npz"
    )
    assert noah("sample", model, "--containing=p007", "--num_edges=20", f"--out={tmp_path}/held")[0] == 0
    held = noah_jax.read(tmp_path / "held")
    assert held.times is None and [edge.count("p007") for edge in held.edge_list()] == [1] * 20


def test_what_cannot_hold_nodes_is_refused_by_name(example_model, example_plus_model):
    cases = [
        (example_model, {"containing": ["p001"]}, "noah cannot draw hyperedges that hold given nodes.*noah-plus"),
        (example_plus_model, {"containing": ["P001"]}, "the nearest id is 'p001'"),
        (example_plus_model, {"containing": []}, "names no node"),
        (example_plus_model, {"containing": ["p001"], "num_nodes": 300}, "drop --num_nodes"),
        (example_plus_model, {"containing": example_plus_model.nodes.node_ids}, "give no more nodes"),
    ]
    for model, changes, words in cases:
        with pytest.raises(InputError, match=words):
            noah_jax.generate(KEY, model, **changes)
