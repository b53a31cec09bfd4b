"""Dates in their usual spellings, as days since 1970."""

import datetime
import re
from collections.abc import Sequence

from noah_jax.data.columns import EPOCH, SECONDS_A_DAY, Cell
from noah_jax.errors import InputError, excerpt

DATE_ORDERS = ("dmy", "mdy")
# Seconds since 1970 have been above this since 1973, and few ids are.
UNIX_TIME, UNIX_TIME_DIGITS = 1e8, 9
# No date is longer, and the patterns are slow on long text.
_LONGEST_DATE = 48
# A year of two digits is before 2000 from this one on, as in POSIX.
_FIRST_OLD_YEAR = 69
_MONTHS = ["january", "february", "march", "april", "may", "june"]
_MONTHS += ["july", "august", "september", "october", "november", "december"]
_TIME = r"(?:[T ,]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)? ?(?P<half>[ap]m)?"
_ZONE = r" ?(?:z|utc|(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?)?"
_DAY, _NAME = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})\.?"
_SPELLINGS = [
    re.compile(spelling + _TIME + _ZONE, re.IGNORECASE | re.ASCII)
    for spelling in (
        r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
        r"(?P<first>\d\d?)[-/.](?P<other>\d\d?)[-/.](?P<year>\d{4})",
        r"(?P<first>\d\d?)/(?P<other>\d\d?)/(?P<year>\d\d)",
        r"(?P<first>\d\d)[.](?P<other>\d\d)[.](?P<year>\d\d)",
        rf"(?:[a-z]+,? )?{_DAY}[-. ]+{_NAME}[-, ]+(?P<year>\d{{4}}|\d\d)",
        rf"(?:[a-z]+,? )?{_NAME} {_DAY},? (?P<year>\d{{4}})",
        rf"{_NAME}[-, ]+(?P<year>\d{{4}})",
        r"(?P<year>[12]\d{3})-(?P<month>\d\d)",
    )
]


def parse_dates(cells: Sequence[Cell], preferred: str | None) -> tuple[list[float | None], str, bool]:
    """Each cell's date or None; the order of day and month; and whether the other order would do as well.

    ``preferred`` settles a column that allows both.
    """
    fields = [_fields(cell) if isinstance(cell, str) and len(cell) < _LONGEST_DATE else None for cell in cells]
    readings = {order: [_days(found, order) if found else None for found in fields] for order in DATE_ORDERS}
    order = min(DATE_ORDERS, key=lambda order: (readings[order].count(None), order != preferred))
    day_first, month_first = readings.values()
    could_swap = day_first != month_first and day_first.count(None) == month_first.count(None)
    return readings[order], order, could_swap


def swappable_dates(place: str, what: str, example: Cell) -> InputError:
    return InputError(
        f"{place}: day and month could be swapped in {what}, such as {excerpt(example)}; "
        "say which comes first with --date_order=dmy or --date_order=mdy"
    )


def are_dates(cells: Sequence[Cell]) -> bool:
    return parse_dates(cells[:1], None)[0] != [None] and None not in parse_dates(cells, None)[0]


def _fields(cell: str) -> dict[str, str] | None:
    match = next(filter(None, (spelling.fullmatch(cell) for spelling in _SPELLINGS)), None)
    return None if match is None else {name: text for name, text in match.groupdict().items() if text}


def _days(fields: dict[str, str], order: str) -> float | None:
    if "first" in fields:
        day, month = (fields["first"], fields["other"]) if order == "dmy" else (fields["other"], fields["first"])
    else:
        day, month = fields.get("day", "1"), fields["month"].lower()
    named = next((number for number, name in enumerate(_MONTHS, 1) if name.startswith(month)), 0)
    year, hour = int(fields["year"]), int(fields.get("hour", 0))
    if len(fields["year"]) == 2:
        year += 1900 if year >= _FIRST_OLD_YEAR else 2000
    if "half" in fields:
        hour = hour % 12 + (12 if fields["half"].lower() == "pm" else 0)
    clock = (hour, int(fields.get("minute", 0)), int(fields.get("second", 0)))
    try:
        moment = datetime.datetime(year, int(month) if month.isdigit() else named, int(day), *clock)
    except ValueError:
        return None
    zone = fields.get("zone", "+0")
    minutes_ahead = 60 * int(zone) + int(zone[0] + fields.get("zone_minute", "0"))
    return ((moment - EPOCH).total_seconds() - 60 * minutes_ahead) / SECONDS_A_DAY
