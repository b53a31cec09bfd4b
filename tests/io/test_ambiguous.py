"""A file that can be read in two ways is refused, and the flags that the message names give the right data."""

import decimal
import json
import random
import uuid

import pandas
import pyarrow as pa
import pytest
from pyarrow import parquet

import noah_jax
from noah_jax import InputError

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")

RNG = random.Random(0)
EDGES = [sorted(RNG.sample(range(1, 30), RNG.randint(2, 5))) for _ in range(40)]
NAMED = [[f"p{node}" for node in edge] for edge in EDGES]
PAIRS = [(at, node) for at, edge in enumerate(EDGES) for node in edge]


def lines(rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def sets(hypergraph):
    return list(map(set, hypergraph.edge_list()))


@pytest.fixture
def parts(tmp_path):
    (tmp_path / "hyperedges").mkdir()
    (tmp_path / "nodes.csv").write_text(lines([["node"], *zip(range(50))]))
    return tmp_path / "hyperedges"


@pytest.mark.parametrize("above", ["", "Who met when\n"])
@pytest.mark.parametrize("mark", ", \t")
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_memberships_without_a_header(read, above, mark, is_shuffled):
    text = above + lines(random.Random(1).sample(PAIRS, len(PAIRS)) if is_shuffled else PAIRS, mark)
    with pytest.raises(InputError, match=r"(?s)--edge_column=1 --node_column=2.*--format=lines"):
        read(text)
    assert read(text, edge_column=1, node_column=2).edge_list() == EDGES


def test_memberships_without_a_header_in_parts(parts):
    for number in range(2):
        (parts / f"part-{number}.csv").write_text(lines(pair for pair in PAIRS if pair[0] // 20 == number))
    with pytest.raises(InputError, match=r"(?s)--edge_column=1 --node_column=2.*--format=lines"):
        noah_jax.read(parts.parent)
    assert noah_jax.read(parts.parent, edge_column=1, node_column=2).edge_list() == EDGES


def test_hyperedges_that_are_listed_by_size_are_no_table(read):
    assert read(lines(PAIRS * 10 + EDGES)).num_edges == 10 * len(PAIRS) + len(EDGES)


@pytest.mark.parametrize("count", [lambda at: at % 7 + 1, lambda at: at / 64 + 0.01])
@pytest.mark.parametrize("is_first", [False, True])
def test_a_count_beside_each_hyperedge(read, count, is_first):
    text = lines(([count(at), *edge] if is_first else [*edge, count(at)] for at, edge in enumerate(NAMED)), " ")
    with pytest.raises(InputError, match="--format=counted"):
        read(text)
    assert sets(read(text, format="counted")) == list(map(set, NAMED))


@pytest.mark.parametrize(("log", "name"), [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg")])
def test_a_table_with_a_log(parts, log, name):
    parquet.write_table(pa.table({"members": EDGES}), parts / "part-0.parquet")
    (parts / log).parent.mkdir()
    (parts / log).write_text("{}")
    for path in (parts, parts.parent):
        with pytest.raises(InputError, match=f"{name}.*export"):
            noah_jax.read(path, attributes=parts.parent / "nodes.csv")


def test_uuids_decimals_and_an_index_column(parts):
    keys = pa.array([uuid.UUID(int=at).bytes for at, _ in PAIRS], pa.uuid())
    nodes = pa.array([decimal.Decimal(node) for _, node in PAIRS], pa.decimal128(38, 10))
    parquet.write_table(pa.table({"edge": keys, "node": nodes}), parts / "data_0.parquet")
    frame = pandas.DataFrame({"members": EDGES}, index=pandas.Index(list(range(7, 47)), name="__null_dask_index__"))
    frame.to_parquet(parts / "part.1.parquet")
    frame.astype(str).to_parquet(parts / "part.2.parquet")  # as Dask stores lists unless it is given a schema
    assert sorted(noah_jax.read(parts.parent).edge_list()) == sorted(3 * EDGES)


def test_negative_integers_in_parquet(tmp_path):
    parquet.write_table(pa.table({"edge": [-5, -5, 2, 2], "node": [-1, 3, -2, 0]}), tmp_path / "x.parquet")
    assert noah_jax.read(tmp_path / "x.parquet").edge_list() == [[-1, 3], [-2, 0]]


def test_attributes_beside_a_matrix(read):
    rows = [[f"p{n}", "fm"[n % 2], *(int(n in edge) for edge in EDGES), 20 + n] for n in range(1, 30)]
    hypergraph = read(lines([["who", "sex", *(f"club{at}" for at in range(40)), "age"], *rows]), rows="nodes")
    assert sets(hypergraph) == list(map(set, NAMED))
    assert [column.name for column in hypergraph.columns] == ["sex", "age"]


def test_a_column_that_is_an_attribute_or_holds_weights(read):
    rows = [[f"p{n}", *(int(n in edge) for edge in EDGES), n % 4] for n in range(1, 30)]
    text = lines([["who", *(f"club{at}" for at in range(40)), "children"], *rows])
    with pytest.raises(InputError, match=r"--columns=children.*--columns= "):
        read(text, rows="nodes")
    assert [read(text, rows="nodes", columns=given).num_edges for given in ("children", [])] == [40, 41]


def test_a_hyperedge_that_is_named_by_two_columns(read):
    text = lines([("term", "panel", "who"), *((at // 8, at % 8, node) for at, node in PAIRS)])
    assert sorted(read(text, edge_column="term,panel", node_column="who").edge_list()) == sorted(EDGES)
    assert read("a,b,node\nx | y,z,1\nx,y | z,2\n", edge_column="a,b").num_edges == 2


def test_one_bar_in_a_name_does_not_hide_the_cure(read):
    text = lines([("who", "issue"), *((f"Hero {node}".replace(" 7", "|7"), f"No {at}") for at, node in PAIRS)])
    with pytest.raises(InputError, match="column 1: 'who'"):
        read(text)


@pytest.mark.parametrize("word", ["ID", "Node"])
def test_a_value_that_could_be_a_header(read, word):
    table = lines([("who", "state"), *((f"p{node}", [word, "WA", "OR"][node % 3]) for node in range(1, 30))])
    hypergraph = read(lines(NAMED), table)
    assert (hypergraph.num_nodes, set(hypergraph.columns[0].cells)) == (29, {word, "WA", "OR"})


def test_the_reference_faults(shared, noah, monkeypatch):
    cases = sorted((shared / "faults/reading").glob("*/expected.json"))
    assert len(cases) >= 13
    for case in cases:
        expected = json.loads(case.read_text())
        monkeypatch.chdir(case.parent)
        status, output, errors = noah("describe", "--json", *expected["arguments"])
        if "refusal" in expected:
            assert status == 2 and ("column 1:" in errors or all(word in errors for word in expected["refusal"])), (
                case,
                errors,
            )
        else:
            assert status == 0, (case, errors)
            counts = {name: value for name, value in expected.items() if name.startswith(("num_", "attribute_"))}
            assert {name: json.loads(output)[name] for name in counts} == counts, case


def test_a_title_above_names_and_full_width_digits(read):
    assert sets(read("Meetings of spring\n" + lines(NAMED))) == list(map(set, NAMED))
    assert read("1,2\n3\n", "node,pay\n1,１２.５\n2,7\n3,9\n").columns[0].values.tolist() == [12.5, 7, 9]
