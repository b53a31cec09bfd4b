import pytest

from noah_jax import InputError

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")

VERTICES = '1 "Ann Lee" 0.1 0.2 box\n2 Bo\n3 "Cy"\n4 "Idle"\n5 "choir"\n6 "chess club"\n'
CLUBS = [["Ann Lee", "Bo"], ["Bo", "Cy"]]
LINKS = {
    "edges": "*Edges\n1 5\n2 5\n2 6\n3 6\n",
    "arcs, either way": "*Arcs\n1\t5\t1.000\n5 2 1 c Red\n2 6\n6 3 c Blue\n",
    "lists": "*Edgeslist\n1 5\n2 5 6\n3 6\n",
    "a matrix": "*matrix\n1 0\n1 1\n0 1\n0 0\n",
    "weights": "*Edges\n1 5 2\n2 5 0.5\n2 6\n3 6\n4 6 0\n",
    "two relations": '*Arcs :1 "sings"\n1 5\n2 5\n*Arcs :2 "plays"\n2 6\n3 6\n*Edges\n',
    "a project": "*Edges\n1 5\n2 5\n2 6\n3 6\n\n*Partition sex\n*Vertices 6\n1\n2\n1\n2\n0\n0\n",
}


@pytest.mark.parametrize("links", LINKS)
def test_the_first_mode_is_the_nodes(read, links):
    hypergraph = read(f"% made up\n*Network clubs\n*Vertices 6 4\n{VERTICES}{LINKS[links]}", name="clubs.net")
    assert (hypergraph.edge_list(), hypergraph.num_nodes) == (CLUBS, 4)
    assert any("'Ann Lee', for the nodes" in note and "--rows=edges" in note for note in hypergraph.notes)


def test_the_other_way_round_and_with_attributes(read):
    text = f"*Vertices 6 4\n{VERTICES}{LINKS['edges']}"
    assert read(text, rows="edges").edge_list() == [["choir"], ["chess club", "choir"], ["chess club"]]
    assert read(text, "id,tall\nBo,yes\nCy,no\nAnn Lee,no\nIdle,no\n").attributes[:, 0].tolist() == [0, 1, 0, 0]


def test_modes_that_are_not_declared_are_found_and_said(read):
    hypergraph = read(f"*Vertices 6\n{VERTICES}{LINKS['edges']}")
    assert hypergraph.edge_list() == CLUBS and "declares no modes" in hypergraph.notes[0]


@pytest.mark.parametrize("vertices", ["", '1 "Kim"\n2 "Kim"\n'])
def test_nodes_without_labels_of_their_own_go_by_number(read, vertices):
    assert read(f"*Vertices 6 4\n{vertices}{LINKS['edges']}").edge_list() == [[1, 2], [2, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Vertices 3\n*Edges\n1 2\n2 3\n", "one-mode.*--format=pairs"),
        ("*Vertices 4 2\n*Edges\n1 3\n1 2\n", "line 4: links two vertices of one mode"),
        ("*Vertices 4 2\n*Edges\n1 5\n", "line 3: '5' is no vertex"),
        ("*Vertices 4 9\n*Edges\n1 3\n", "first mode of 9"),
        ("*Vertices 4 2\n*Matrix\n1 0 1\n", "2 rows of 2"),
        ("*Vertices 4 2\n*Edges\n", "has no links"),
        ("*Vertices 4 2\n*Edges\n1 3\n" * 2, "has 2 networks"),
        (f"*Vertices {10**12} 2\n*Edges\n1 3\n", "states"),
    ],
)
def test_what_is_no_two_mode_network_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
