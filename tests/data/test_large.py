import errno
import itertools
import os
import tempfile
import tracemalloc
from pathlib import Path

import jax
import numpy as np
import pytest

import noah_jax
from noah_jax import errors
from noah_jax.compute.scratch import Spool
from noah_jax.data.hypergraph import edges_of
from noah_jax.data.pieces import Runs, collect, pieces, take_ascending
from noah_jax.data.ragged import Edges
from noah_jax.data.shares import thinned
from noah_jax.metrics.basics import summarize_hypergraph
from tests.miniature import afresh
from tests.oracles import random_hypergraph

pytestmark = pytest.mark.usefixtures("as_if_large")


def test_pieces_and_their_collection_lose_nothing():
    edges = edges_of(random_hypergraph(np.random.default_rng(0), 900, 200, 0, max_size=500))
    again, rows = collect(pieces(edges)), np.arange(3, 200, 7)
    assert len(list(pieces(edges))) > 50
    assert again.to_lists() == edges.to_lists()
    assert take_ascending(again, rows).to_lists() == edges.take(rows).to_lists()


def test_counts_are_those_of_the_lists():
    real = random_hypergraph(np.random.default_rng(0), 12, 700, 0, max_size=4)
    lists = list(map(tuple, real.edge_list()))
    summary = summarize_hypergraph(real)
    assert summary["num_repeated_edges"] == len(lists) - len(set(lists))
    assert summary["num_singletons"] == sum(len(edge) == 1 for edge in lists)
    assert real.degrees.tolist() == [sum(node in edge for edge in lists) for node in range(12)]


def test_runs_come_back_sorted_with_equal_keys_together():
    keys, runs = np.random.default_rng(0).zipf(1.3, 3000) - 5, Runs(np.int64, np.int32)
    for rows in np.array_split(np.arange(3000), [0, 10, 700, 2900]):
        runs.add(keys[rows], rows)
    ranges = [own for own in runs.in_ranges() if len(own[0])]
    assert len(ranges) > 5
    assert all(before[0][-1] < after[0][0] for before, after in itertools.pairwise(ranges))
    np.testing.assert_array_equal(np.concatenate([rows for _, rows in ranges]), np.argsort(keys, kind="stable"))


def test_an_excerpt_does_not_fall_into_step_with_periodic_data():
    periodic = noah_jax.Hypergraph.from_edges([[index % 10] for index in range(20_000)])
    excerpt = thinned(periodic, 2000)
    assert excerpt.num_edges == 2000
    assert excerpt.degrees == pytest.approx(np.full(10, 200), abs=4 * np.sqrt(200))


def test_a_collected_stream_is_not_held_in_memory():
    chunk = Edges.from_sizes(np.full(1000, 5), np.arange(5000))
    tracemalloc.start()
    edges = collect(chunk for _ in range(200))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert edges.num_edges == 200_000
    assert peak < edges.members.nbytes / 10


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="it looks at Linux's list of mapped files")
def test_scratch_files_lie_where_the_user_says_and_have_no_name(noah, example, tmp_path, monkeypatch):
    noah_jax.write(example, tmp_path / "data")
    (scratch := tmp_path / "scratch").mkdir()
    seen = []

    def look(hypergraph):
        seen.extend((Path("/proc/self/maps").read_text(), os.listdir(scratch)))
        raise noah_jax.InputError("a failure")

    monkeypatch.setattr("noah_jax.cli.inspecting.summarize_hypergraph", look)
    assert noah("describe", tmp_path / "data", f"--scratch={scratch}")[0] == 2
    assert str(scratch) in seen[0]
    assert seen[1] == os.listdir(scratch) == []
    assert tempfile.gettempdir() != str(scratch)
    assert "--scratch" in noah("describe", tmp_path / "data", f"--scratch={tmp_path}/absent")[2]


def test_a_full_disk_names_the_cure(monkeypatch):
    def full(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    with pytest.raises(noah_jax.InputError, match=r"No space left.*--scratch"):
        Spool(int).append(np.arange(1000))


def test_only_work_that_holds_everything_has_a_limit_on_memberships(example, monkeypatch):
    monkeypatch.setattr(errors, "MAX_HELD_MEMBERSHIPS", example.num_memberships // 2)
    monkeypatch.setattr("noah_jax.metrics.basics._MOST_EDGES", 100)
    real = afresh(example)
    assert noah_jax.evaluate(real, real)["NHS"] == 0
    assert noah_jax.split_core(jax.random.key(0), real, rounds=1).any()
    with pytest.raises(noah_jax.InputError, match="a fit of hypercl holds all hyperedges in memory"):
        noah_jax.fit(jax.random.key(0), real, "hypercl")
