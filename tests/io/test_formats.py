"""One hypergraph in every layout: read right at once, or refused with flags that read it."""

import itertools
import json
import re
import shlex
from collections import Counter

import numpy as np
import openpyxl
import pandas
import pytest
import scipy.io
import scipy.sparse

import noah_jax
from noah_jax import InputError
from noah_jax.io.formats.detect import FORMATS

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")

EDGES = [[1, 2, 5], [2, 3], [1, 4, 5, 6], [3, 6], [2, 4, 5], [1, 7]]
PAIRS = [(edge, node) for edge, members in enumerate(EDGES) for node in members]
MATRIX = np.array([[node in edge for edge in EDGES] for node in range(1, 8)], int)
FRAME = pandas.DataFrame(MATRIX, range(1, 8), [f"g{edge}" for edge in range(6)])


def lines(rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def sets(hypergraph):
    return Counter(map(frozenset, hypergraph.edge_list()))


def listed(show):
    return pandas.DataFrame({"title": list("abcdef"), "who": list(map(show, EDGES)), "year": 2020}).to_csv(index=False)


def matrix_market(matrix):
    import io

    scipy.io.mmwrite(file := io.BytesIO(), matrix)
    return file.getvalue()


READ_AT_ONCE = {
    "a.hgr": "% made up\n6 7\n" + lines(EDGES, " "),
    "weights.hgr": "6 7 11\n" + lines([[90, *edge] for edge in EDGES], " ") + "3\n" * 7,
    "a.gmt": lines([[f"set {i}", "a, b; c", *edge] for i, edge in enumerate(EDGES)], "\t"),
    "ahorn.txt": '{"name": "x"}\n1 {"a": 1}\n2\n' + lines(EDGES),
    "xgi.json": json.dumps({"edge-dict": {str(i): list(map(str, edge)) for i, edge in enumerate(EDGES)}}, indent=1),
    "hgx.json": json.dumps([{"type": "edge", "interaction": edge, "metadata": {}} for edge in EDGES]),
    "old-hgx.json": json.dumps([json.dumps({"type": "edge", "interaction": edge}) for edge in EDGES]),
    "lists.json": json.dumps(EDGES, indent=2),
    "names.json": json.dumps(dict(zip("abcdef", EDGES, strict=True))),
    "lists.txt": "".join(f"{edge}\n" for edge in EDGES),
    "tuples.txt": "".join(f"{tuple(edge)}\n" for edge in EDGES),
    "records.jsonl": "".join(json.dumps({"edge": edge, "node": node}) + "\n" for edge, node in PAIRS),
    "indexed.csv": pandas.DataFrame(PAIRS, columns=["Edge ID", "node_id"]).to_csv(),
    "piped.txt": "edge|node\n" + lines(PAIRS, "|"),
    "frame.csv": pandas.DataFrame(EDGES).to_csv(),
    "floats.csv": pandas.DataFrame(EDGES).to_csv(header=False, index=False),
    "nan.csv": pandas.DataFrame(EDGES).to_csv(header=False, index=False, na_rep="nan"),
    "r.csv": pandas.DataFrame(EDGES).to_csv(header=["V1", "V2", "V3", "V4"], index=False, na_rep="NA"),
    "minus.txt": lines([[*edge, -1, -1][:4] for edge in EDGES], " "),
    "a.parquet": pandas.DataFrame(PAIRS, columns=["edge", "node"]).iloc[[3, 1, 0, 2, *range(4, 16)]].to_parquet(),
    "lists.parquet": pandas.DataFrame({"edge": range(6), "node": EDGES}).to_parquet(),
}
NEED_FLAGS = {
    "semicolons.csv": (listed(lambda edge: "; ".join(map(str, edge))), "--node_column=who"),
    "pipes.csv": (listed(lambda edge: "|".join(map(str, edge))), "--node_column=who"),
    "literals.csv": (listed(lambda edge: str(list(map(str, edge)))), "--node_column=who"),
    "numpy.csv": (listed(lambda edge: str(np.array(edge))), "--node_column=who"),
    "papers.jsonl": ("".join(json.dumps({"year": 1, "who": edge}) + "\n" for edge in EDGES), "--node_column=who"),
    "other.csv": (
        "trip,item,note\n" + lines([[*pair, "x" * (pair[1] % 2)] for pair in PAIRS]),
        "--edge_column=trip --node_column=item",
    ),
    "matrix.csv": (FRAME.to_csv(), "--rows=nodes"),
    "turned.csv": (FRAME.T.to_csv(sep=";"), "--rows=edges"),
    "bools.csv": (FRAME.T.astype(bool).to_csv(), "--rows=edges"),
    "blanks.csv": (FRAME.T.map(lambda cell: "x" * cell).to_csv(), "--rows=edges"),
    "a.mtx": (matrix_market(scipy.sparse.coo_array(MATRIX)), "--rows=nodes"),
    "dense.mtx": (matrix_market(2.5 * MATRIX.T), "--rows=edges"),
    "out.toy": (
        "% bip unweighted\n" + lines([[n, e, 1, 10**9] for e, n in PAIRS], " "),
        "--node_column=1 --edge_column=2",
    ),
    "ratings.tsv": (lines([[n, e, 2.5] for e, n in PAIRS], "\t"), "--node_column=1 --edge_column=2"),
    "pyg.txt": (lines([[f"{pair[row]:.18e}" for pair in PAIRS] for row in (1, 0)], " "), "--format=pyg"),
    "hmetis.txt": ("6 7\n" + lines(EDGES, " "), "--format=hmetis"),
    "gmt.txt": (lines([[f"S{i}", "na", *edge] for i, edge in enumerate(EDGES)], "\t"), "--format=gmt"),
    "named.txt": (lines([[f"e{i}:", *edge] for i, edge in enumerate(EDGES)], " "), "--format=named"),
    "zeros.txt": (lines([[*edge, 0, 0][:4] for edge in EDGES]), "--padding=0"),
    "tij.dat": (
        lines(
            [[20 * t, *pair, "A", "B"] for t, edge in enumerate(EDGES) for pair in itertools.combinations(edge, 2)],
            "\t",
        ),
        "--format=contacts",
    ),
    "ijt.csv": (
        "i,j,time\n"
        + lines([[*pair, f"2024-01-0{t + 1}"] for t, e in enumerate(EDGES) for pair in itertools.combinations(e, 2)]),
        "--format=contacts",
    ),
}


@pytest.mark.parametrize("name", READ_AT_ONCE)
def test_read_at_once(read, name):
    assert sets(read(READ_AT_ONCE[name], name=name)) == Counter(map(frozenset, EDGES))


@pytest.mark.parametrize("name", NEED_FLAGS)
def test_refused_with_flags_that_work(read, name):
    content, flags = NEED_FLAGS[name]
    with pytest.raises(InputError, match=f"{re.escape(flags)}|column 2: " if "_column" in flags else re.escape(flags)):
        read(content, name=name)
    options = dict(flag[2:].split("=") for flag in shlex.split(flags))
    assert sets(read(content, name=name, **options)) == Counter(map(frozenset, EDGES))


def test_a_bare_matrix_counts_its_nodes_from_zero_and_keeps_the_unused(read):
    text = lines(np.pad(MATRIX, ((0, 1), (0, 0))), " ")
    with pytest.raises(InputError, match="--rows"):
        read(text)
    hypergraph = read(text, "team\n" + "a\nb\n" * 4, rows="nodes")
    assert (hypergraph.num_nodes, hypergraph.edge_list()) == (8, [[node - 1 for node in edge] for edge in EDGES])


@pytest.mark.parametrize(
    "rows",
    [
        [*itertools.combinations(range(1, 7), 3), (1, 2)],
        [("n1", "n2", "n3"), ("n4", "n5", "n6"), ("n5", "n6", "n7")],
        [("DE", "NA"), ("NA", "FR", "IT"), ("FR", "NA")],
        [("gi|1", "gi|2"), ("gi|2",), ("gi|3",)],
        [("1.0", "1.5"), ("1", "1.5", "2.0")],
        [(0, 1), (0, 1), (1,)],
        [("ann", "bo", "cy"), ("di", "ed", "fa"), ("ed", "fa", "di"), ("gus", "di", "ed")],
    ],
)
def test_lines_that_only_resemble_something_else_read_in_silence(read, rows):
    hypergraph = read(lines(rows))
    assert [set(map(str, edge)) for edge in hypergraph.edge_list()] == [set(map(str, row)) for row in rows]
    assert hypergraph.notes == ()


def test_pairs_may_be_a_graph_or_memberships(read):
    text = lines([(node, edge + 10) for edge, node in PAIRS], " ")
    with pytest.raises(InputError, match=r"(?s)--edge_column=1 --node_column=2.*--format=pairs.*--format=lines"):
        read(text)
    assert read(text, format="lines").notes == () and read(text, format="lines").num_edges == len(PAIRS)
    assert sets(read(text, node_column=1, edge_column=2)) == Counter(map(frozenset, EDGES))


def test_a_last_node_called_na_may_be_padding(read):
    with pytest.raises(InputError, match="--padding=NA or --padding="):
        read("DE,FR,NA\nIT,DE,FR\n")
    assert "NA" in read("DE,FR,NA\nIT,DE,FR\n", padding="").node_ids
    assert "NA" not in read("DE,FR,NA\nIT,DE,FR\n", padding="NA").node_ids


def test_names_with_commas_are_not_split_on_a_guess(read):
    text = 'edge,node\na,"Vorn, A."\nb,"Quill, B."\n'
    with pytest.raises(InputError, match="--list_separator=none"):
        read(text)
    assert read(text, list_separator="none").num_nodes == 2 and read(text, list_separator="comma").num_nodes == 4


def test_papers_of_one_title_stay_apart(read):
    assert (
        read(
            "t,a\nNote,x; y\nNote,y; z\n" + "".join(f"P{i},x\n" for i in range(9)), edge_column="t", node_column="a"
        ).num_edges
        == 11
    )


def test_hyperedge_ids_get_the_care_of_node_ids(read):
    hypergraph = read("edge,node\nZoë,a\nZoe\u0308,b\nzoë,é\nzoë,e\u0301\nzoë,A\n")
    assert hypergraph.edge_list() == [["a", "b"], ["A", "é"]]
    assert sum("letter case" in note for note in hypergraph.notes) == 2


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Иванов Петров Сидорова Кузнецов"),
        ("koi8-r", "Иванов Петров Сидорова Кузнецов"),
        ("gbk", "张伟 王芳 李娜 刘洋 陈静"),
        ("big5", "張偉 王芳 李娜 劉洋 陳靜"),
        ("shift_jis", "佐藤さん 鈴木さん 高橋 たなか"),
        ("euc-kr", "김민준 이서연 박지훈 최수아"),
        ("cp1250", "Łódź Kraków Gdańsk Wrocław"),
        ("cp1252", "José Müller François Renée"),
    ],
)
def test_code_pages(read, encoding, names):
    content = ("edge,node\n" + lines(enumerate(names.split()))).encode(encoding)
    assert set(read(content).node_ids) == set(names.split()) and "--encoding" in read(content).notes[0]
    assert set(read(content, encoding=encoding).node_ids) == set(names.split())


def test_a_workbook_is_read_as_it_is_seen(tmp_path):
    def saved(rows, change=lambda sheet: None):
        workbook = openpyxl.Workbook()
        for row in rows:
            workbook.active.append(row)
        change(workbook.active)
        workbook.save(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.xlsx")
        return path

    def as_codes(sheet):
        for cell in sheet["B"]:
            cell.number_format = "00000"

    merged = saved(
        [["Title"], ["edge", "node"], ["a", 1], [None, 2], ["b", 2]],
        lambda s: (s.merge_cells("A3:A4"), s.merge_cells("A1:B1")),
    )
    assert noah_jax.read(merged).edge_list() == [[1, 2], [2]]
    assert noah_jax.read(merged, attributes=saved([["id", "zip"], [1, 501], [2, 501]], as_codes)).attribute_names == (
        "zip=00501",
    )
    assert (
        noah_jax.read(merged, attributes=saved([["id", "zip"], [1, 90210], [2, 10001]], as_codes)).columns[0].kind
        == "category"
    )
    for cell, message in (("=A2*2", "formula in B3 has no stored result"), ("#REF!", "#REF! in B3")):
        table = saved([["id", "x", "y"], [1, 4, 0], [2, cell, 1]])
        with pytest.raises(InputError, match=message):
            noah_jax.read(merged, attributes=table)
        assert noah_jax.read(merged, attributes=table, columns=["y"]).num_attributes == 1


def test_cornell_under_plain_names(read, tmp_path):
    (tmp_path / "node-labels.txt").write_text("1\n2\n2\n")
    assert read("1,2\n", name="hyperedges.txt").attributes.sum(0).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.hgr", f"1 {10**9}\n1 2\n"),
        ("a.mtx", f"%%MatrixMarket matrix coordinate pattern general\n9 9 {10**12}\n1 1\n"),
    ],
)
def test_stated_sizes_are_checked_before_memory_is_taken(read, name, content):
    with pytest.raises(InputError, match="states"):
        read(content, name=name, rows="nodes" if name == "a.mtx" else None)


@pytest.mark.parametrize("format", FORMATS)
def test_any_format_on_any_layout_gives_a_hypergraph_or_our_error(read, format):
    refused = 0
    for content in ["", "x\n", *READ_AT_ONCE.values(), *(content for content, _ in NEED_FLAGS.values())]:
        try:
            assert read(content, format=format, rows="nodes").num_edges > 0
        except InputError:
            refused += 1
    assert refused > 0


def test_the_reference_cases(shared, noah, monkeypatch):
    cases = sorted((shared / "cases").glob("*/expected.json"))
    assert len(cases) >= 28
    for case in cases:
        expected = json.loads(case.read_text())
        monkeypatch.chdir(case.parent)
        status, output, errors = noah("describe", "--json", *expected["arguments"])
        if "refusal" in expected:
            assert "--" in errors and (status == 2 or "warning" in expected["refusal"]), case
        else:
            found = json.loads(output)
            assert all(found[name] == value for name, value in expected.items() if name in found), case
