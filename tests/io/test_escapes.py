"""No cell of a table that we write runs in a spreadsheet, and each reads back as it was."""

import csv
import re

import jax
import pytest
from hypothesis import given
from hypothesis import strategies as st

import noah_jax
from noah_jax.io.escapes import escaped, unescaped

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")

TABLE = 'node,=team,debt,tags\n@ann,=SUM(A1),-1.5,+x;y\n-7,\'=kept,-2e3,y\n=bo,"-2+3,4",+4,-z;y\ncy,=SUM(A1),0,y\n'


@pytest.fixture
def people(tmp_path):
    (tmp_path / "people.txt").write_text(TABLE)
    (tmp_path / "groups.txt").write_text("@ann,-7\n=bo,cy,@ann\n")
    return noah_jax.read(tmp_path / "groups.txt", attributes=tmp_path / "people.txt")


def cells_of(path):
    return [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]


def everything(hypergraph):
    return hypergraph.edge_list(), [(column.name, list(column.values)) for column in hypergraph.columns]


def test_text_is_escaped_numbers_are_not_and_all_reads_back(people, tmp_path):
    for name in ("out", "lines.csv", "lines.txt"):
        noah_jax.write(people, tmp_path / name)
    cells = cells_of(tmp_path / "out/nodes.csv") + cells_of(tmp_path / "lines.csv")
    assert {cell for cell in cells if re.match("[-=+@]", cell)} == {"-7", "-1.5", "-2e3", "+4"}
    assert "'=SUM(A1)" in cells and "@ann" in cells_of(tmp_path / "lines.txt")
    assert everything(noah_jax.read(tmp_path / "out")) == everything(people)
    for name in ("lines.csv", "lines.txt", "out/hyperedge_ids.txt"):
        assert everything(noah_jax.read(tmp_path / name, attributes=tmp_path / "out/nodes.csv")) == everything(people)


def test_names_of_bits_and_the_table_of_scores_are_escaped_too(noah, people, tmp_path):
    noah_jax.write(
        noah_jax.Hypergraph.from_edges([[0]], [[1]], node_ids=["=a"], attribute_names=["+b"]), tmp_path / "o"
    )
    assert cells_of(tmp_path / "o/nodes.csv") == ["node", "'+b", "'=a", "1"]
    noah_jax.save_model(noah_jax.fit(jax.random.key(0), people, steps=0), tmp_path / "model.npz")
    assert "\t'=bo,@ann,cy" in noah("score", tmp_path / "model.npz", tmp_path / "groups.txt")[1]


@given(st.text("'=-+@ 1.a\t", max_size=6))
def test_the_escape_can_be_undone(text):
    assert unescaped(escaped(text)) == text
