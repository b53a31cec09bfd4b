"""A table's cells to typed columns, and the rules for their binary view."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import chain, compress, filterfalse

import numpy as np

from noah_jax.data.columns import Cell, Column, Rule, attribute_names, binary_view, categories_in, flag_rules
from noah_jax.data.hypergraph import Hypergraph, Written, bare_nodes, natural_key
from noah_jax.errors import InputError, check_attribute_shape, excerpt, listing
from noah_jax.io.columns.dates import are_dates, are_mostly_dates, check_dates, parse_dates
from noah_jax.io.columns.table import INDEX_NAMES, Table, find_column, is_unnamed
from noah_jax.io.columns.values import (
    LIKELY_COMMA,
    Code,
    check_numbers,
    is_among,
    is_missing,
    parse_flag,
    parse_list,
    parse_number,
    parse_numbers,
    refuse_sheet_errors,
    split_list,
    strip_unit,
)
from noah_jax.io.options import ReadOptions

_QUANTILES = (0.25, 0.5, 0.75)
# A column with this share of numbers among its values, and at least so many, is one of numbers with mistakes in it.
_MOSTLY_NUMBERS, _LEAST_NUMBERS = 0.8, 5


def infer_rules(table: Table, options: ReadOptions, notes: list[str]) -> tuple[Rule, ...]:
    """One rule for each column that is used."""

    def resolved(names: Sequence[str]) -> list[str]:
        return [_require_column(table, name) for name in names]

    categorical = resolved(options.categorical)
    thresholds = dict(zip(resolved(list(options.thresholds)), options.thresholds.values(), strict=True))
    rules: list[Rule] = []
    for name in table.columns if options.columns is None else dict.fromkeys(resolved(options.columns)):
        codes = _missing_codes(table, name, options.missing)
        column, said = _factorize(table, name, codes), list[str]()
        if name in thresholds:
            rule = _rule_of_cuts(name, thresholds[name])
        elif name in categorical or table.all_categorical:
            rule = _category_rule(column, options, said)
        elif not column.cells:
            notes.append(f"left out the column {excerpt(name)}, which is empty")
            continue
        elif all(parse_flag(cell) is not None for cell in column.cells):
            (rule,) = flag_rules([name])
        else:
            rule = _number_rule(column, table, options, said) or _category_rule(column, options, said)
            if options.columns is None and (reason := why_no_attribute(column, rule)):
                notes.append(f"left out the column {excerpt(name)}, which {reason}; name it in --columns to use it")
                continue
        rules.append(rule if codes is None else {**rule, "missing": codes})
        notes += said
    return tuple(rules)


def encode(table: Table, rules: Sequence[Rule], notes: list[str], written: Written | None = None) -> Hypergraph:
    """The table's rows as nodes. A node that lacks a value has none of that column's attributes."""
    names = attribute_names(rules)
    check_attribute_shape(table.num_rows, len(names), table.place)
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{table.place}: two columns give the attribute {excerpt(twice[0])}; rename one")
    columns = [_typed(table, rule, notes) for rule in rules]
    if incomplete := [column for column in columns if column.missing.any()]:
        notes.append(_note_of_missing(table, incomplete))
    ids = range(table.num_rows) if table.ids is None else table.ids
    return bare_nodes(ids, binary_view(columns, rules, table.num_rows), names, rules, columns, written)


def as_written(table: Table, options: ReadOptions) -> Written:
    """The chosen columns, with no choice of ours. What may be an index is known by its name alone."""
    by_default = [name for name in table.columns if not is_unnamed(name) and name not in INDEX_NAMES]
    names = [_require_column(table, name) for name in (by_default if options.columns is None else options.columns)]
    categorical = [_require_column(table, name) for name in options.categorical]
    for_all: dict[str, object] = {"decimal_comma": table.decimal_mark in ("comma", LIKELY_COMMA)}
    for_all |= {"date_order": options.date_order}
    for_all |= {} if options.item_separator is None else {"separator": options.item_separator}

    def declared(name: str) -> Rule:
        codes = {} if options.missing is None else {"missing": _given_codes(table, name, options.missing)}
        return {**for_all, **codes, "is_categorical": table.all_categorical or name in categorical}

    columns = {name: table.columns[name] for name in names}
    are_names_secret = table.has_keys and options.columns is None
    return Written(columns, np.arange(table.num_rows), {name: declared(name) for name in names}, are_names_secret)


def _note_of_missing(table: Table, columns: Sequence[Column]) -> str:
    counts = [f"{column.missing.sum()} in {excerpt(column.name)}" for column in columns]
    cells = (compress(table.columns[_require_column(table, column.name)], column.missing) for column in columns)
    codes = list(map(excerpt, sorted(set(chain(*cells)) - {""})))
    written = f"; these include {listing(codes)}, and --missing lists the codes that mean missing" if codes else ""
    return f"values are missing: {listing(counts)}{written}"


def table_of_columns(nodes: Hypergraph, place: str) -> Table:
    """The raw cells again, to encode them by other rules."""
    cells = {column.name: np.fromiter((*column.cells, ""), object)[column.codes].tolist() for column in nodes.columns}
    return Table(place, cells, nodes.num_nodes, nodes.node_ids)


def _require_column(table: Table, name: str) -> str:
    found = name if name in table.columns else find_column(table.columns, [name.strip()], table.place, "columns")
    if found is None:
        known = listing(list(table.columns), 12) or "none"
        raise InputError(f"{table.place}: has no column {excerpt(name)}; its columns are {known}")
    return found


def _given_codes(table: Table, name: str, given: Sequence[str]) -> set[str]:
    """The user's codes that hold for one column. ``age:999`` holds for age alone."""
    codes = set()
    for entry in given:
        column, colon, code = entry.rpartition(":")
        scope = find_column(table.columns, [column], table.place, "missing") if colon else None
        if scope in (None, name):
            codes.add(entry if scope is None else code)
    return codes


def _missing_codes(table: Table, name: str, given: Sequence[str] | None) -> list[str] | None:
    """None for the usual ones."""
    if given is None:
        return None
    codes = _given_codes(table, name, given)
    # Among numbers, dates or yes and no, a usual code can mean nothing else.
    cells = _factorize(table, name, codes).cells
    others = [cell for cell in cells if not is_missing(cell)]
    if others and (are_dates(others) or all((parse_number(c), parse_flag(c)) != (None, None) for c in others)):
        codes.update(map(str, filter(is_missing, cells)))
    return sorted(codes - {""})


def _factorize(table: Table, name: str, missing_codes: Collection[str] | None) -> Column:
    """The column as plain categories. They are sorted, so that nothing depends on the order of the rows."""
    cells = table.columns[name]
    code = dict.fromkeys(cells, -1)
    present = tuple(
        sorted(filterfalse(is_missing if missing_codes is None else is_among(missing_codes), code), key=str)
    )
    refuse_sheet_errors(present, f"{table.place}, column {excerpt(name)}")
    code.update({cell: index for index, cell in enumerate(present)})
    return Column(name, "category", present, np.fromiter(map(code.__getitem__, cells), np.int32, len(cells)))


def _rule_of_cuts(name: str, given: Sequence[float]) -> Rule:
    cuts = sorted(set(map(float, given)))
    if not cuts or not np.isfinite(cuts).all():
        raise InputError(f"--thresholds for {excerpt(name)} must be finite numbers, as in age:30:50")
    return {"column": name, "kind": "thresholds", "values": cuts, "given": True}


def _number_rule(column: Column, table: Table, options: ReadOptions, notes: list[str]) -> Rule | None:
    """Cuts at the quartiles, if the cells are numbers, amounts of one unit, or dates."""
    name, about = excerpt(column.name), dict[str, object]()
    parsed, dates = parse_numbers(column.cells, table.decimal_mark), parse_dates(column.cells, options.date_order)
    # A leading zero marks a code, such as a postcode.
    is_code = any(isinstance(c, Code) or (isinstance(c, str) and re.match(r"0\d+(?![\d:])", c)) for c in column.cells)
    is_date = is_code or are_mostly_dates(dates, parsed.values)
    numbers = dates.days if is_date else parsed.values
    if None in numbers:
        if len(numbers) - numbers.count(None) >= max(_MOSTLY_NUMBERS * len(numbers), _LEAST_NUMBERS):
            raise InputError(
                f"{table.place}: the column {name} mixes {'dates' if is_date else 'numbers'} with text such as "
                f"{excerpt(column.cells[numbers.index(None)])}; correct the cell, or use --missing or --categorical"
            )
        bare, units = strip_unit(column.cells)
        if 1 < len(units) < len(bare) and None not in parse_numbers(bare, table.decimal_mark).values:
            notes.append(f"{name} mixes the units {units[0]} and {units[1]}, so it is not read as numbers")
        return None
    if is_date:
        notes += check_dates(dates, column.cells, table.place, f"the values of {name}", bool(options.date_order))
        about = {"date_order": dates.order}
    else:
        notes += [f"read {name} as numbers in {parsed.unit}; --categorical keeps them as categories"] * bool(
            parsed.unit
        )
        about = {"decimal_comma": True} if numbers != parse_numbers(column.cells, "point").values else {}
    data = np.array(numbers, float)[column.codes[~column.missing]]
    cuts = np.unique(np.quantile(data, _QUANTILES, method="inverted_cdf"))
    # A cut at the largest value would leave no node above it.
    second_largest = float(data[data < data.max()].max(initial=data.min()))
    below_top = cuts[cuts < data.max()].tolist() or [second_largest]
    return {"column": column.name, "kind": "thresholds", "values": below_top, **about}


def _category_rule(column: Column, options: ReadOptions, notes: list[str]) -> Rule:
    separator = _find_separator(column.cells, options.item_separator)
    values = {category for cell in _split(column.cells, separator) for category in categories_in(cell)}
    rule = {"column": column.name, "kind": "categories", "values": sorted(values, key=natural_key)}
    seen: dict[str, str] = {}
    for value in rule["values"]:
        if (first := seen.setdefault(unicodedata.normalize("NFKC", value).casefold().rstrip("."), value)) != value:
            notes.append(f"kept {excerpt(first)} and {excerpt(value)} as two categories of {excerpt(column.name)}")
            break
    if separator:
        notes.append(
            f"read the cells of {excerpt(column.name)} as lists of values; --list_separator=none keeps them whole"
        )
    return {**rule, "separator": separator} if separator else rule


def _find_separator(cells: Sequence[Cell], given: str | None) -> str | None:
    """``[]`` stands for list literals. A mark separates if what it yields is shared between cells."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if given == "" or not texts:
        return None
    literals = [text for text in texts if (text[:1] == "[" or "," in text) and parse_list(text) is not None]
    if 2 * len(literals) > len(texts):
        return "[]"
    for mark in (given, "|", ";", ","):
        if not mark or not any(mark in text for text in texts):
            continue
        lists = [split_list(text, mark) for text in texts]
        firsts, others = ({item for items in lists for item in items[part]} for part in (slice(1), slice(1, None)))
        # "Paris, France" and "Lyon, France" share an item too, but never in another place.
        is_shared = not firsts.isdisjoint(others) if mark == "," else len(firsts | others) < sum(map(len, lists))
        if is_shared or mark == given:
            return mark
    return None


def _split(cells: Sequence[Cell], separator: str | None) -> tuple[Cell, ...]:
    def items(cell: Cell) -> Cell:
        if not separator or not isinstance(cell, str):
            return cell
        listed = parse_list(cell) if separator == "[]" else split_list(cell, separator)
        return (cell,) if listed is None else listed

    return tuple(map(items, cells))


def _typed(table: Table, rule: Rule, notes: list[str]) -> Column:
    column = _factorize(table, _require_column(table, rule["column"]), rule.get("missing"))
    if rule["kind"] == "categories":
        # Lists that came as such, from JSON or Python, have no separator, and are written as literals.
        known, cells = set(rule["values"]), _split(column.cells, rule.get("separator"))
        cells = tuple(cell if cell in known else _split([cell], "[]")[0] for cell in cells)
        if unseen := {category for cell in cells for category in categories_in(cell)}.difference(rule["values"]):
            notes.append(
                f"{len(unseen)} categories of {excerpt(column.name)} are new to the model and count as "
                f"missing, such as {excerpt(min(unseen))}"
            )
        if any(len(categories_in(cell)) != 1 for cell in cells):
            return Column(rule["column"], "several", tuple(map(categories_in, cells)), column.codes)
        distinct = {name: code for code, name in enumerate(dict.fromkeys(categories_in(cell)[0] for cell in cells))}
        codes = np.array([*(distinct[categories_in(cell)[0]] for cell in cells), -1], np.int32)
        return Column(rule["column"], "category", tuple(distinct), codes[column.codes])
    parsed: Sequence[float | None]
    if rule["kind"] == "flag":
        kind, wanted, parsed = "flag", "yes or no", list(map(parse_flag, column.cells))
    elif "date_order" in rule:
        kind, wanted, parsed = "date", "a date", parse_dates(column.cells, rule["date_order"]).days
    else:
        numbers = parse_numbers(column.cells, "comma" if rule.get("decimal_comma") else table.decimal_mark)
        check_numbers(numbers, table.place, f"the column {excerpt(column.name)}")
        kind, wanted, parsed = "number", "a number of one unit", numbers.values
    if None in parsed:
        raise InputError(
            f"{table.place}: the column {excerpt(column.name)} has {excerpt(column.cells[parsed.index(None)])}; "
            f"give {wanted} there, or leave the cell empty"
        )
    return Column(rule["column"], kind, tuple(map(str, column.cells)), column.codes, np.array(parsed, float))


# ----------------------------------------
# Columns that tell nodes apart instead of describing them. They would only carry real people into synthetic ones.


# Fewer rows can all differ by chance. Up to the second number of values are categories, however few nodes have each.
_LEAST_UNIQUE_ROWS, _FEW_CATEGORIES = 4, 20
# As the last word of a name. Before another word, as in "number of visits", most of these name an amount.
_ID_WORD = re.compile(
    r"[a-z]*id|ids|no|nr|num|number|#|code|key|ref|serial|ssn|mrn|isbn|phone|tel|mobile|account|badge|passport"
)
_ORDINARY_WORD = re.compile(r"(un|pre)?paid|bid|aid|acid|fluid|liquid|solid|valid|grid|lipid|mid")
# Amounts that lie so densely would have had so many ties, and chance gives none once in 20,000 times.
_TELLING_TIES = 10
# Shorter numbers may be ranks or years. Amounts of the second length hardly all have it, but phone numbers do.
_LEAST_DIGITS, _LONG_DIGITS = 5, 8
_UNIX_TIME = re.compile(r"1[0-9]{9}([0-9]{3})*")


def why_no_attribute(column: Column, rule: Rule) -> str:
    """Empty for a column that describes the nodes. It comes as plain categories, with the rule that it would get."""
    present, is_text = int((~column.missing).sum()), rule["kind"] == "categories"
    distinct = len(rule["values"] if is_text else column.cells)
    if not distinct:
        return "has only empty lists"
    is_unique = distinct == len(column.cells) == present >= _LEAST_UNIQUE_ROWS and "separator" not in rule
    if not (is_unique or distinct > max(_FEW_CATEGORIES, present / 2)):
        return ""
    if is_text:
        return "is free text or unique values"
    digits = [str(cell).removesuffix(".0") for cell in column.cells]
    if not all(cell.isascii() and cell.isdigit() for cell in digits):
        return ""
    is_named = is_name_of_id(column.name)
    return "holds identifiers" if is_named or (is_unique and "date_order" not in rule and _are_numbered(digits)) else ""


def is_name_of_id(name: str) -> bool:
    words = re.findall(r"[a-z]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return "id" in words or any(_ID_WORD.fullmatch(last) and not _ORDINARY_WORD.fullmatch(last) for last in words[-1:])


def _are_numbered(digits: list[str]) -> bool:
    """Whether some distinct numbers have one length, and are long or else lie too densely to all differ by chance."""
    if len(set(map(len, digits))) > 1 or len(digits) <= _FEW_CATEGORIES or all(map(_UNIX_TIME.fullmatch, digits)):
        return False
    low, high = np.quantile(list(map(float, digits)), (0.25, 0.75))
    is_dense = (len(digits) / 2) ** 2 / 2 >= _TELLING_TIES * (high - low)  # the birthday problem, on the middle half
    return len(digits[0]) >= (_LEAST_DIGITS if is_dense else _LONG_DIGITS)
