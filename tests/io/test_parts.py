import gzip
import json
import os

import jax
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

import noah_jax
from noah_jax import InputError, InputWarning
from tests.miniature import write_parts
from tests.oracles import content, sets_of

KEY = jax.random.key(0)


@pytest.fixture
def folder(example, tmp_path):
    return write_parts(tmp_path / "data", example, [100, 100, 450])


@pytest.fixture
def emptied(folder):
    for part in (folder / "hyperedges").iterdir():
        part.unlink()
    return folder / "hyperedges"


def memberships(edges, first, name=int):
    rows = [(name(at), node) for at, edge in enumerate(edges, first) for node in edge]
    edge, node = zip(*(rows[at] for at in np.random.default_rng(0).permutation(len(rows))), strict=True)
    return pa.table({"edge": edge, "node": node})


@pytest.mark.parametrize("is_large", [False, True])
def test_parts_of_every_kind_make_one_hypergraph(example, emptied, request, is_large):
    if is_large:
        request.getfixturevalue("as_if_large")
    edges = example.edge_list()
    as_text = "".join(" ".join(edge) + "\n" for edge in edges[:100])
    (emptied / "part-00000-8f2a-c000.txt.gz").write_bytes(gzip.compress(as_text.encode()))
    parquet.write_table(pa.table({"members": edges[100:200]}), emptied / "part-00001.snappy.parquet")
    parquet.write_table(memberships(edges[200:300], 200), emptied / "part.2.parquet", row_group_size=50)
    parquet.write_table(memberships(edges[300:400], 300, "meeting {}".format), emptied / "data_3.parquet")
    rows = memberships(edges[400:], 400).to_pandas()
    rows.to_csv(emptied / "4.part", index=False)
    rows[:0].to_csv(emptied / "5.part", index=False)
    rows[:0].to_parquet(emptied / "part-00006.parquet")
    (emptied / "part-00007.gz").write_bytes(gzip.compress(b""))
    for empty in ("part-00008", "_SUCCESS", "._SUCCESS.crc", ".part-00008.crc"):
        (emptied / empty).touch()
    found = noah_jax.read(emptied.parent)
    assert sorted(found.edge_list()) == sorted(edges)
    assert (found.node_ids, found.notes, found.roster_doubt) == (example.node_ids, (), "")
    np.testing.assert_array_equal(found.attributes, example.attributes)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("hyperedges/part-00009", "\n\nnobody\n", r"part-00009, line 3: 'nobody' is not among the nodes"),
        ("hyperedges/part-00009", "edge,node\n1,\n", r"part-00009, line 2: the node cell is empty"),
        ("hyperedges/part-00009", "PAR1\0 cut short", r"part-00009: is not a readable Parquet"),
        ("hyperedges/part-00009", "\x1f\x8b cut short", r"part-00009: is damaged"),
        ("hyperedges/year=2024/part-0", "", "put all parts side by side"),
        ("hyperedges/_temporary/0", "", "has not finished"),
        ("_UNFINISHED", "", "was never finished"),
        ("nodes.csv", "name,age\nann,3\n", "--id_column"),
    ],
)
def test_a_fault_is_named(folder, name, text, message):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_bytes(text.encode("latin-1"))
    with pytest.raises(InputError, match=message):
        noah_jax.read(folder)


def test_parts_need_nodes_and_hyperedges(emptied):
    with pytest.raises(InputError, match="no files named part"):
        noah_jax.read(emptied.parent)
    (emptied / "part-0").touch()
    with pytest.raises(InputError, match="all of its parts are empty"):
        noah_jax.read(emptied, attributes=emptied.parent / "nodes.csv")
    with pytest.raises(InputError, match=r"no nodes\.csv"):
        noah_jax.read(emptied)


def test_a_hyperedge_in_two_parts_is_refused(example, emptied):
    rows = memberships(example.edge_list(), 0)
    parquet.write_table(rows[:-1], emptied / "part-0.parquet")
    parquet.write_table(rows[-1:], emptied / "part-1.parquet")
    with pytest.raises(InputError, match=r"part-0\.parquet: one of its hyperedges has rows in part-1\.parquet"):
        noah_jax.read(emptied.parent)


def test_what_is_cleaned_or_skipped_is_said_once(example, emptied):
    one, other = example.node_ids[:2]
    for number in range(3):
        table = pa.table({"when": [1, 2], "members": [[one, None, other, one], None]})
        parquet.write_table(table, emptied / f"part-{number}")
    (emptied / "more.txt").write_text(f"{one}\n")
    with pytest.warns(InputWarning):
        found = noah_jax.read(emptied.parent)
    assert found.edge_list() == [[one, other]] * 3
    assert found.notes == (
        "hyperedges: ignored 'more.txt', since parts are named part-*",
        "part-0: ignored the columns 'when' (and 2 more such notes)",
        "part-0: left out the missing items of its lists (and 2 more such notes)",
        "merged 3 members that were listed again within a hyperedge",
        "dropped 3 hyperedges without members",
    )


@pytest.mark.parametrize("model", ["noah", "hypercl"])
def test_a_sample_in_parts_is_the_sample(noah, example, example_model, tmp_path, model):
    fitted = example_model if model == "noah" else noah_jax.fit(KEY, example, model)
    noah_jax.save_model(fitted, tmp_path / "model.npz")
    words, out = ("sample", tmp_path / "model.npz", f"--out={tmp_path}/out"), tmp_path / "out"
    for flags in (["--parts=7"], [], ["--parts=9", "--num_edges=5"], ["--parts=3"]):  # each replaces the one before
        assert noah(*words, *flags)[0] == 0
        assert ("hyperedges" in os.listdir(out)) == bool(flags) != ("hyperedge.txt" in os.listdir(out))
    assert sorted(os.listdir(out)) == ["_noah.json", "hyperedges", "nodes.csv"]
    assert sorted(os.listdir(out / "hyperedges")) == ["_SUCCESS", *(f"part-0000{number}.txt" for number in range(3))]
    assert content(noah_jax.read(out)) == content(noah_jax.generate(KEY, fitted))
    assert sorted(os.listdir(tmp_path)) == [".model.npz.noah", "model.npz", "out"]


def test_parts_appear_whole_and_replace_nobodys_data(noah, example_model, folder, tmp_path, monkeypatch):
    noah_jax.save_model(example_model, tmp_path / "model.npz")
    words = ("sample", tmp_path / "model.npz", "--parts=2")
    assert "is not known to be ours" in noah(*words, f"--out={folder}")[2]
    assert "--parts writes a folder" in noah(*words, f"--out={tmp_path}/out.txt")[2]

    def fail(*_):
        assert "was never finished" in noah("describe", tmp_path / "out.unfinished")[2]
        raise OSError("the disk is full")

    monkeypatch.setattr("noah_jax.io.writing.parts.write_nodes", fail)
    assert "the disk is full" in noah(*words, f"--out={tmp_path}/out")[2]
    assert sorted(os.listdir(tmp_path)) == [".model.npz.noah", "data", "model.npz"]


@pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")
def test_the_commands_take_parts(noah, example, folder, tmp_path):
    assert noah("run", folder, "--model=hypercl", "--samples=1", f"--out={tmp_path}/out")[0] == 0
    generated = noah_jax.read(tmp_path / "out/generated")
    assert len(os.listdir(tmp_path / "out/generated/hyperedges")) == 5
    assert sets_of(generated) == sets_of(noah_jax.generate(KEY, noah_jax.fit(KEY, example, "hypercl")))
    measured = json.loads(noah("evaluate", folder, tmp_path / "out/generated", "--json")[1])
    assert measured["NHS"] == json.loads((tmp_path / "out/metrics.json").read_text())["NHS"]
    assert "is an input" in noah("fit", folder, f"--out={folder}/hyperedges/part-00000.txt")[2]
