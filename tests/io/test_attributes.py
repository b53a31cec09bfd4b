"""Which row is whose, and what a cell means."""

import dataclasses
import datetime

import jax
import numpy as np
import pytest

import noah_jax
from noah_jax import InputError
from tests.oracles import content

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")

GROUPS = "1,2,3\n2,4\n3,4,5\n"
TEAMS = {1: {"red"}, 2: {"blue"}, 3: {"red"}, 4: {"red"}, 5: {"blue"}}


def teams(hypergraph):
    return {node: {name.split("=")[1] for name in names} for node, names in content(hypergraph)[1].items()}


def column(read, cells, **options):
    table = "id\tx\n" + "".join(f"{row + 1}\t{cell}\n" for row, cell in enumerate(cells))
    return read("1,2,3\n1,2\n", table, **options)


@pytest.mark.parametrize(
    "table",
    [
        ",team\n0,red\n1,blue\n2,red\n3,red\n4,blue\n",
        "Unnamed: 0,id,team\n7,5,blue\n3,1,red\n9,2,blue\n4,3,red\n5,4,red\n",
        ",team\n5,blue\n1,red\n2,blue\n3,red\n4,red\n",
        '"team"\n"red"\n"blue"\n"red"\n"red"\n"blue"\n',
        "red\nblue\nred\nred\nblue\n",
        "id|team\n5|blue\n1|red\n2|blue\n3|red\n4|red\n",
    ],
)
def test_rows_find_their_nodes(read, table):
    assert teams(read(GROUPS, table)) == TEAMS


@pytest.mark.parametrize(
    ("table", "cure"),
    [
        ("5|blue\n1|red\n2|blue\n3|red\n4|red\n", "1"),
        ("blue 5\nred 1\nblue 2\nred 3\nred 4\n", "2"),
        (",team\n5,blue\n1,red\n9,blue\n3,red\n4,red\n", "1"),
        ("team,pupil\nblue,5\nred,1\nblue,9\nred,3\nred,4\n", "pupil"),
    ],
)
def test_rows_are_never_joined_by_position_if_a_column_could_hold_the_ids(read, table, cure):
    with pytest.raises(InputError, match=f"--id_column={cure},"):
        read(GROUPS, table)
    assert all(teams(read(GROUPS, table, id_column=cure))[node] == TEAMS[node] for node in (1, 3, 4, 5))


@pytest.mark.parametrize(
    "cells", [["a|b", "b", "c|a"], ["a; b", "b", "c; a"], ["a, b", "b", "c, a"], ["['a', 'b']", '["b"]', "['c', 'a']"]]
)
def test_several_values_in_a_cell(read, cells):
    assert teams(column(read, cells)) == {1: {"a", "b"}, 2: {"b"}, 3: {"a", "c"}}
    assert column(read, cells, list_separator="none").num_attributes == 3


@pytest.mark.parametrize(
    "cells", [["Paris, France", "Lyon, France", "Paris, France"], ["1A", "2A", "1A"], ["1.2.3", "1.2.4", "1.2.3"]]
)
def test_categories_that_only_resemble_lists_amounts_or_dates(read, cells):
    assert column(read, cells).columns[0].values.tolist() == cells


@pytest.mark.parametrize("spelling", ["${:,.2f}", "{} kg", "{}%", "{} €", "EUR {}", "{}km", "{} years"])
def test_one_unit_makes_numbers(read, spelling):
    assert column(read, [spelling.format(value) for value in (1500, 3, 20.5)]).columns[0].values.tolist() == [
        1500,
        3,
        20.5,
    ]


def test_two_units_do_not(read):
    mixed = column(read, ["3 kg", "4 lb", "3 kg", "5 kg"])
    assert mixed.columns[0].kind == "category" and "mixes the units" in mixed.notes[0]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d/%m/%y",
        "%d %B %Y",
        "%b %d, %Y",
        "%d-%b-%y",
        "%Y-%m-%dT00:00:00Z",
        "%m/%d/%Y 12:00 AM",
    ],
)
def test_dates_are_numbers(read, spelling):
    dates = [datetime.date(2021, 3, 1), datetime.date(2019, 12, 25), datetime.date(2020, 2, 29)]
    hypergraph = column(read, [date.strftime(spelling) for date in dates])
    assert hypergraph.columns[0].values.tolist() == [(date - datetime.date(1970, 1, 1)).days for date in dates]
    assert hypergraph.attribute_names == ("x>2019-12-25", "x>2020-02-29")
    assert ["for 2019 to 2021" in note for note in hypergraph.notes] == [True] * ("%y" in spelling)


def test_a_day_and_month_that_could_be_swapped(read):
    cells = ["01/02/2024", "02/01/2024", "03/01/2024"]
    with pytest.raises(InputError, match="--date_order=dmy or --date_order=mdy"):
        column(read, cells)
    day_first = column(read, cells, date_order="dmy")
    assert day_first.notes == () and day_first.columns[0].values.argmax() == 0


def test_attributes_that_are_not_bits_are_refused(example):
    with pytest.raises(InputError, match="0 or 1"):
        dataclasses.replace(example, attributes=example.attributes + 0.5)
    for value in (0.5, -1):
        with pytest.raises(InputError, match="0 or 1"):
            noah_jax.sample_mag(jax.random.key(0), np.zeros((1, 2, 2)), np.full((3, 1), value))


def test_a_new_population_gets_the_fitted_cuts(read):
    model = noah_jax.fit(jax.random.key(0), column(read, [10, 20, 30, 40]), steps=1)
    generated = noah_jax.generate(jax.random.key(0), model, nodes=column(read, [25, 5, 99]))
    assert generated.attribute_names == ("x>10", "x>20", "x>30")
    assert generated.attributes.sum(1).tolist() == [2, 0, 3]
