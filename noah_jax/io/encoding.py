"""A table's columns to binary attributes: yes/no as it is, categories one-hot, numbers by thresholds.

A rule is a JSON object, so that the model file can keep it and apply it to a new population.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from noah_jax.base.errors import InputError, check_attribute_shape, excerpt
from noah_jax.io.labels import natural_key
from noah_jax.io.options import ReadOptions
from noah_jax.io.table import Table, find_column
from noah_jax.io.values import Cell, is_missing, parse_flag, parse_numbers

Rule = Mapping[str, Any]
_QUANTILES = (0.25, 0.5, 0.75)


class Column(NamedTuple):
    """The distinct values that are present. Row i has ``values[codes[i]]``, or none if its code is −1."""

    name: str
    values: list[Cell]
    codes: Int[np.ndarray, " num_rows"]


def infer_rules(table: Table, options: ReadOptions, notes: list[str]) -> tuple[Rule, ...]:
    """One rule for each column that is used."""

    def resolved(names: Sequence[str]) -> list[str]:
        return [_require_column(table, name) for name in names]

    categorical = resolved(options.categorical)
    thresholds = dict(zip(resolved(list(options.thresholds)), options.thresholds.values(), strict=True))
    rules: list[Rule] = []
    for name in table.columns if options.columns is None else dict.fromkeys(resolved(options.columns)):
        column = _factorize(name, table.columns[name])
        if name in thresholds:
            cuts = sorted(set(map(float, thresholds[name])))
            if not cuts or not np.isfinite(cuts).all():
                raise InputError(f"--thresholds for {excerpt(name)} must be finite numbers, as in age:30:50")
            rules.append({"column": name, "kind": "thresholds", "values": cuts})
        elif name in categorical or table.all_categorical:
            rules.append(_category_rule(column))
        elif not column.values:
            notes.append(f"left out the column {excerpt(name)}, which is empty")
        elif rule := _infer_rule(column, table, asked_for=options.columns is not None):
            rules.append(rule)
        else:
            notes.append(
                f"left out the column {excerpt(name)}, which is free text or unique values; "
                "name it in --columns or --categorical to use it"
            )
    notes.extend(note for rule in rules if rule["kind"] == "categories" for note in _look_alikes(rule))
    return tuple(rules)


def attribute_names(rules: Sequence[Rule]) -> tuple[str, ...]:
    """Readable names, such as ``remote``, ``dept=Sales`` and ``age>30``."""
    names = []
    for rule in rules:
        if rule["kind"] == "flag":
            names.append(rule["column"])
        elif rule["kind"] == "categories":
            names += [f"{rule['column']}={value}" for value in rule["values"]]
        else:
            names += [f"{rule['column']}>{value:.15g}" for value in rule["values"]]
    return tuple(names)


def flag_rules(names: Sequence[str]) -> tuple[Rule, ...]:
    return tuple({"column": name, "kind": "flag", "values": []} for name in names)


def encode(table: Table, rules: Sequence[Rule], notes: list[str]) -> Bool[np.ndarray, "num_rows num_attributes"]:
    """A missing value gives 0 in all of its column's attributes."""
    names = attribute_names(rules)
    check_attribute_shape(table.num_rows, len(names), table.place)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{table.place}: two columns give the attribute {excerpt(twice)}; rename one")
    blocks, incomplete = [np.zeros((table.num_rows, 0), bool)], {}
    for rule in rules:
        column = _factorize(rule["column"], table.columns[_require_column(table, rule["column"])])
        by_value = _encode_values(column, rule, table, notes)
        blocks.append(np.pad(by_value, ((0, 1), (0, 0)))[column.codes])
        if missing := int((column.codes < 0).sum()):
            incomplete[column.name] = missing
    if incomplete:
        listed = ", ".join(f"{count} in {excerpt(name)}" for name, count in list(incomplete.items())[:8])
        more = f" and more in {len(incomplete) - 8} other columns" if len(incomplete) > 8 else ""
        notes.append(f"missing values count as 0 in their column's attributes: {listed}{more}")
    return np.concatenate(blocks, axis=1)


def _require_column(table: Table, name: str) -> str:
    found = name if name in table.columns else find_column(table.columns, [name.strip()], table.place, "columns")
    if found is None:
        known = ", ".join(list(table.columns)[:12]) or "none"
        raise InputError(f"{table.place}: has no column {excerpt(name)}; its columns are {known}")
    return found


def _factorize(name: str, cells: Sequence[Cell]) -> Column:
    code = dict.fromkeys(cells, -1)
    values = [value for value in code if not is_missing(value)]
    code.update({value: index for index, value in enumerate(values)})
    return Column(name, values, np.fromiter(map(code.__getitem__, cells), np.int32, len(cells)))


def _infer_rule(column: Column, table: Table, asked_for: bool) -> Rule | None:
    if all(parse_flag(value) is not None for value in column.values):
        return flag_rules([column.name])[0]
    # A leading zero marks a code, such as a postcode.
    is_code = [isinstance(value, str) and value[:1] == "0" and value[1:2].isdigit() for value in column.values]
    numbers = parse_numbers(column.values, table.decimal_comma)
    num_numbers = 0 if any(is_code) else sum(number is not None for number in numbers)
    present = column.codes[column.codes >= 0]
    if num_numbers == len(numbers):
        data = np.array(numbers, float)[present]
        cuts = np.unique(np.quantile(data, _QUANTILES, method="inverted_cdf"))
        below_top = cuts[cuts < data.max()].tolist() or [float(data[data < data.max()].max(initial=data.min()))]
        return {"column": column.name, "kind": "thresholds", "values": below_top}
    if num_numbers >= max(0.8 * len(numbers), 5):
        odd = column.values[numbers.index(None)]
        raise InputError(
            f"{table.place}: the column {excerpt(column.name)} mixes numbers with text such as {excerpt(odd)}; "
            "correct the cell, or use --categorical or --columns"
        )
    rule = _category_rule(column)
    distinct = len(rule["values"])
    is_unique = distinct == len(column.values) == len(present) >= 4
    return None if (is_unique or distinct > max(20, len(present) / 2)) and not asked_for else rule


def _look_alikes(rule: Rule) -> list[str]:
    """A note if two categories differ only in letter case, width or a full stop."""
    seen: dict[str, str] = {}
    for value in rule["values"]:
        if (first := seen.setdefault(unicodedata.normalize("NFKC", value).casefold().rstrip("."), value)) != value:
            return [f"kept {excerpt(first)} and {excerpt(value)} as two categories of {excerpt(rule['column'])}"]
    return []


def _categories(value: Cell) -> tuple[str, ...]:
    return tuple(unicodedata.normalize("NFC", text) for text in ((value,) if isinstance(value, str) else value))


def _category_rule(column: Column) -> Rule:
    values = {category for value in column.values for category in _categories(value)}
    return {"column": column.name, "kind": "categories", "values": sorted(values, key=natural_key)}


def _encode_values(column: Column, rule: Rule, table: Table, notes: list[str]) -> np.ndarray:
    """One row of attributes for each distinct value."""
    if rule["kind"] == "categories":
        index = {category: place for place, category in enumerate(rule["values"])}
        encoded, unseen = np.zeros((len(column.values), len(index)), bool), set[str]()
        for row, value in enumerate(column.values):
            encoded[row, [index[category] for category in _categories(value) if category in index]] = True
            unseen.update(category for category in _categories(value) if category not in index)
        if unseen:
            notes.append(
                f"{len(unseen)} categories of {excerpt(column.name)} are new to the model and count as "
                f"missing, such as {excerpt(min(unseen))}"
            )
        return encoded
    is_flag = rule["kind"] == "flag"
    parsed = list(map(parse_flag, column.values)) if is_flag else parse_numbers(column.values, table.decimal_comma)
    if None in parsed:
        raise InputError(
            f"{table.place}: the column {excerpt(column.name)} has {excerpt(column.values[parsed.index(None)])}; "
            f"give {'yes or no' if is_flag else 'a number'} there, or leave the cell empty"
        )
    return np.array(parsed, float).reshape(-1, 1) > np.array([0.0] if is_flag else rule["values"])[None]
