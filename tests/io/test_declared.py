"""A private fit reads by declared settings, so that no person's row decides how another's is read."""

import openpyxl
import pytest

import noah_jax
from noah_jax import InputError

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")]
TABLE = "node,x\na,1\nb,1\nc,0\n"


def declared(real, of_nodes=True):
    return real.read_declared(real, of_nodes)


@pytest.mark.parametrize(
    ("edges", "table", "options", "cure"),
    [
        ("edge,nodes\n1,a;b;c\n2,b;c\n", TABLE, {}, {"list_separator": ";"}),
        ("a,b,nan\nb,c,a\n", TABLE, {}, {"padding": "nan"}),
        ("a;b;c\nb;c\n", None, {}, {"delimiter": "semicolon"}),
        ("group,who\n1,a\n1,b\n2,c\n", TABLE, {"edge_column": 1, "node_column": 2}, {"header": True}),
        ("é,b,c\nb,c\n".encode("cp1252"), None, {}, {"encoding": "cp1252"}),
        ("a,b,c\nb,c\n", TABLE.replace("node", "who"), {}, {"id_column": "who"}),
    ],
)
def test_a_guess_is_refused_until_its_flag_is_given(read, edges, table, options, cure):
    guessed = read(edges, table, **options)
    with pytest.raises(InputError, match=f"guesses nothing.*--{next(iter(cure))}"):
        declared(guessed)
    assert declared(read(edges, table, **options, **cure)).edge_list() == guessed.edge_list()


@pytest.mark.parametrize(
    ("edges", "table", "options"),
    [
        ("a,b,c\n#a,b,c\nb,c\n", None, {}),
        ("a,b,c\nb,c\n", TABLE + "#d,1,\n", {}),
        ("a,b,c\nb,c\n", "People of the ward\n" + TABLE, {}),
        ("a,b,c\nb,c\n", "a,sales\nb,design\nc,design\nd,legal\n", {"id_column": 1}),
        ("a,b,c\nb,c\n", 'node,x\na,"p\nd,q\ne,r"\nb,q\nc,q\n', {}),
        ("0,1,2\n1,2\n", "1,0\n0,1\n1,1\n", {"index_base": 0}),
    ],
)
def test_comments_titles_and_tables_without_a_header_are_refused(read, edges, table, options):
    with pytest.raises(InputError, match="guesses nothing"):
        declared(read(edges, table, **options))


def test_a_line_without_a_comma_is_split_at_its_blanks(read):
    assert declared(read("a b c\nb c\n", TABLE)).edge_list() == [["a", "b", "c"], ["b", "c"]]


def test_a_header_may_show_its_delimiter(read):
    real = read("edge;node\n1;a\n1;b\n2;c\n", TABLE.replace(",", "\t"))
    assert declared(real).edge_list() == [["a", "b"], ["c"]] and declared(real).attribute_names == ("x",)


def test_only_the_first_sheet_is_read(tmp_path):
    (tmp_path / "e.txt").write_text("a,b,c\nb,c\n")
    for more, is_refused in (([], False), ([["d", 1], ["e", 1]], True)):
        book = openpyxl.Workbook()
        for row in [["node", "x"], ["a", 1], ["b", 1], ["c", 0], ["f", 0]]:
            book.active.append(row)
        other = book.create_sheet()
        for row in [["node", "x"], ["a", 0], ["b", 0], ["c", 1], *more]:
            other.append(row)
        book.save(tmp_path / "t.xlsx")
        real = noah_jax.read(tmp_path / "e.txt", attributes=tmp_path / "t.xlsx")
        if is_refused:
            with pytest.raises(InputError, match="lone sheet"):
                declared(real)
        else:
            assert declared(real).attributes[:, 0].tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("edges", "options"),
    [
        ("a,b\nb,c\nc,a\n", {"format": "pairs"}),
        ("a,b\nb,c\nc,a\n", {"format": "lines"}),
        ("20,a,b\n20,b,c\n20,c,a\n", {"format": "contacts"}),
        ("from,to\na,b\nb,c\n", {"node_column": "from,to"}),
        ("mail,from,to\n1,a,b\n1,a,c\n", {"edge_column": "mail", "node_column": "from,to"}),
    ],
)
def test_a_person_cannot_be_hidden_where_their_rows_are_their_partners_too(read, edges, options):
    real = read(edges, TABLE, **options)
    with pytest.raises(InputError, match="list of pairs or contacts"):
        declared(real)
    if options.get("format") != "contacts":
        assert declared(real, of_nodes=False).edge_list() == real.edge_list()


@pytest.mark.parametrize("name", ["folder", "x.json", "x.txt", "x.parquet"])
def test_what_we_wrote_needs_no_flag(example, tmp_path, name):
    noah_jax.write(example, tmp_path / name)
    real = noah_jax.read(tmp_path / name)
    assert declared(real).edge_list() == example.edge_list()
    (tmp_path / name).rename(tmp_path / "moved")
    with pytest.raises(InputError, match="is gone"):
        declared(real)


def test_the_reference_datasets_need_no_flag(shared):
    for name in ("contact_highschool", "citeseer_cite", "timed/hospital", "typed/airline_airports"):
        real = noah_jax.read(shared / "data" / name)
        assert declared(real).num_memberships == real.num_memberships
