"""Other people's files and libraries."""

import json
from types import SimpleNamespace

import hypernetx
import jsonschema
import numpy as np
import pandas
import pytest
import xgi

import noah_jax
from noah_jax import Hypergraph, InputError, convert
from tests.oracles import content

pytestmark = pytest.mark.filterwarnings("ignore")

SMALL = Hypergraph.from_edges(
    [[0, 1], [1, 2, 3], [0, 1], [3]],
    [[1, 0], [0, 1], [1, 1], [0, 0], [1, 0]],
    node_ids=["007", "a", "b c", "Zoë", "idle"],
    attribute_names=["dept=Sales", "remote"],
)


def test_the_standards_compliant_files(shared):
    paths = sorted((shared / "data/formats/hif/HIF-compliant").iterdir())
    assert len(paths) == 15
    for path in [*paths, shared / "data/formats/hif/lesmis.hif.json"]:
        document = json.loads(path.read_text())
        if document.get("network-type") == "directed":
            with pytest.raises(InputError, match="directed"):
                noah_jax.read(path)
        else:
            pairs = {(record["edge"], record["node"]) for record in document["incidences"]}
            assert noah_jax.read(path).num_memberships == len(pairs)


def test_the_standards_non_compliant_files(shared):
    paths = sorted((shared / "data/formats/hif/HIF-non-compliant").iterdir())
    assert len(paths) == 16
    for path in paths:
        with pytest.raises(InputError, match="not valid HIF: "):
            noah_jax.read(path)


def test_harmless_departures_get_a_warning(tmp_path):
    nodes = (
        '[{"node": 1, "attrs": {"a": NaN}}, {"node": "1", "attrs": {"a": true}}, {"node": 2, "attrs": {"a": "nil"}}]'
    )
    (tmp_path / "x.json").write_text(
        f'{{"type": "undirected", "nodes": {nodes}, "incidences": [{{"edge": 1, "node": 1}}]}}'
    )
    hypergraph = noah_jax.read(tmp_path / "x.json")
    assert content(hypergraph)[1] == {1: set(), "1": {"a"}, 2: set()}
    assert "Hypergraphx" in hypergraph.notes[0] and "2 in 'a'" in hypergraph.notes[1]
    with pytest.raises(InputError, match=r"write \.json"):
        noah_jax.write(hypergraph, tmp_path / "x.txt")


def test_what_we_write_passes_the_schema(shared, tmp_path):
    noah_jax.write(SMALL, tmp_path / "ours.json")
    schema = json.loads((shared / "data/formats/hif/hif_schema.json").read_text())
    assert list(jsonschema.Draft7Validator(schema).iter_errors(json.loads((tmp_path / "ours.json").read_text()))) == []


def test_xgi_reads_ours_and_we_read_its(tmp_path):
    noah_jax.write(SMALL, tmp_path / "ours.json")
    theirs = xgi.read_hif(tmp_path / "ours.json")
    assert theirs.edges.members() == list(map(set, SMALL.edge_list()))
    assert theirs.nodes["idle"] == {"dept=Sales": 1, "remote": 0}
    xgi.write_hif(theirs, tmp_path / "theirs.json")
    for back in (
        noah_jax.read(tmp_path / "theirs.json"),
        convert.from_xgi(theirs),
        convert.from_xgi(convert.to_xgi(SMALL)),
    ):
        assert content(back) == content(SMALL)


def test_hypernetx_reads_ours_and_we_read_its(shared, tmp_path, monkeypatch):
    # HyperNetX would download the schema.
    schema = SimpleNamespace(text=(shared / "data/formats/hif/hif_schema.json").read_text())
    monkeypatch.setattr("requests.get", lambda *_, **__: schema)
    noah_jax.write(SMALL, tmp_path / "ours.json")
    theirs = hypernetx.from_hif(filename=str(tmp_path / "ours.json"))
    assert [set(theirs.edges[edge]) for edge in range(4)] == list(map(set, SMALL.edge_list()))
    hypernetx.to_hif(theirs, filename=str(tmp_path / "theirs.json"))
    assert theirs.nodes["b c"].properties["remote"] == 1
    edges, nodes = content(SMALL)
    del nodes["idle"]  # HyperNetX does not write isolated nodes
    assert content(noah_jax.read(tmp_path / "theirs.json")) == (edges, nodes)
    assert content(convert.from_hypernetx(theirs))[0] == edges
    assert content(convert.from_hypernetx(convert.to_hypernetx(SMALL))) == content(SMALL)


def test_matrices_and_indices():
    incidence = convert.to_incidence(SMALL)
    assert incidence.toarray()[:, 1].tolist() == [0, 1, 1, 1, 0]
    index, x = convert.to_hyperedge_index(SMALL)
    assert index[:, :3].tolist() == [[0, 1, 1], [0, 0, 1]]
    for back in (
        convert.from_incidence(incidence, SMALL.attributes),
        convert.from_hyperedge_index(index[:, ::-1], x),
    ):
        np.testing.assert_equal(
            (back.offsets, back.members, back.attributes), (SMALL.offsets, SMALL.members, SMALL.attributes)
        )
    with pytest.raises(InputError):
        convert.from_hyperedge_index(index, x[:2])


def test_data_frames():
    assert content(convert.from_frames(*convert.to_frames(SMALL))) == content(SMALL)
    memberships = pandas.DataFrame({"paper": [1, 1, 2], "Node": [10, 20, 20]})
    people = pandas.DataFrame({"id": [10, 20, 30], "field": ["x", None, "x"]})
    assert content(convert.from_frames(memberships, people, edge_column="paper"))[1] == {
        10: {"field=x"},
        20: set(),
        30: {"field=x"},
    }


@pytest.mark.parametrize("name", ["contact-high-school-classes-gender", "hycosbm_highschool"])
@pytest.mark.slow
def test_high_school_samples_run_end_to_end(shared, noah, tmp_path, name):
    path = shared / "data/formats" / name
    described = json.loads(noah("describe", path, "--json")[1])
    assert (described["num_nodes"], described["num_edges"]) == (327, 7818)
    assert noah("run", path, "--steps=5", "--samples=1", f"--out={tmp_path}")[0] == 0
    measured = json.loads(noah("evaluate", path, tmp_path / "generated", "--json")[1])
    assert measured == json.loads((tmp_path / "metrics.json").read_text())["samples"][0]


def test_the_weights_of_nodes_are_attributes_and_those_of_hyperedges_are_kept():
    properties = {"a": {"weight": 60}, "b": {"weight": 80}}
    theirs = hypernetx.Hypergraph({"e": ["a", "b"]}, node_properties=properties)
    assert convert.from_hypernetx(theirs).attribute_names == ("weight>60",)
    weighted = xgi.Hypergraph()
    weighted.add_edge([1, 2], weight=3)
    assert convert.from_xgi(weighted).weights.tolist() == [3]
