"""A typed file reads as the CSV file of the same table does."""

import datetime
import decimal
import io
import subprocess
import sys
import uuid
import zipfile

import numpy as np
import openpyxl
import pandas
import pyarrow as pa
import pyarrow.parquet
import pytest

import noah_jax
from noah_jax import InputError
from tests.oracles import content

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")

EDGES = "1,2\n2,3\n"
DAYS = [datetime.date(2020, 1, 5), datetime.date(1950, 3, 1)]
TEXTS = (["a", " Zoë "], ["a", "Zoë"])
BYTES = ([b"abc", "Zë".encode()], ["abc", "Zë"])
LISTS = ([["a", None], ["b", "a"]], ["['a']", "\"['b', 'a']\""])
# For each type: two values, and their cells in a CSV file.
TYPES = [
    (pa.bool_(), [True, False], ["true", "false"]),
    *((kind(), [7, 100], ["7", "100"]) for kind in (pa.int8, pa.int16, pa.int32, pa.int64, pa.uint8, pa.uint32)),
    (pa.uint64(), [2**64 - 1, 2], [str(2**64 - 1), "2"]),
    (pa.float16(), np.array([0.1, 3], np.float16), ["0.1", "3"]),
    (pa.float32(), [0.1, 3], ["0.1", "3"]),
    (pa.float64(), [2.5, float("nan")], ["2.5", ""]),
    *((kind(20, 9), [decimal.Decimal("1e-9"), 5], ["0.000000001", "5"]) for kind in (pa.decimal128, pa.decimal256)),
    *((kind(), *TEXTS) for kind in (pa.string, pa.large_string, pa.string_view)),
    *((kind, *BYTES) for kind in (pa.binary(), pa.large_binary(), pa.binary_view(), pa.binary(3))),
    (pa.binary(), [b"\xff", b"a"], ["0xff", "a"]),
    (pa.uuid(), [uuid.UUID(int=1).bytes] * 2, [str(uuid.UUID(int=1))] * 2),
    (pa.dictionary(pa.int8(), pa.string()), *TEXTS),
    (pa.dictionary(pa.int8(), pa.binary()), *BYTES),
    *((kind(), DAYS, ["2020-01-05", "1950-03-01"]) for kind in (pa.date32, pa.date64)),
    (pa.timestamp("s"), [0, 86_400], ["1970-01-01 00:00:00", "1970-01-02 00:00:00"]),
    (pa.timestamp("ms"), [1000, 0], ["1970-01-01 00:00:01", "1970-01-01 00:00:00"]),
    (pa.timestamp("us", "Europe/Oslo"), [0, 10**6], ["1970-01-01 00:00:00", "1970-01-01 00:00:01"]),
    (pa.timestamp("ns"), [1, 2 * 10**9], ["1970-01-01 00:00:00.000000001", "1970-01-01 00:00:02"]),
    (pa.time32("s"), [61, 3600], ["00:01:01", "01:00:00"]),
    (pa.time64("ns"), [1, 10**9], ["00:00:00.000000001", "00:00:01"]),
    (pa.duration("s"), [86_400, 172_800], ["1 days", "2 days"]),
    (pa.duration("ns"), [43_200 * 10**9, -86_400 * 10**9], ["0.5 days", "-1 days"]),
    *((kind(pa.string()), *LISTS) for kind in (pa.list_, pa.large_list, pa.list_view)),
    (pa.list_(pa.binary(), 2), [[b"a", b"c"], [b"b", b"a"]], ["\"['a', 'c']\"", "\"['b', 'a']\""]),
    (pa.list_(pa.float32()), [[1, float("nan")], [2, 1]], ['"[1.0, nan]"', '"[2, 1]"']),
    (pa.list_(pa.date32()), [DAYS, []], ["\"['2020-01-05', '1950-03-01']\"", "[]"]),
    (pa.struct([("a", pa.binary())]), [{"a": b"x"}] * 2, ['"{""a"": ""x""}"'] * 2),
    (pa.map_(pa.string(), pa.binary()), [[("a", b"x")]] * 2, ['"{""a"": ""x""}"'] * 2),
    (pa.null(), [None, None], ["", ""]),
]


def parquet(table):
    pyarrow.parquet.write_table(table, file := io.BytesIO(), row_group_size=2)
    return file.getvalue()


def whole(hypergraph):
    return content(hypergraph), [(column.name, column.kind, column.cells) for column in hypergraph.columns]


@pytest.mark.parametrize(("kind", "values", "cells"), TYPES, ids=[str(kind) for kind, *_ in TYPES])
def test_every_arrow_type(read, kind, values, cells):
    # Parquet cannot store a missing list of fixed size.
    last = pa.array(values[:1], kind) if pa.types.is_fixed_size_list(kind) else pa.nulls(1, kind)
    column = pa.chunked_array([pa.array(values, kind), last])
    twin = "node,x\n1,{}\n2,{}\n3,{}\n".format(*cells, cells[0] if last.null_count == 0 else "")
    assert whole(read(EDGES, parquet(pa.table({"node": [1, 2, 3], "x": column})))) == whole(read(EDGES, twin))


FRAME = pandas.DataFrame({"node": [3, 2, 1], "team": list("aab"), "site": list("xyy")})
FRAMES = {
    "a range": FRAME.drop(columns="node").set_axis(pandas.RangeIndex(3, 0, -1, name="node")),
    "a range without a name": FRAME.drop(columns="node").set_axis(pandas.RangeIndex(3, 0, -1)),
    "a stored index": FRAME.iloc[[1, 0, 2]].set_index("node"),
    "two levels": FRAME.set_index(["node", "team"]),
    "row numbers": FRAME.iloc[[1, 0, 2]],
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_data_frames_index(read, name):
    assert whole(read(EDGES, FRAMES[name].to_parquet())) == whole(read(EDGES, FRAMES[name].to_csv()))


def test_an_index_that_is_a_column_too_or_is_stale(read):
    assert whole(read(EDGES, FRAME.set_index("node", drop=False).to_parquet())) == whole(read(EDGES, FRAME.to_csv()))
    with pytest.raises(InputError, match="index 'node' is for 3 rows"):
        read(EDGES, parquet(pa.table(FRAMES["a range"]).slice(1)))


def test_a_repeated_column_is_refused(read):
    with pytest.raises(InputError, match="two columns are named 'team'"):
        read(EDGES, parquet(pa.table([[1], ["a"], ["b"]], names=["node", "team", "team"])))


@pytest.mark.parametrize(
    "text",
    [parquet(pa.table({"node": [[1.0, 2.0], [3.0, float("nan"), None]]})), 'node,x\n"[1.0, 2.0]",\n[ 3. nan],\n'],
)
def test_floats_in_lists_of_members(read, text):
    assert read(text, node_column="node").edge_list() == [[1, 2], [3]]


def test_nanoseconds_need_no_pandas(tmp_path):
    (tmp_path / "a.parquet").write_bytes(
        parquet(pa.table({"edge": pa.array([1, 1, 2], pa.timestamp("ns")), "node": [1, 2, 3]}))
    )
    code = (
        "import sys\nclass Without:\n    def find_spec(self, name, *_):\n"
        "        if name == 'pandas': raise ImportError\n"
        "sys.meta_path.insert(0, Without()); import noah_jax; print(noah_jax.read(sys.argv[1]).edge_list())"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "a.parquet"], capture_output=True, text=True)
    assert done.stdout == "[[1, 2], [3]]\n", done.stderr


def workbook(values, *replacements):
    """With changes to its XML, for what openpyxl does not write."""
    book = openpyxl.Workbook()
    for row in [("node", "x"), *enumerate(values, 1)]:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as before, zipfile.ZipFile(changed := io.BytesIO(), "w") as after:
        for name in before.namelist():
            xml = before.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
            for old, new in replacements:
                xml = xml.replace(old, new)
            after.writestr(name, xml)
    return changed.getvalue()


def test_zeros_that_stand_in_for_results_are_refused(read):
    formulas, zeros = ["=A2*2", "=A3*2", "=A4*2"], ("<v/>", "<v>0</v>")
    with pytest.raises(InputError, match="formula in B2 has no stored result"):
        read(EDGES, workbook(formulas, zeros))
    calculated = workbook(formulas, zeros, ('fullCalcOnLoad="1"', ""))
    given = workbook(formulas, ("A3*2</f><v/>", "A3*2</f><v>4</v>"), zeros)
    assert [read(EDGES, book).columns[0].values.tolist() for book in (calculated, given)] == [[0, 0, 0], [0, 4, 0]]


def test_a_workbooks_escapes(read):
    book = workbook(["a_x000D_\nb_x000D_", "_x005F_x000D_", "_xD83D__xDE00_"])
    assert read(EDGES, book, categorical="x").columns[0].cells == ("_x000D_", "a\nb", "😀")


def test_the_reference_twins(shared):
    folders = sorted(path.parent for path in (shared / "twins").glob("*/typed.*"))
    assert len(folders) >= 7
    for folder in folders:

        def load(path, edges=folder / "edges.txt"):
            options = {"encoding": "cp950"} if path.parent.name == "windows-big5" and path.stem == "typed" else {}
            return noah_jax.read(edges, attributes=path, **options) if edges.exists() else noah_jax.read(path)

        if (folder / "twin.csv").exists():
            assert whole(load(next(folder.glob("typed.*")))) == whole(load(folder / "twin.csv")), folder
        else:
            with pytest.raises(InputError, match=(folder / "refusal.txt").read_text().strip()):
                load(next(folder.glob("typed.*")))
