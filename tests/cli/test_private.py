"""A private fit says what may be shared, and refuses what would mislead."""

import json
import sys

import jax
import numpy as np
import pandas
import pytest

import noah_jax
from noah_jax import Hypergraph, InputError, InputWarning, convert
from noah_jax.io.archive import read_archive
from noah_jax.io.writing.nodes import write_node_table

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")
PRIVATE = ("--model=maxent", "--epsilon=3", "--protect=hyperedges")


@pytest.fixture
def files(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noah_jax.write(example, "meetings.txt")
    with open("people.csv", "w") as table:
        write_node_table(table, example)
    return tmp_path


def words(text):
    return " ".join(text.split())


@pytest.mark.large
def test_a_run_says_what_may_be_shared_and_its_sample_follows_from_the_file_alone(noah, files):
    status, out, _ = noah("run", "meetings.txt", "--attributes=people.csv", *PRIVATE, "--samples=1", "--out=out")
    assert status == 0 and "Try next" not in out
    for text in (words(out), (files / "out/report.html").read_text(encoding="utf-8")):
        assert "model.npz and generated/ only where you may share the node table. Do not share report.html" in text
        assert "private for one hyperedge, with epsilon = 3 and delta = 1e-05" in text
        assert "stated that the node table is public" in text and "A person in 10 hyperedges" in text
        assert "no guarantee" not in text
    assert "Do not share" in json.loads((files / "out/metrics.json").read_text())["privacy"]["caution"]
    record = read_archive(files / "out/model.npz", "model file")[0]["privacy"]
    assert (record["epsilon"], record["delta"], record["protects"]) == (3, 1e-5, "adding or removing one hyperedge")

    status, out, _ = noah("sample", "out/model.npz", "--out=again")
    assert status == 0 and "epsilon = 3" in words(out)
    shared, again = (
        {path.name: path.read_bytes() for path in (files / name).iterdir()} for name in ("out/generated", "again")
    )
    assert shared == again
    assert sorted(path.name for path in files.glob("[!.]*")) == ["again", "meetings.txt", "out", "people.csv"]
    real = noah_jax.read("meetings.txt", attributes="people.csv")
    assert noah_jax.associations(noah_jax.read("again"))["dept"].ratio > noah_jax.associations(real)["dept"].ratio / 2


def test_the_same_seed_gives_other_noise(noah, files):
    for name in ("a.npz", "b.npz"):
        status, out, _ = noah(
            "fit", "meetings.txt", "--attributes=people.csv", *PRIVATE, "--nouse_attributes", f"--out={name}"
        )
        assert status == 0 and "its samples only where you may share the node table. Do not share" in words(out)
    first, second = (noah_jax.load_model(name).parameters["degrees"] for name in ("a.npz", "b.npz"))
    assert (first != second).mean() > 0.5


@pytest.mark.parametrize(
    ("flags", "said"),
    [([], "no guarantee of privacy"), (["--epsilon=50", "--protect=hyperedges"], "protect very little")],
)
def test_a_fit_with_little_or_no_protection_says_so(noah, files, flags, said):
    blind = ("--model=maxent", "--nouse_attributes")
    assert said in words(noah("fit", "meetings.txt", "--attributes=people.csv", *blind, *flags, "--out=m.npz")[1])


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--epsilon=1", "noah gives no guarantee of privacy; use --model=maxent"),
        ("--model=noah-plus --delta=1e-6", "use --model=maxent"),
        ("--model=maxent --delta=1e-6", "give epsilon too"),
        *((f"--model=maxent --epsilon={value}", "give a number above 0") for value in (0, -1, "nan", "inf")),
        *((f"--model=maxent --epsilon=1 --delta={value}", "above 0 and below 1") for value in (0, 1, -0.1, "nan")),
        ("--model=maxent --epsilon=1e-9 --delta=1e-30 --protect=hyperedges", "give a larger one"),
        ("--model=maxent --epsilon=1 --protect=hyperedges --resume", "drop --resume"),
        ("--model=maxent --epsilon=1", "--protect=hyperedges hides each hyperedge"),
        ("--model=maxent --epsilon=1 --protect=people", "is not offered"),
        ("--model=maxent --protect=hyperedges", "give epsilon too"),
    ],
)
@pytest.mark.parametrize("command", ["fit", "run"])
def test_what_would_mislead_is_refused(noah, files, command, flags, cure):
    status, out, error = noah(command, "meetings.txt", "--attributes=people.csv", *flags.split(), "--out=out")
    assert (status, out, error.count("\n")) == (2, "", 1) and cure in error
    assert not (files / "out").exists()


def test_without_opendp_one_line_says_how_to_get_it(noah, files, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendp.combinators", None)
    status, _, error = noah("fit", "meetings.txt", "--attributes=people.csv", *PRIVATE, "--out=m.npz")
    assert (status, error.count("\n")) == (2, 1) and "pip install opendp" in error and "[private]" in error


HIF = {"incidences": [{"edge": 0, "node": name} for name in "ab"]}
WITH_TEAM = [{"node": name, "attrs": {"team": "x"}} for name in "abc"]


@pytest.mark.parametrize(
    ("name", "edges", "table", "cure"),
    [
        ("e.txt", "a,b\nb,c\n", None, "--attributes"),
        ("e.json", json.dumps({**HIF, "nodes": [{"node": name} for name in "abc"]}), None, "--attributes"),
        ("e.json", json.dumps({**HIF, "nodes": WITH_TEAM[1:]}), None, "such as 'a'; add a row"),
        ("e.txt", "a,b\nb,c\n", "node,team\na,x\nb,y\n", "such as 'c'; add a row"),
        ("e.json", json.dumps({**HIF, "nodes": WITH_TEAM}), None, None),
        ("e.txt", "a,b\nb,c\n", "node\na\nb\nc\nd\n", None),
        ("e.csv", "edge,person\n1,a\n1,b\n2,c\n", "person,team\na,x\nb,y\nc,x\n", None),
    ],
)
def test_the_nodes_have_to_come_from_a_table_alone(noah, tmp_path, name, edges, table, cure):
    (tmp_path / name).write_text(edges)
    (tmp_path / "t.csv").write_text(table or "")
    options = {
        **({"attributes": tmp_path / "t.csv"} if table else {}),
        **({"node_column": "person"} if "csv" in name else {}),
    }
    real = noah_jax.read(tmp_path / name, **options)
    if cure is None:
        with pytest.warns(InputWarning, match="mostly noise"):
            model = noah_jax.fit(
                jax.random.key(0), real, "maxent", epsilon=0.5, protect="hyperedges", use_attributes=False
            )
        assert model.nodes.node_ids == real.node_ids
    else:
        with pytest.raises(InputError, match=f"a public table alone, but .*{cure}"):
            noah_jax.fit(jax.random.key(0), real, "maxent", epsilon=1, protect="hyperedges")


@pytest.mark.parametrize(
    "make",
    [
        lambda: Hypergraph.from_edges([[0, 1], [1, 2]]),
        lambda: convert.from_hyperedge_index(np.array([[0, 1, 1], [0, 0, 1]])),
        lambda: convert.from_frames(pandas.DataFrame({"edge": [0, 0], "node": ["a", "b"]})),
    ],
)
def test_python_needs_a_table_too(make):
    with pytest.raises(InputError, match="public table"):
        noah_jax.fit(jax.random.key(0), make(), "maxent", epsilon=1, protect="hyperedges")


def test_the_nodes_and_their_order_do_not_depend_on_the_hyperedges(tmp_path):
    (tmp_path / "t.csv").write_text("node,age\nc,30\na,50\nb,20\nd,70\n")
    found = []
    for edges in ("d,c\n", "a,b\nb,c\n"):
        (tmp_path / "e.txt").write_text(edges)
        real = noah_jax.read(tmp_path / "e.txt", attributes=tmp_path / "t.csv")
        found.append((real.node_ids, real.attribute_names, real.attributes.tolist(), real.roster_doubt))
    assert found[0] == found[1] and found[0][0] == ("a", "b", "c", "d")
