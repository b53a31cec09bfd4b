"""Tables of memberships: what a refusal shows, members in several columns, and the key to the nodes."""

import itertools
import json
import random
import re
from collections import Counter

import pytest

from noah_jax import InputError

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")

RNG = random.Random(0)
PEOPLE = [f"{first} {last}" for first in ("Ann", "Bo", "Cy", "Di") for last in ("Ash", "Pike", "Lunt")]
GROUPS = [RNG.sample(PEOPLE, RNG.randint(2, 5)) for _ in range(25)]
ROWS = [(number, place, name) for number, group in enumerate(GROUPS) for place, name in enumerate(group)]


def table(header, rows, mark=","):
    return "".join(mark.join(map(str, row)) + "\n" for row in [*([header.split(",")] if header else []), *rows])


def sets(edges, rename=str):
    return Counter(frozenset(map(rename, edge)) for edge in edges)


def number_of(name):
    return str(PEOPLE.index(name) + 3)


def day(number):
    return f"2024-03-{number + 1:02}"


TABLES = {
    "events with times": table("no,rank,time,who,kind", [(e, 7 * e % 25, day(e), n, "came") for e, _, n in ROWS]),
    "events without a header": table("", [(e, 7 * e % 25, day(e), n, "came") for e, _, n in ROWS]),
    "a time first": table("time,meeting,person", [(day(e), f"m{e}", n) for e, _, n in ROWS]),
    "headers that say nothing": table("a,b,c,d", [(n, RNG.choice("xy"), 100 + e, 0.5 * p) for e, p, n in ROWS]),
    "orders with amounts": table("Quantity,Invoice,Country,Description", [(1 + p % 2, e, "UK", n) for e, p, n in ROWS]),
    "a bibliography": table(
        "Title,ISSN,Keywords,Writers,Author Affiliations",
        [
            (f"T{e}", f"1{e}; 2{e}", "sea; sand", "; ".join(g), "Oslo; Lyon" if e % 2 else "Lyon")
            for e, g in enumerate(GROUPS)
        ],
    ),
    "mail by receiver": table("id,sender,receiver", [(f"m{e}", GROUPS[e][0], n) for e, p, n in ROWS if p]),
    "mail by message": table("date,from,to,cc", [(day(e), *g[:2], ";".join(g[2:])) for e, g in enumerate(GROUPS)]),
    "numbered recipients": table("", [(e, p, number_of(n)) for e, p, n in ROWS], "\t"),
    "ratings": table(
        "userId,filmId,rating,timestamp", [(e, number_of(n), 1 + p % 3, 10**9 + 97 * e + p) for e, p, n in ROWS]
    ),
}


# For each, the flags that its refusal leads to: --edge_column, and --node_column.
MEANT = [("1", "4"), ("1", "4"), ("2", "3"), ("3", "1"), ("2", "4"), (None, "4"), ("1", "2,3"), (None, "2,3,4")]
MEANT += [("1", "3"), ("1", "2")]


@pytest.mark.parametrize(("name", "meant"), list(zip(TABLES, MEANT, strict=True)), ids=list(TABLES))
def test_a_refusal_numbers_the_columns_as_the_flags_do(read, name, meant):
    with pytest.raises(InputError, match=r"(?s)--node_column has.*--edge_column names.*--time_column has") as refusal:
        read(TABLES[name])
    first_row = re.split("[,\t]", TABLES[name].splitlines()[0])
    assert re.findall(r"column (\d+): '(.*?)'", str(refusal.value)) == [
        (str(n + 1), c) for n, c in enumerate(first_row)
    ]
    has_header = "without" not in name and "numbered" not in name
    hypergraph = read(TABLES[name], edge_column=meant[0], node_column=meant[1], header=has_header)
    assert sets(hypergraph.edge_list()) in (sets(GROUPS), sets(GROUPS, number_of))


def test_contacts_under_a_header_are_called_so(read):
    rows = [(20 * e, *pair) for e, group in enumerate(GROUPS) for pair in itertools.combinations(group, 2)]
    with pytest.raises(InputError, match=r"(?s)looks like a time.*--format=contacts"):
        read(table("time,a,b", rows))


def test_plural_headers_and_a_key_of_the_same_name(read):
    people = table("team,Nodes", [(name[0], name) for name in PEOPLE])
    hypergraph = read(table("edges,nodes,misc", [(e, n, "{}") for e, _, n in ROWS]), people)
    assert sets(hypergraph.edge_list()) == sets(GROUPS) and hypergraph.columns[0].values[0] == "A"


@pytest.mark.parametrize(("header", "expected"), [("who,id", [1, 0]), ("id,who", [1, 0]), ("who,team", [1, 0])])
def test_of_two_possible_keys_the_one_with_the_members_wins(read, header, expected):
    people = f"{header},tall\nann,x,yes\nbo,x,no\n"
    hypergraph = read("trip,who\n1,ann\n1,bo\n", people, edge_column="trip", node_column="who")
    assert (hypergraph.node_ids, hypergraph.attributes[:, -1].tolist()) == (("ann", "bo"), expected)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("m,from,to\n1,a,b\n1,a,c\n2,b,d\n", {"edge_column": "m", "node_column": "from,to"}),
        ("m,from,to\n1,a,b\n1,a,c\n2,b,d\n", {"edge_column": 1, "node_column": [2, 3]}),
        ("From,To,Cc\na,b;c,\nb,,d\n", {"node_column": "from, to,cc"}),
        ("from,to,cc\na,\"['b', 'c']\",[]\nb,[],\"['d']\"\n", {"node_column": ("from", "to", "cc")}),
        ('from,to\na,"b, c"\nb,d\n', {"node_column": "from,to"}),
        ('m,"by, from",to\n1,a,b|c\n2,b,d\n', {"edge_column": "m", "node_column": "by, from,to"}),
        ('"from,to",from,to\na;b;c,x,y\nb;d,x,y\n', {"node_column": "from,to"}),
    ],
)
def test_members_from_several_columns(read, text, options):
    hypergraph = read(text, **options)
    assert hypergraph.edge_list() == [["a", "b", "c"], ["b", "d"]]
    assert not any("listed again" in note for note in hypergraph.notes)


def test_commas_between_addresses_split_and_those_in_names_do_not(read):
    addresses = read('from,to\na@x.org,"b@x.org, c@x.org"\n', node_column="from,to")
    names = read('from,to\n"Ash, A","Pike, B; Lunt, C"\n"Pike, B","Ash, A"\n', node_column="from,to")
    assert (addresses.sizes.tolist(), names.sizes.tolist(), names.num_nodes) == ([3], [3, 2], 3)
    with pytest.raises(InputError, match="--list_separator"):
        read('from,to\n"Ash, A","Pike, B"\n', node_column="from,to")


def test_a_missing_column_is_named(read):
    with pytest.raises(InputError, match=r"no header has 'cc', and its first row is 'from', 'to'"):
        read("from,to\na,b\n", node_column="from,cc")


def test_a_list_that_is_cut_short_says_by_how_much(read):
    text = table("edge,node," + ",".join(f"c{i}" for i in range(11)), [range(13)])
    assert read(text).notes[0].endswith("'c7' and 3 more")


def test_the_reference_misreadings(shared, noah, monkeypatch):
    cases = sorted((shared / "misread").glob("*/expected.json"))
    assert len(cases) >= 9
    for case in cases:
        expected = json.loads(case.read_text())
        monkeypatch.chdir(case.parent)
        status, output, errors = noah("describe", "--json", *expected["arguments"])
        if "refusal" in expected:
            assert status == 2 and ("column 1:" in errors or all(word in errors for word in expected["refusal"])), case
        else:
            found = json.loads(output)
            assert all(found[name] == value for name, value in expected.items() if name in found), case
