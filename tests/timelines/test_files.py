"""Times and weights are read as people save them, and read back as we write them."""

import datetime
import itertools
import json
from pathlib import Path

import numpy as np
import pandas
import pytest

import noah_jax
from noah_jax import Hypergraph, InputError, convert
from tests.miniature import shrink

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")]
DATES = np.array(["2024-03-14T09:30:00", "2024-03-15T17:00:05"], "datetime64[s]")


@pytest.fixture
def read(tmp_path):
    def of_text(text, name="data.csv", **options):
        (tmp_path / name).write_text(text)
        return noah_jax.read(tmp_path / name, **options)

    return of_text


def table(first, second, header="time", delimiter=","):
    rows = [
        ("edge", header, "node"),
        ("b", second, "cy"),
        ("a", first, "ann"),
        ("b", second, "ann"),
        ("a", first, "bo"),
    ]
    return "".join(delimiter.join(row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        (table("5", "-20"), {}, [5, -20]),
        (table("1700000000000000001", "1700000000000000002"), {}, [1700000000000000001, 1700000000000000002]),
        (table("0.5", "2", "Time"), {}, [0.5, 2]),
        (table("0,5", "2", delimiter=";"), {}, [0.5, 2]),
        (table("5", "20", "when"), {"time_column": "when"}, [5, 20]),
        (table("5", "20", "when"), {"time_column": 2}, [5, 20]),
        (table("2024-03-14 09:30", "2024-03-15T17:00:05"), {}, DATES),
        (table("2024-03-14T10:30:00+01:00", "2024-03-15T17:00:05Z"), {}, DATES),
        (table("14.03.2024 09:30", "15.03.2024 17:00:05"), {}, DATES),
        (table("3/14/2024 9:30 AM", "3/15/2024 5:00:05 PM"), {}, DATES),
        (table("2024-03-14,09:30", "2024-03-15,17:00:05", "day,hour"), {"time_column": "day,hour"}, DATES),
        (table("2024-03-14 09:30:00.25", "2024-03-14"), {}, np.array(["2024-03-14T09:30:00.25", "2024-03-14"], "M8")),
    ],
)
def test_a_table_gives_each_hyperedge_its_time(read, text, options, times):
    found = read(text, **options)
    assert found.edge_list() == [["ann", "bo"], ["ann", "cy"]]
    assert list(found.times) == list(times) and found.weights is None


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (table("", "20"), {}, "line 3: the time is missing"),
        (table("NaN", "20"), {}, "line 3: the time is missing"),
        (table("2024-03-14", "soon"), {}, "line 2: the time is 'soon'"),
        (table("01/02/2024", "03/02/2024"), {}, "--date_order=dmy"),
        (table("-1", "2", "weight"), {}, "line 3: the weight is '-1'"),
        (table("1", "inf", "weight"), {}, "line 2: the weight is 'inf'"),
        (table("1", "", "weight"), {}, "line 2: the weight is missing"),
        (table("1", "2"), {"weight_column": "count"}, "has no column 'count'"),
        (table("early", "late", "when"), {"time_column": "when"}, "line 2: the time is 'late'"),
        ("edge,time,node\na,1,ann\na,2,bo\n", {}, "line 3: .*--edge_column=edge,time.*--time_column="),
        ("ann,bo\nbo,cy,ann\n", {"format": "lines", "time_column": "when"}, "has no column 'when'"),
    ],
)
def test_a_bad_time_or_weight_is_refused_with_its_line(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("edge,node,weight\na,ann,1\na,bo,2\n", "weight_column"),
        (table("morning", "noon"), "time_column"),
        (table("heavy", "light", "weight"), "weight_column"),
        (table("Mon Mar 4 09:00:00 IST 2024", "Mon Mar 4 10:00:00 IST 2024"), "time_column"),
        (table("", "20"), "time_column"),
    ],
)
def test_what_cannot_be_read_is_refused_until_it_is_left_out(read, text, cure):
    with pytest.raises(InputError, match=f"line .*--{cure}=$"):
        read(text)
    found = read(text, **{cure: ""})
    assert found.times is None and found.weights is None


def test_a_time_can_be_part_of_a_hyperedges_name(read):
    found = read("edge,time,node\na,2,ann\na,1,ann\na,2,cy\na,1,bo\n", edge_column="edge,time")
    assert (found.edge_list(), list(found.times)) == ([["ann", "bo"], ["ann", "cy"]], [1, 2])


def test_rows_without_members_take_their_marks_with_them(read):
    found = read("members,time,weight\nann;bo,1,0.5\n,2,7\nann;cy,3,2\n", node_column="members")
    assert (list(found.times), list(found.weights)) == ([1, 3], [0.5, 2])


HIF = {"incidences": [{"edge": edge, "node": node} for edge, node in ((1, 1), (1, 3), (0, 1), (0, 2))]}
BY_INCIDENCE = [
    {**one, "weight": 3 - 2 * one["edge"], "attrs": {"time": 20 + 20 * one["edge"]}} for one in HIF["incidences"]
]
OF_EDGES = [{"edge": 1, "attrs": {"time": 40}}, {"edge": 0, "weight": 3, "attrs": {"time": 20}}]
XGI = {"edge-dict": {"0": ["1", "2"], "1": ["1", "3"]}, "edge-data": {"0": {"timestamp": 20}, "1": {"timestamp": 40}}}


@pytest.mark.parametrize(
    ("name", "text", "options", "times", "weights"),
    [
        ("a.txt", "20 1 2\n40 1 3\n", {"format": "contacts"}, [20, 40], None),
        ("a.csv", "i,j,t\n1,2,20\n1,3,40\n", {"format": "contacts"}, [20, 40], None),
        ("a.csv", "source,target,weight\n1,2,3\n1,3,1\n", {"format": "pairs"}, None, [3, 1]),
        ("a.txt", "1,2,3\n1,3,1\n", {"format": "counted"}, None, [3, 1]),
        ("a.hgr", "2 3 1\n3 1 2\n1 1 3\n", {}, None, [3, 1]),
        ("a.json", json.dumps({**HIF, "edges": OF_EDGES}), {}, [20, 40], [3, 1]),
        ("a.json", json.dumps({"incidences": BY_INCIDENCE}), {}, [20, 40], [3, 1]),
        ("a.json", json.dumps(XGI), {}, [20, 40], None),
        ("a.txt", '{"name": "x"}\n1,2 {"time": 20, "weight": 3}\n1,3 {"time": 40}\n', {}, [20, 40], [3, 1]),
    ],
)
def test_other_formats_keep_theirs(read, name, text, options, times, weights):
    found = read(text, name, **options)
    assert found.edge_list() == [[1, 2], [1, 3]]
    assert [own if own is None else list(own) for own in (found.times, found.weights)] == [times, weights]


def test_files_beside_the_hyperedges(tmp_path):
    for name, text in {
        "nverts": "2\n2\n",
        "simplices": "1\n2\n1\n3\n",
        "times": "20\n40\n",
        "weights": "3\n1\n",
    }.items():
        (tmp_path / f"{name}.txt").write_text(text)
    found = noah_jax.read(tmp_path)
    assert (list(found.times), list(found.weights)) == ([20, 40], [3, 1])
    (tmp_path / "times.txt").write_text("20\n")
    with pytest.raises(InputError, match="1 lines for 2 hyperedges"):
        noah_jax.read(tmp_path)


MARKS = [
    {"times": [7, 7, 2**60 + 1]},
    {"times": [0.1, 1e-7, -3.0], "weights": [0.0, 1 / 3, 2.0]},
    {"times": np.array(["2024-02-01", "1969-12-31", "2024-02-03"], "M8[D]")},
    {"times": [datetime.datetime(2024, 3, 1, 9, 30, second, 1000) for second in (1, 2, 3)]},
    {"weights": [5, 1, 2]},
]


def marked(marks):
    return Hypergraph.from_edges([[0, 1], [1, 2, 3], [0, 1]], node_ids=["#a", "=b", "c, d", "e"], **marks)


def assert_same(found, wanted):
    assert found.edge_list() == wanted.edge_list()
    for ours, theirs in ((found.times, wanted.times), (found.weights, wanted.weights)):
        assert (ours is None) == (theirs is None) and np.array_equal(ours, theirs)


@pytest.mark.parametrize("marks", MARKS)
@pytest.mark.parametrize("name", ["folder", "a.csv", "a.csv.gz", "a.txt", "a.json", "a.parquet"])
def test_what_we_write_reads_back_and_can_be_written_again(tmp_path, name, marks):
    for _ in range(2):
        noah_jax.write(marked(marks), tmp_path / name)
    assert_same(noah_jax.read(tmp_path / name), marked(marks))
    noah_jax.write(marked({}), tmp_path / name)
    assert_same(noah_jax.read(tmp_path / name), marked({}))


def test_a_users_own_events_are_not_replaced(tmp_path):
    (tmp_path / "events.csv").write_text(table("1", "2"))
    for out in (tmp_path, tmp_path / "events.csv"):
        with pytest.raises(InputError, match="choose another --out"):
            noah_jax.write(marked(MARKS[0]), out)
    assert (tmp_path / "events.csv").read_text() == table("1", "2")


@pytest.mark.parametrize("marks", MARKS[1:])
def test_other_libraries_carry_them(marks):
    wanted = marked(marks)
    assert_same(convert.from_xgi(convert.to_xgi(wanted)), wanted)
    assert_same(convert.from_hypernetx(convert.to_hypernetx(wanted)), wanted)
    assert_same(convert.from_frames(*convert.to_frames(wanted)), wanted)


def test_parquet_from_pandas(tmp_path):
    times = pandas.to_datetime(DATES[[0, 0, 1]]).tz_localize("UTC").tz_convert("Europe/Paris")
    pandas.DataFrame({"edge": [0, 0, 1], "node": [1, 2, 1], "time": times}).to_parquet(tmp_path / "a.parquet")
    assert list(noah_jax.read(tmp_path / "a.parquet").times) == list(DATES)


@pytest.mark.parametrize(
    "marks", [{"times": [1, 2]}, {"times": [1, np.nan, 2]}, {"weights": [1, -1, 1]}, {"times": "abc"}]
)
def test_marks_in_python_are_checked(marks):
    with pytest.raises(InputError, match="one for each of the 3 hyperedges"):
        marked(marks)


def planted(count=600):
    """Like and unlike pairs meet equally often, and the like ones weigh ten times as much."""
    rng = np.random.default_rng(0)
    pairs = [rng.choice(60, 2, replace=False) for _ in range(count)]
    rows = [
        f"{edge},{20 * edge},{node},{10 if a % 2 == b % 2 else 1}\n"
        for edge, (a, b) in enumerate(pairs)
        for node in (a, b)
    ]
    return rows, "node,side\n" + "".join(f"{node},{'ab'[node % 2]}\n" for node in range(60))


@pytest.mark.parametrize("cuts", [None, (0, 400, 400, 1200)])
def test_streamed_data_and_parts_keep_their_times_and_weights(tmp_path, monkeypatch, cuts):
    (rows, nodes), header = planted(), "edge,time,node,weight\n"
    for folder in ("whole", "long"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "nodes.csv").write_text(nodes)
    (tmp_path / "whole/events.csv").write_text(header + "".join(rows))
    for number, (start, stop) in enumerate(itertools.pairwise(cuts or (0, None))):
        (tmp_path / "long" / (f"part-{number}.csv" if cuts else "events.csv")).write_text(
            header + "".join(rows[start:stop])
        )
    whole = noah_jax.read(tmp_path / "whole")
    ratio, unweighted = (
        noah_jax.associations(whole)["side"].ratio,
        Hypergraph.from_edges(whole.edge_list(), whole.attributes),
    )
    activity = noah_jax.evaluate(whole, unweighted)["activity"]
    shrink(monkeypatch)
    long = noah_jax.read(tmp_path / "long")
    assert long.overall.is_large and ratio == pytest.approx(10, rel=0.2) and activity > 0.9
    assert_same(long, whole)
    assert noah_jax.associations(long)["side"].ratio == pytest.approx(ratio, rel=0.02)
    assert noah_jax.evaluate(long, unweighted)["activity"] == activity


def test_parts_that_do_not_all_have_weights_are_refused(tmp_path):
    (tmp_path / "nodes.csv").write_text("node,x\nann,1\nbo,0\ncy,1\n")
    (tmp_path / "part-0.csv").write_text(table("1", "2", "weight"))
    (tmp_path / "part-1.csv").write_text("edge,node\nc,ann\n")
    with pytest.raises(InputError, match="--weight_column="):
        noah_jax.read(tmp_path)


def test_a_sample_in_parts_keeps_its_times(noah, tmp_path):
    model = Path(__file__).parents[1] / "release/7228719/timed.npz"
    for flags in ([f"--out={tmp_path}/whole"], [f"--out={tmp_path}/parts", "--parts=3"]):
        assert noah("sample", model, *flags)[0] == 0
    assert_same(noah_jax.read(tmp_path / "parts"), noah_jax.read(tmp_path / "whole"))


def test_describe_shows_the_clock_and_the_total_weight(noah, tmp_path):
    rows = [f"{edge},2024-03-04 09:{minute:02},ann,1.5" for edge, minute in enumerate((0, 5, 10, 40))]
    (tmp_path / "e.csv").write_text("\n".join(["edge,time,node,weight", *rows]))
    found = json.loads(noah("describe", tmp_path / "e.csv", "--json")[1])
    wanted = {
        "first_time": "2024-03-04 09:00:00",
        "last_time": "2024-03-04 09:40:00",
        "time_step": "0:05:00",
        "total_weight": 6,
    }
    assert wanted.items() <= found.items() and "time step 0:05:00" in " ".join(
        noah("describe", tmp_path / "e.csv")[1].split()
    )


def test_a_tenfold_sample_is_compared_for_each_hyperedge():
    edges = [[0, 1], [0, 1], [1, 2], [0, 1]]
    real = Hypergraph.from_edges(edges, np.eye(3), times=range(4))
    larger = [[node + 3 * copy for node in edge] for copy in range(10) for edge in edges]
    ids = [f"n{node}" for node in range(30)]
    sample = Hypergraph.from_edges(larger, np.tile(np.eye(3), (10, 1)), node_ids=ids, times=[*range(4)] * 10)
    found = noah_jax.evaluate(real, sample)
    assert found["distinct"] == found["activity"] == found["repeats"] == 0
