"""A long file, read in batches, gives what it gives when it is read whole."""

import gzip
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

import noah_jax
from noah_jax.io.file import File
from noah_jax.io.rows import BLANKS, Dialect, split_block
from noah_jax.io.text import Block
from tests.miniature import shrink
from tests.oracles import content, random_hypergraph

EDGES = random_hypergraph(np.random.default_rng(0), 90, 300, 0).edge_list()
PAIRS = np.random.default_rng(0).permutation([(3 * at, node) for at, edge in enumerate(EDGES) for node in edge])


def lines(spell=str, mark=",", end="\n"):
    return "".join(mark.join(map(spell, edge)) + end for edge in EDGES)


def table(spell=str, header="edge,node", row="{},{}"):
    return header + "\n" + "".join(row.format(edge, spell(node)) + "\n" for edge, node in PAIRS)


def as_parquet(**columns):
    sink = pa.BufferOutputStream()
    parquet.write_table(pa.table(columns), sink, row_group_size=70)
    return sink.getvalue().to_pybytes()


FILES = {
    "integers": lines(),
    "sparse integers": lines(lambda node: str(node * 10**15)),
    "text by tabs, from Windows": "\ufeff" + lines("Zoë {}".format, "\t", "\r\n"),
    "text after integers": lines() + "ann,7,7\n\n# done\n007,-2",
    "a title": "Meetings of 2024\n" + lines(),
    "quoted line ends": lines('"a,\n{}"'.format),
    "gzip": gzip.compress(lines().encode()),
    "a table": table(),
    "a wide table of names": table("p{}".format, "Exported today\nEdge;remark;Node", "{};;{}"),
    "a separator after each row": table(header="edge,node,", row="{},{},"),
    "Parquet of bytes": as_parquet(node=[b"p%d" % node for node in PAIRS[:, 1]], edge=PAIRS[:, 0]),
    "Parquet of memberships": as_parquet(node=[f"p{node}" for node in PAIRS[:, 1]], edge=PAIRS[:, 0]),
    "Parquet of lists": as_parquet(edge=range(300), nodes=EDGES),
    "padding": "".join(",".join(map(str, [*edge, *["nan"] * 6][:7])) + "\n" for edge in EDGES),
    "a code page further down": (lines("p{}".format) + "José,Renée\n").encode("cp1252"),
    "UTF-16": lines().encode("utf-16"),
    "named hyperedges": table(row="meeting {},{}"),
    "lists in cells": "edge,nodes\n" + "".join(f"{at},{';'.join(map(str, edge))}\n" for at, edge in enumerate(EDGES)),
    "Parquet of lists as text": as_parquet(edge=range(300), node=[";".join(map(str, edge)) for edge in EDGES]),
    "Parquet of lists in another order": as_parquet(edge=range(300, 0, -1), nodes=EDGES),
}


@pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")
@pytest.mark.parametrize("name", FILES)
def test_a_long_file_reads_as_a_short_one(name, tmp_path, monkeypatch):
    text, path = FILES[name], tmp_path / "groups"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    whole = noah_jax.read(path)
    shrink(monkeypatch)
    for held in ("text", "rows"):
        monkeypatch.delattr(File, held)
    streamed = noah_jax.read(path)
    assert streamed.edge_list() == whole.edge_list()
    assert content(streamed) == content(whole)
    # The example of a code page comes from the first block, which is short here.
    assert list(streamed.notes) == [note.replace(", as in 'José'", "") for note in whole.notes]


@pytest.mark.parametrize(("fault", "message"), [("5,777", "line 301: node 777"), ('5,"6', "line 301: .*quotation")])
def test_a_fault_far_down_a_long_file_has_its_line(fault, message, tmp_path, as_if_large):
    (tmp_path / "groups.txt").write_text(lines() + fault + "\n")
    with pytest.raises(noah_jax.InputError, match=message):
        noah_jax.read(tmp_path / "groups.txt", nodes=noah_jax.Hypergraph.from_edges([[89]]))


def test_a_long_hmetis_file_is_still_recognised(tmp_path, as_if_large):
    (tmp_path / "groups").write_text("300 90\n" + lines(lambda node: str(node + 1), " "))
    with pytest.raises(noah_jax.InputError, match="--format=hmetis"):
        noah_jax.read(tmp_path / "groups")
    assert noah_jax.read(tmp_path / "groups", format="hmetis").num_edges == 300


@given(st.text("ab,,, \n\n\t#/'=é\xa0\u200b", max_size=14), st.sampled_from(", \t"))
def test_plain_text_is_split_as_the_csv_module_splits_it(text, delimiter):
    """One quoted cell sends a whole block to that module."""
    dialect = Dialect(delimiter, "^#", BLANKS)
    quick, plain = (split_block(Block(1, f"{x}\n{text}"), dialect, Path("a.csv")) for x in ("x", '"x"'))
    assert quick.rows.to_lists() == plain.rows.to_lists()
    assert (list(quick.rows.lines), quick.comments) == (list(plain.rows.lines), plain.comments)
