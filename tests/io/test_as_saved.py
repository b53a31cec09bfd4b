"""Numbers, dates and column flags mean the same wherever they stand."""

import datetime
import subprocess
import sys

import numpy as np
import openpyxl
import pytest

import noah_jax
from noah_jax import Hypergraph, InputError

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")]


def events(cells, role="time", delimiter=","):
    rows = [("edge", role, "node"), *((str(edge), f'"{cell}"', "ann") for edge, cell in enumerate(cells))]
    return "\n".join(map(delimiter.join, rows))


def attribute(read, cells, delimiter=",", **options):
    table = "\n".join([f"node{delimiter}x", *(f'{node}{delimiter}"{cell}"' for node, cell in enumerate(cells))])
    return read("0,1\n1\n", table, **options).columns[0]


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("Thu, 14 Mar 2024 09:00:05 -0500", "2024-03-14T14:00:05"),
        ("Thu Mar 14 09:00:05 CET 2024", "2024-03-14T08:00:05"),
        ("Thu Mar 14 2024 09:00:05 GMT+0100 (Central European Standard Time)", "2024-03-14T08:00:05"),
        ("14/Mar/2024:09:00:05 +0530", "2024-03-14T03:30:05"),
        ("March 14th, 2024 at 9:30 pm", "2024-03-14T21:30"),
        ("3/14/24 12:30:01.25 AM", "2024-03-14T00:30:01.25"),
        ("14.03.55", "1955-03-14"),
        ("20240314", "2024-03-14"),
        ("20240314093005", "2024-03-14T09:30:05"),
        ("2024年3月14日", "2024-03-14"),
    ],
)
def test_a_date_is_the_same_as_a_time_and_as_an_attribute(read, cell, moment):
    assert read(events([cell])).times[0] == np.datetime64(moment)
    days = (np.datetime64(moment) - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    assert attribute(read, [cell, cell, "2001-01-01"]).values[0] == pytest.approx(days, abs=1e-9)


@pytest.mark.parametrize("cells", [["1.2.3", "1.10.4"], ["10-45", "46-60"], ["10.11.12.13", "10.11.12.14"]])
def test_what_only_a_lenient_parser_takes_for_dates_stays_text(read, cells):
    assert attribute(read, cells).kind == "category"


def test_a_century_is_said_or_refused(read):
    assert "for 1999 to 2001" in read(events(["12/31/99", "1/13/01"])).notes[0]
    with pytest.raises(InputError, match=r"century is unclear in the values of 'x'.*four digits"):
        attribute(read, ["3/14/35", "3/14/62", "3/14/88"])


def test_a_mistyped_date_of_digits_is_refused(read):
    with pytest.raises(InputError, match="line 8: the time is '20240332'"):
        read(events([*range(20240326, 20240333)]))


@pytest.mark.parametrize(
    ("cells", "delimiter", "values"),
    [
        (["$1,200.50", "$80"], ",", [1200.5, 80]),
        (["1.200,5 €", "80 €"], ";", [1200.5, 80]),
        (["1.200.000", "1.450"], ";", [1_200_000, 1450]),
        (["1.250", "0.5"], ";", [1.25, 0.5]),
        (["1.250", "2.500"], ",", [1.25, 2.5]),
        (["1:30:00", "2 days, 0:00:01"], ",", [5400, 172_801]),
    ],
)
def test_a_number_is_the_same_as_a_weight_and_as_an_attribute(read, cells, delimiter, values):
    assert read(events(cells, "weight", delimiter)).weights.tolist() == values
    assert attribute(read, cells, delimiter).values.tolist() == values


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_a_dot_that_may_group_thousands_is_asked_about(read, delimiter):
    cells = ["950", "1.200"]
    readings = (
        lambda **options: read(events(cells, "weight", delimiter), **options).weights,
        lambda **options: read(events(cells, "time", delimiter), **options).times,
        lambda **options: attribute(read, cells, delimiter, **options).values,
    )
    for values in readings:
        with pytest.raises(InputError, match=r"'1\.200'.*--decimal_mark=comma"):
            values()
        assert [values(decimal_mark=mark)[1] for mark in ("comma", "point")] == [1200, 1.2]


def test_a_workbook_says_what_is_hidden_and_has_durations_as_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row in [["node", "stay", "old"], *([n, datetime.timedelta(hours=20 * n + 1), "x"] for n in range(3))]:
        book.active.append(row)
    book.active.row_dimensions[3].hidden = book.active.column_dimensions["C"].hidden = True
    book.save(tmp_path / "t.xlsx")
    (tmp_path / "e.txt").write_text("0,1\n2\n")
    found = noah_jax.read(tmp_path / "e.txt", attributes=tmp_path / "t.xlsx")
    assert found.columns[0].values.tolist() == [3600, 21 * 3600, 41 * 3600]
    assert all(f"hidden {kind}" in " ".join(found.notes) for kind in ("rows", "columns"))


# ----------------------------------------
# Times that differ within a hyperedge, or that stand in two columns.


def test_rows_a_little_apart_are_one_hyperedge_and_a_name_that_recurs_is_not(read):
    found = read("edge,time,node\na,103,bo\na,100,ann\nb,200,ann\nb,201,cy\n")
    assert (found.edge_list(), found.times.tolist()) == ([["ann", "bo"], ["ann", "cy"]], [100, 200])
    for times in (("100", "200"), ("2024-03-04 09:00", "2024-03-05 09:00"), ("2024-03-04 09:00", "2024-03-04 11:00")):
        with pytest.raises(InputError, match="--edge_column=edge,time"):
            read("edge,time,node\n" + "".join(f"{room},{time},ann\n" for room in "ab" for time in times))


def test_a_time_of_day_takes_its_date_or_is_refused(read):
    assert str(read("edge,Date,Time,node\na,3/14/2024,2:05 PM,ann\n").times[0]) == "2024-03-14T14:05:00"
    with pytest.raises(InputError, match="has no date"):
        read("edge,day,time,node\na,1,09:00,ann\n")
    assert read("edge,time,node\na,00:01:05,ann\n", time_column="time").times.tolist() == [65]


# ----------------------------------------
# The column flags.


CALLS = "length,to,when,from\n5,bo,20,ann\n7,cy,20,bo\n9,ann,20,cy\n4,di,40,ann\n"


@pytest.mark.parametrize("format", ["table", "pairs", "contacts"])
@pytest.mark.parametrize("flags", [("from,to", "when"), ("4,2", "3")])
def test_the_flags_name_the_same_columns_in_every_format(read, format, flags):
    found = read(CALLS, format=format, node_column=flags[0], time_column=flags[1])
    pairs = [["ann", "bo"], ["bo", "cy"], ["ann", "cy"]]
    assert found.edge_list() == [*([["ann", "bo", "cy"]] if format == "contacts" else pairs), ["ann", "di"]]
    assert sorted(set(found.times.tolist())) == [20, 40]


def test_the_flags_name_the_columns_of_a_matrix(read):
    text = "ann,count,bo,flock,time,day\n1,3,1,x,0,2024-03-04\n0,0,0,y,0,2024-03-05\n1,2,0,z,1,2024-03-06\n"
    found = read(text, rows="edges", edge_column="flock", weight_column="count", time_column="day")
    assert found.edge_list() == [["ann", "bo"], ["ann", "time"]] and found.weights.tolist() == [3, 2]
    assert found.times.astype(str).tolist() == ["2024-03-04", "2024-03-06"]


def test_the_first_cells_of_lines_can_be_times_and_weights(read):
    found = read("20 2 a b c\n40 5 b c\n", format="lines", time_column=1, weight_column=2)
    assert (found.edge_list(), list(found.times), list(found.weights)) == ([list("abc"), list("bc")], [20, 40], [2, 5])
    dated = read("a,b,c,2024-03-04\nb,c,2024-03-05\n")
    assert dated.edge_list() == found.edge_list() and str(dated.times[1]) == "2024-03-05"


@pytest.mark.parametrize(
    ("text", "options", "flag"),
    [
        (CALLS, {"format": "contacts", "node_column": "from,to", "weight_column": "length"}, "weight_column"),
        (CALLS, {"format": "contacts", "edge_column": "length"}, "edge_column"),
        (CALLS, {"format": "lines", "node_column": "to"}, "node_column"),
        (CALLS, {"format": "contacts"}, "time_column"),
        ("[[1, 2], [2, 3]]", {"padding": "2"}, "padding"),
        ("a,b,c\nb,c\n", {"time_column": "when"}, "time_column"),
        ("a,b,c\nb,c\n", {"missing": "c"}, "missing"),
        ("a,b,c\nb,c\n", {"id_column": "who"}, "id_column"),
        ("edge,node\n1,a\n", {"header": False}, "noheader"),
        ("1,0,1\n0,1,1\n", {"rows": "nodes", "time_column": "1"}, "time_column"),
    ],
)
def test_a_flag_that_cannot_be_obeyed_is_refused(read, text, options, flag):
    with pytest.raises(InputError, match=f"--{flag}"):
        read(text, **options)


# ----------------------------------------
# What is no member, and what is no comment.


@pytest.mark.parametrize(
    ("text", "options", "filler", "edges"),
    [
        ("edge,node\n1,ann\n1,NA\n2,bo\n", {}, "NA", [["ann"], ["bo"]]),
        ("edge,node\n1,5\nNA,6\n2,7\n", {}, "NA", [[5], [7]]),
        ("1,NA,3\n2,3\n", {"format": "lines"}, "NA", [[1, 3], [2, 3]]),
        ("0,1,2\n0,3,-1\n0,4,-2\n20,3,4\n", {"format": "contacts"}, "-1,-2", [[1, 2], [3, 4]]),
    ],
)
def test_a_filler_is_refused_until_it_is_named(read, text, options, filler, edges):
    with pytest.raises(InputError, match=f"--padding={filler}"):
        read(text, **options)
    assert read(text, **options, padding=filler).edge_list() == edges
    assert read(text, **options, padding="").num_memberships > sum(map(len, edges))


def test_rows_of_a_table_that_start_with_a_hash_are_no_comments(read):
    found = read("# by,hand\nedge,node\nsales,a\n#1001,b\n# a remark, with a comma\n%ops,c\n#end\n")
    assert found.edge_list() == [["b"], ["c"], ["a"]]


def test_every_kind_of_space_splits_names(read):
    assert read("ann\xa0bo cy\nbo\u202fcy\n").edge_list() == [["ann", "bo", "cy"], ["bo", "cy"]]


@pytest.mark.parametrize("ids", [["p2", "p10", "x"], [1, 2, 3], [-4, 7, 10**12]])
def test_an_edge_list_builds_the_same_hypergraph_again(ids):
    real = Hypergraph.from_edges([[0, 1], [1, 2]], np.eye(3), node_ids=ids)
    again = Hypergraph.from_edges(real.edge_list(), real.attributes, node_ids=real.node_ids)
    assert Hypergraph.from_edges(real.edge_list()).edge_list() == real.edge_list()
    assert again.members.tolist() == real.members.tolist()


def test_members_that_may_be_indices_or_ids_are_refused():
    with pytest.raises(InputError, match="may be indices or node_ids"):
        Hypergraph.from_edges([[1, 2]], node_ids=[1, 2, 3])


# ----------------------------------------
# Parts, as Spark and Dask write them.


PARTS = [[[1, 2, 3], [2, 4]], [[3]], [], [[1, 5], [2, 3, 4, 5]]]


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("", '"{joined}"', {}),
        ("", "{members}", {}),
        ("members\n", '"{members}"', {}),
        ("members\n", "{split}", {"node_column": "members"}),
        (",members\n", '7,"{members}"', {}),
        ("basket,items\n", "7,{split}", {"node_column": "items"}),
    ],
)
def test_parts_with_a_list_in_each_row_and_a_table_in_parts(tmp_path, header, row, options):
    for folder in ("hyperedges.csv", "nodes.csv"):
        (tmp_path / folder).mkdir()
    for number, part in enumerate(PARTS):
        texts = (row.format(members=e, joined=",".join(map(str, e)), split=";".join(map(str, e))) for e in part)
        (tmp_path / f"hyperedges.csv/part-{number}-c000.csv").write_text(header + "".join(f"{t}\n" for t in texts))
    for number, rows in enumerate(["4,b\n1,a\n", "", "5,a\n", "2,a\n3,b\n"]):
        (tmp_path / f"nodes.csv/part-{number}-c000.csv").write_text("node,team\n" + rows)
    found = noah_jax.read(tmp_path, **options)
    assert found.edge_list() == [edge for part in PARTS for edge in part]
    assert found.columns[0].values.tolist() == list("aabba")


def test_the_reference_inputs(shared):
    done = subprocess.run([sys.executable, "-B", shared / "failing/check.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
