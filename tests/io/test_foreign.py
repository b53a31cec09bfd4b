"""Text that is not one hyperedge per line is refused, and text that is stays readable."""

import random

import networkx
import pytest

from noah_jax import InputError

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")

GRAPH = networkx.relabel_nodes(networkx.gnm_random_graph(12, 30, seed=0), "p{}".format)
PAIRS = [(int(one[1:]) + 1, int(other[1:]) + 1) for one, other in GRAPH.edges]
WRITERS = ["Vorn, A", "Quill, B", "Ash, C", "Pike, D", "Lunt, E"]


def each(template, rows):
    return "".join(template.format(*row) + "\n" for row in rows)


def papers(template, count=6):
    return each(template, [(i, WRITERS[i % 5], WRITERS[(i + 2) % 5], 2010 + i) for i in range(count)])


LINKS = each("{} {}", PAIRS)
PROSE = """The survey was carried out in the spring, when most of the clubs had their first meeting.
Each member was asked to name the others who came, and nobody was paid for it.
We kept a meeting only if two people named it. That left out a few small ones.
"""
FOREIGN = {
    "markup": {
        "GraphML": "\n".join(networkx.generate_graphml(GRAPH)),
        "GEXF": "\n".join(networkx.generate_gexf(GRAPH)),
        "a web page": "<!DOCTYPE html>\n<title>Not found</title>\n",
        "a table in HTML": "<table>\n" + each("<tr><td>{}</td><td>{}</td></tr>", PAIRS) + "</table>\n",
        "XML on one line": '<clubs><club id="1"><who>Ann</who><who>Bo</who></club></clubs>',
        "LaTeX": "\\section{Clubs}\n\\begin{itemize}\n\\item Ann, Bo\n\\item Bo, Cy\n\\end{itemize}\n",
    },
    "tagged fields": {
        "a citation index": papers("PT J\nAU {1}\n   {2}\nTI Study {0} of gulls\nPY {3}\nER\n"),
        "one citation": papers("PT J\nAU {1}\n   {2}\nTI Study {0} of gulls\nSO Shores\nPY {3}\nER\n", 1),
        "RIS": papers("TY  - JOUR\nAU  - {1}\nAU  - {2}\nTI  - Study {0}\nPY  - {3}\nER  - \n"),
        "MEDLINE": papers("PMID- 10{0}\nDP  - {3}\nTI  - Gulls {0}\nFAU - {1}\nFAU - {2}\nLA  - eng\n"),
        "DIMACS": "c a graph\np edge 12 30\n" + each("e {} {}", PAIRS),
        "a mesh": each("v 0.{} 0.{} 1.0", PAIRS) + each("f {} {} 13", PAIRS),
        "mail": papers("From: a{0}@x.org\nTo: b@x.org, c{0}@x.org\nSubject: plan {0}\n"),
        "vCard": papers("BEGIN:VCARD\nVERSION:3.0\nFN:{1}\nORG:Club {0}\nEND:VCARD"),
        "an ontology": papers("[Term]\nid: GO:000{0}\nname: process {0}\nis_a: GO:0009\n"),
        "YAML": "clubs:\n" + papers("  - name: club {0}\n    year: {3}\n    members:\n      - Ann\n      - Bo"),
    },
    "code": {
        "GML": "\n".join(networkx.generate_gml(GRAPH)),
        "DOT": "graph G {\n" + each("  p{} -- p{};", PAIRS) + "}\n",
        "BibTeX": papers('@article{{k{0},\n  author = "{1} and {2}",\n  year = {{{3}}},\n}}\n'),
        "SQL": each("INSERT INTO members VALUES ({}, {}, 'x');", PAIRS),
        "Python": "import csv\n\n\ndef load(path):\n    rows = csv.reader(open(path))\n    return list(rows)\n",
        "R": 'clubs <- read.csv("clubs.csv")\nsizes <- table(clubs$club)\nplot(sizes)\n',
        "triples": each("<http://x.org/{}> <http://x.org/knows> <http://x.org/{}> .", PAIRS),
        "settings": "[data]\npath = clubs.csv\nsep = tab\n\n[fit]\nsteps = 500\n",
        "facts": each("member(p{}, club{}).", PAIRS),
        "reactions": each("m{} + h2o -> m{}", PAIRS),
    },
    "prose": {
        "English": PROSE,
        "Markdown": "# Clubs\n\n" + PROSE + "\n- one\n- two\n",
        "German": "Die Umfrage fand im Frühling statt, als die Vereine sich trafen.\nJedes Mitglied nannte alle "
        "anderen, die kamen.\nWir behielten nur Treffen mit zwei Nennungen. Einige kleine fielen weg.\n",
        "Chinese": "调查在春天进行，当时多数社团刚开始活动。\n"
        "每位成员都说出了到场的其他人。\n我们只保留了两人提到的聚会。\n",
        "a log": each("2024-03-01 10:00:{:02} INFO connection from host {} closed", PAIRS),
    },
    "sections": {
        "UCINET's matrix": "DL\nNR=2 NC=3\nROW LABELS:\nAnn\nBo\nDATA:\n1 0 1\n0 1 1\n",
        "UCINET's links": "dl n=12\nformat = edgelist1\ndata:\n" + LINKS,
        "UCINET on one line": "dl n=12 format=edgelist1 data:\n" + LINKS,
        "VNA": "*Node data\nID sex\n" + each("p{} f", PAIRS[:9]) + "*Tie data\nfrom to\n" + each("p{} p{}", PAIRS),
        "GDF": "nodedef>name VARCHAR\na\nb\nc\nedgedef>node1 VARCHAR,node2 VARCHAR\na,b\nb,c\n",
        "ARFF": "@relation clubs\n@attribute age numeric\n@attribute size numeric\n@data\n" + each("{},{}", PAIRS),
        "labels and then links": each("{} {}", [(i + 1, f"Name{i}") for i in range(12)]) + "#\n" + LINKS,
        "words between numbers": "Nodes\n" + each("{}", zip(range(1, 13))) + "Edges\n" + LINKS,
        "a heading far down": "members:\n" + "a,b\nb,c\n" * 700 + "guests:\nd,a\n",
        "FASTA": ">seq1 first\nACGTACGT\nTTGACA\n>seq2 second\nGGCATT\n",
    },
}


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind in FOREIGN for name in FOREIGN[kind]])
def test_other_text_is_refused(read, kind, name):
    with pytest.raises(InputError, match="--format=lines"):
        read(FOREIGN[kind][name], name="data.txt")


def test_the_flag_still_forces_lines(read):
    assert read(PROSE, format="lines").num_edges == 3


NAMES = {
    "groceries": ["whole milk", "rolls/buns", "misc. beverages", "liquor (appetizer)", "salt", "fruit & veg"],
    "shop titles": ["RED MUG", "SET OF 3 TINS", "BAG 50'S STYLE", "PACK OF 12 PENS", "OLD BOX", "TEA CUP & SAUCER"],
    "films": [
        "The Lord of the Flies",
        "Alien (1979)",
        "It is a Gift",
        "SteeringGoal M for Murder",
        "Up!",
        "Heat: a Story",
    ],
    "initials": ["K Ito", "L Moss", "M Roy", "N Sato", "O Berg", "P Diaz"],
    "firms": ["Acme Inc.", "Foo Ltd.", "Bar & Co.", "AB Volt", "SA Brio", "Quux plc."],
    "airports": ["JFK", "LAX", "CDG", "NRT", "SYD", "GRU"],
    "letters": list("abcdef"),
    "handles": ["@ann", "@bo", "@cy", "@data", "@ed", "@fa"],
    "items": ["colour=red", "colour=blue", "size=big", "size=small", "age=[20-30)", "own=yes"],
    "terms": ["GO:0001", "GO:0002", "KEGG:7", "HP:12", "chr1:100", "user:ann"],
    "addresses": ["Ann <ann@x.org>", "bo@x.org", "<cy@x.org>", "Di <di@x.org>", "ed@x.org", "fa@y.org"],
    "links": ["https://x.org/a?id=1", "https://x.org/b", "http://y.org/c", "https://z.org", "x.org/e", "x.org/f"],
    "chemicals": ["h2o[c]", "atp[c]", "(S)-malate", "NAD(+)", "Ca2+", "*CH3"],
    "languages": ["c++", "c#", ".net", "f#", "node.js", "objective-c"],
    "numbers and words": ["1", "2", "3", "x7", "007", "Ann"],
    "Chinese": ["张伟", "王芳", "李娜", "刘洋", "陈静", "杨明"],
    "small words": ["the", "of", "cat", "dog", "hat", "ran"],
}


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize("count", [7, 60])
@pytest.mark.parametrize("mark", [",", "; ", "\t", " "])
@pytest.mark.parametrize("kind", NAMES)
def test_lines_of_odd_names_stay_readable(read, kind, mark, count, is_sorted):
    names, rng = [name.replace(" ", "_") if mark == " " else name for name in NAMES[kind]], random.Random(count)
    edges = [names[:3], names[2:], *(rng.sample(names, rng.randint(1, 5)) for _ in range(count))]
    edges = [sorted(edge) if is_sorted else edge for edge in edges]
    text = "# Made up. It is one of the files that we keep for a test.\n" + each("{}", zip(map(mark.join, edges)))
    assert [set(map(str, edge)) for edge in read(text, name="data.txt").edge_list()] == list(map(set, edges))


def test_a_title_and_one_mistyped_id_are_no_sections(read):
    assert read("Meetings of the spring:\n" + LINKS + "3 4x 5\n", name="a.txt").num_edges == len(PAIRS) + 1


def test_empty_rows_of_a_spreadsheet_are_no_syntax(read):
    assert read("milk,salt,tea\n,,\nsalt,figs\n,,\ntea\n").num_edges == 3


def test_a_table_of_sentences_gets_a_tables_advice(read):
    text = "title,abstract,authors\n" + papers('Gulls {0},"' + PROSE.replace("\n", " ") + '","{1}; {2}"')
    with pytest.raises(InputError, match="column 3: 'authors'"):
        read(text)


@pytest.mark.parametrize(("template", "doubt"), [("w{0}", "never stand with"), ("a{0},b{0},c{0}", "come again")])
def test_lines_that_connect_nothing_need_the_flag_or_a_table_of_their_ids(read, template, doubt):
    text = each(template, zip(range(30))) + "z\n"
    with pytest.raises(InputError, match=doubt):
        read(text)
    assert read(text, "node\n" + text.replace(",", "\n")).num_edges == 31
