"""What we write reads back, whatever its ids and values."""

import dataclasses
import json

import pandas
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import noah_jax
from noah_jax import Hypergraph, InputError
from noah_jax.data.shares import UNDIVIDED
from noah_jax.io.writing.parts import staged_parts
from tests.oracles import content

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")

FEW = settings(max_examples=50)
WITH_NODES = ["folder", "parts", "x.json", "x.hif.gz"]
WITHOUT_NODES = ["x.txt", "x.csv", "x.txt.gz", "x.parquet"]
# Each of these means something to some reader.
TRAPS = ["#a", "# a", "//b", "%c", "node", "edge", "id", "ID", "Total", "NA", "nan", "-", "007", "1.0", "=1+1", "'=x"]
TRAPS += ["sep=;", "[1]", '{"a"', "a:", "*Vertices", "a\nb", "a\tb", "PAR1", "1,5", "#REF!", "a;b", "a|b", "Item 1"]
texts = st.sampled_from(TRAPS) | st.text(
    st.characters(exclude_categories=["C", "Z"]) | st.sampled_from(' ,;"#'), min_size=1, max_size=8
).filter(lambda text: text == text.strip())
ids = st.integers(-2, 5) | st.integers(0, 10**17) | texts.filter(lambda text: not text.lstrip("-").isdecimal())


@st.composite
def bare_hypergraphs(draw):
    names = draw(st.lists(ids, min_size=1, max_size=6, unique_by=str))
    edges = draw(st.lists(st.sets(st.integers(0, len(names) - 1), min_size=1), min_size=1, max_size=6))
    columns = draw(st.lists(texts, max_size=3, unique=True))
    rows = [[draw(st.booleans()) for _ in columns] for _ in names]
    return dataclasses.replace(Hypergraph.from_edges(edges, rows, attribute_names=columns), node_ids=tuple(names))


@st.composite
def tables(draw):
    """HIF, with a category, a number, a date and a list, each of which has gaps."""
    names = draw(st.lists(ids, min_size=3, max_size=6, unique_by=str))
    words = st.sampled_from(draw(st.lists(texts.filter(lambda text: text != "#REF!"), min_size=1, max_size=3)))
    kinds = [words, st.integers(-9, 99) | st.floats(-9, 9), st.dates().map(str), st.lists(words, max_size=2)]
    columns = dict(zip(draw(st.lists(texts, min_size=4, max_size=4, unique=True)), kinds, strict=True))
    records = st.fixed_dictionaries({}, optional=columns)
    return {
        "nodes": [{"node": name, "attrs": draw(records)} for name in names],
        "incidences": [{"edge": at // 2, "node": name} for at, name in enumerate(names[1:])],
    }


def written(hypergraph, path):
    if path.name == "parts":
        with staged_parts(path, UNDIVIDED._replace(num_parts=3)) as draft:
            draft.write(hypergraph)
            draft.move_to(path)
    else:
        noah_jax.write(hypergraph, path)
    return path


@pytest.mark.parametrize("name", WITH_NODES + WITHOUT_NODES)
@FEW
@given(hypergraph=bare_hypergraphs())
def test_any_ids_read_back(tmp_path_factory, name, hypergraph):
    path = written(hypergraph, tmp_path_factory.mktemp("trip") / name)
    assert noah_jax.read(path, nodes=hypergraph).edge_list() == hypergraph.edge_list()
    edges, nodes = content(noah_jax.read(path))
    assert edges == content(hypergraph)[0]
    assert name in WITHOUT_NODES or nodes == content(hypergraph)[1]


def cells(hypergraph):
    def values(column):
        return (
            column.values.tolist()
            if column.numbers is not None
            else [[*column.cells, None][code] for code in column.codes]
        )

    return {
        c.name: (c.kind, dict(zip(hypergraph.node_ids, map(str, values(c)), strict=True))) for c in hypergraph.columns
    }


@pytest.mark.parametrize("name", WITH_NODES)
@FEW
@given(document=tables())
def test_any_values_read_back(tmp_path_factory, name, document):
    folder = tmp_path_factory.mktemp("trip")
    (folder / "real.json").write_text(json.dumps(document))
    try:
        real = noah_jax.read(folder / "real.json")
    except InputError:
        reject()
    again = noah_jax.read(written(real, folder / name))
    assert (content(again), cells(again)) == (content(real), cells(real))


def test_parquet_is_a_plain_table_of_memberships(example, tmp_path):
    table = pandas.read_parquet(written(example, tmp_path / "x.parquet"))
    assert table.groupby("edge").node.agg(list).tolist() == example.edge_list()


@pytest.mark.parametrize("name", ["x.xlsx", "x.tsv", "x.parquet.gz", "x.npz"])
def test_an_unknown_ending_is_refused(example, tmp_path, name):
    with pytest.raises(InputError, match=r"cannot write.*\.parquet or a folder"):
        noah_jax.write(example, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["x.txt", "x.csv", "folder", "parts"])
def test_our_own_pairs_are_never_ambiguous(tmp_path, name):
    pairs = Hypergraph.from_edges([[edge, 10 + (edge + step) % 7] for edge in range(10) for step in range(3)])
    assert noah_jax.read(written(pairs, tmp_path / name)).edge_list() == pairs.edge_list()
