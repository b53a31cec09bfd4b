import codecs
import gzip
import json
import random
import subprocess
import sys

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import noah_jax
from noah_jax import InputError, InputWarning
from tests.oracles import content

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")

MEMBERSHIPS = "edge,node\nm1,Zoë\nm1,007\nm2,007\nm2,Al B\nm2,7\nm3,Zoë\n"
PEOPLE = "id,dept,remote,hours\nZoë,Sales,yes,1.5\n007,Sales,no,2.5\nAl B,R&D,yes,3.5\n7,R&D,no,4.5\nidle,R&D,no,\n"


def test_two_tables(read):
    with pytest.warns(InputWarning, match="values are missing.*1 in 'hours'"):
        hypergraph = read(MEMBERSHIPS, PEOPLE)
    assert hypergraph.edge_list() == [["007", "Zoë"], [7, "007", "Al B"], ["Zoë"]]
    assert content(hypergraph)[1] == {
        "Zoë": {"dept=Sales", "remote"},
        "007": {"dept=Sales", "hours>1.5"},
        "Al B": {"dept=R&D", "remote", "hours>1.5", "hours>2.5"},
        7: {"dept=R&D", "hours>1.5", "hours>2.5", "hours>3.5"},
        "idle": {"dept=R&D"},
    }


def shuffled(text):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(random.Random(1).sample(rows, len(rows)))


WAYS_TO_SAVE = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 without mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted": lambda text: "".join('"' + line.replace(",", '" , "') + '"\n' for line in text.splitlines()),
    "spaces": lambda text: text.replace(",", " , ").replace("\n", " \n "),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n,\n"),
    "title": lambda text: "Our survey, 2026\n\n" + text,
    "comments": lambda text: "# made by us\n" + text + "#the end\n",
    "flags": lambda text: text.replace("yes", "TRUE").replace(",no,", ",0.0,"),
    "header case": lambda text: text.replace("edge,node", "HyperEdge,NODE").replace("id,d", "ID,d"),
    "row order": shuffled,
    "total row": lambda text: text + "Total,,,12\n" * text.startswith("id"),
}


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_files_as_people_save_them(read, way):
    clean, saved = read(MEMBERSHIPS, PEOPLE), read(*map(WAYS_TO_SAVE[way], (MEMBERSHIPS, PEOPLE)))
    assert (saved.edge_list(), saved.node_ids, content(saved)) == (
        clean.edge_list(),
        clean.node_ids,
        content(clean),
    )


def test_xlsx(read, tmp_path):
    workbook = openpyxl.Workbook()
    for row in [
        ["Staff"],
        [],
        ["id", "dept", "remote"],
        ["Zoë", "A", True],
        ["007", "A", False],
        [7.0, "B", True],
    ]:
        workbook.active.append(row)
    workbook.save(tmp_path / "table.xlsx")
    nodes = content(read("Zoë,007\n007,7\n", (tmp_path / "table.xlsx").read_bytes()))[1]
    assert nodes == {"Zoë": {"dept=A", "remote"}, "007": {"dept=A"}, 7: {"dept=B", "remote"}}


@pytest.mark.parametrize("mark", [",", "\t", ";", " "])
@pytest.mark.parametrize("ids", [[1, 20, 3], ["a", "007", "c"], ["#a", "#b", "#c"], [10**12, 5, 6]])
def test_one_hyperedge_per_line(read, mark, ids):
    edges = [ids, ids[:1], ids[1:]]
    hypergraph = read("".join(mark.join(map(str, edge)) + "\n" for edge in edges))
    assert list(map(set, hypergraph.edge_list())) == list(map(set, edges))


def test_encoding_choices(read):
    table = "node,name,grade,zip\n" + "".join(f"{i},Person {i},{i % 3},0{i % 2}1\n" for i in range(6))
    with pytest.warns(InputWarning, match="left out the column 'name'"):
        assert read("0,1\n", table).attribute_names == ("grade>0", "grade>1", "zip=001", "zip=011")
    assert read("0,1\n", table, columns=["name"]).num_attributes == 6
    assert read("0,1\n", table, columns="grade", categorical="grade").attribute_names == (
        "grade=0",
        "grade=1",
        "grade=2",
    )
    assert read("0,1\n", table, columns=["grade"], thresholds={"grade": [1.5]}).attributes.sum() == 2


@pytest.mark.parametrize(
    ("edges", "table", "flag", "cure"),
    [
        ("1,2\n", "a\nyes\nno\nno\n", "--index_base", {"index_base": 1}),
        ("x,y\n", "name,a\nx,1\ny,0\n", "--id_column", {"id_column": "name"}),
        ("1,2,3\n", "key,a\n3,1\n1,0\n2,0\n", "--id_column", {"id_column": "key"}),
        ("x,y\n", "node,id,a\nx,p,1\ny,q,0\n", "--id_column", {"id_column": "node"}),
        (
            "paper,author\np,x\np,y\nq,y\n",
            None,
            "--edge_column",
            {"edge_column": "paper", "node_column": "author"},
        ),
        ("0,1\n", "id,age\n0,1\n1,2\n2,3\n3,4\n4,5\n5,old\n", "--categorical", {"categorical": ["age"]}),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(read, edges, table, flag, cure):
    with pytest.raises(InputError, match=flag):
        read(edges, table)
    assert read(edges, table, **cure).sizes[0] >= 2


def test_lookalike_text_and_grouped_digits(read):
    hypergraph = read("Zoe\u0308,b\n", "id;team;pay\nZoë;é;1.500\nb;e\u0301;2,5\nc;É;2,5\n")
    assert content(hypergraph)[1] == {"Zoë": {"team=é", "pay>2.5"}, "b": {"team=é"}, "c": {"team=É"}}
    assert "two categories" in hypergraph.notes[0]


def test_a_faulty_first_row_is_not_taken_for_a_title(read, tmp_path):
    (tmp_path / "attribute.txt").write_text("inf,1\n" + "0,1\n" * 5)
    with pytest.raises(InputError, match="line 1"):
        read("0,1\n", name="hyperedge.txt")
    with pytest.raises(InputError, match="not a text file"):
        read("a,b\0\nb,c\nc,d\n\n")


def test_authors_layout_converts_with_a_warning(read, tmp_path):
    (tmp_path / "attribute.txt").write_text("0,2\n1.0,0\n0,1\n")
    hypergraph = read("0,1,1\n", name="hyperedge.txt")
    assert hypergraph.attributes.tolist() == [[False, True], [True, False], [False, True]]
    assert "above 0 count as 1" in hypergraph.notes[0] and "listed again" in hypergraph.notes[1]


def test_cornell_layouts(read, tmp_path):
    (tmp_path / "node-labels-x.txt").write_text("1\n1,2\n2\n1\n")
    (tmp_path / "label-names-x.txt").write_text("Toys, Games\nFood\n")
    edges, nodes = content(read("1,2\n2,3\n", name="hyperedges-x.txt"))
    assert set(edges) == {frozenset({1, 2}), frozenset({2, 3})}
    assert (nodes[2], nodes[4]) == ({"label=Toys, Games", "label=Food"}, {"label=Toys, Games"})

    (tmp_path / "y-simplices.txt.gz").write_bytes(gzip.compress(b"1\n2\n2\n3\n5\n"))
    assert read("2\n3\n", name="y-nverts.txt").edge_list() == [[1, 2], [2, 3, 5]]
    with pytest.raises(InputError, match="sizes sum to 4"):
        read("2\n2\n", name="y-nverts.txt")


pieces = st.sampled_from(
    [
        "edge",
        "node",
        "id",
        ",",
        ";",
        "\t",
        " ",
        "\n",
        "\n",
        "\r",
        '"',
        "#",
        "0",
        "1",
        "2",
        "1.0",
        "-1",
        "a",
        "9" * 30,
    ]
)
anything = st.binary(max_size=40) | st.lists(pieces, max_size=25).map(lambda parts: "".join(parts).encode())
anything |= st.tuples(st.sampled_from([b"\x1f\x8b", b"PK\3\4", b"\xff\xfe", b"{"]), st.binary(max_size=30)).map(
    b"".join
)


@pytest.mark.parametrize(
    "names",
    [
        ("edges.csv", "nodes.csv"),
        ("hyperedge.txt", "attribute.txt", "names.json"),
        ("hyperedge.txt", "attribute.txt"),
        ("hyperedges-x.txt", "node-labels-x.txt", "label-names-x.txt"),
        ("x-nverts.txt", "x-simplices.txt", "x-node-labels.txt"),
    ],
)
@given(data=st.data())
def test_any_bytes_give_a_hypergraph_or_our_error(tmp_path_factory, names, data):
    folder = tmp_path_factory.mktemp("bytes")
    for name in names:
        (folder / name).write_bytes(data.draw(anything | st.just(b"1\n2\n")))
    try:
        hypergraph = noah_jax.read(folder)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert hypergraph.members.max(initial=-1) < hypergraph.num_nodes


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["edge", "node", "attrs", "weight", "a"]), inner)
    ),
    max_leaves=8,
)
records = st.lists(
    st.fixed_dictionaries(
        {"node": st.integers(0, 3) | json_values, "attrs": st.dictionaries(st.text(max_size=1), json_values)}
    ),
    max_size=4,
)


@given(
    document=st.fixed_dictionaries(
        {"incidences": st.just([{"edge": 0, "node": 1}]) | json_values},
        optional={"nodes": records, "network-type": json_values},
    )
)
def test_any_json_gives_a_hypergraph_or_our_error(tmp_path_factory, document):
    path = tmp_path_factory.mktemp("json") / "any.json"
    path.write_text(json.dumps(document))
    try:
        assert noah_jax.read(path).num_edges <= len(document["incidences"])
    except InputError as error:
        assert "any.json" in str(error)


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced limit on memory")
def test_hostile_files_are_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "hyperedge.txt").write_text(f"0,{10**12}\n")
    (tmp_path / "deep.json").write_text('{"incidences":' + "[" * 10**6)
    (tmp_path / "bomb.txt.gz").write_bytes(gzip.compress(b"0,1\n" * 2**22) * 1000)
    (tmp_path / "good.txt").write_text("1,2\n3\n")
    code = """
import resource, sys, noah_jax
noah_jax.read(sys.argv.pop())  # which loads the libraries
in_use = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (in_use + 2**28,) * 2)
for path in sys.argv[1:]:
    try:
        noah_jax.read(path)
    except noah_jax.InputError as error:
        print(error)
"""
    paths = [tmp_path / name for name in ("hyperedge.txt", "deep.json", "bomb.txt.gz", "good.txt")]
    lines = subprocess.run([sys.executable, "-c", code, *paths], capture_output=True, text=True, check=True).stdout
    assert [
        word in line for word, line in zip(("out of range", "nested", "unpacks"), lines.splitlines(), strict=True)
    ] == [True] * 3
