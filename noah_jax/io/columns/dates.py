"""The one parser of dates, for attributes and times alike.

The library dateutil knows the spellings. What it would guess is settled here, for a whole column at once: whether a
cell is a date at all, the order of day and month, and the century.
"""

import datetime
import functools
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from dateutil import parser

from noah_jax.data.columns import EPOCH, SECONDS_A_DAY, Cell
from noah_jax.errors import InputError, excerpt

DATE_ORDERS = ("dmy", "mdy")
# Seconds since 1970 have been above this since 1973, and few ids are.
UNIX_TIME, UNIX_TIME_DIGITS = 1e8, 9
MICROSECONDS_A_DAY = SECONDS_A_DAY * 10**6
# A year of two digits lies in the hundred years from this one on, which hold most births and most plans.
_FIRST_YEAR = 1940
_MOSTLY = 0.8  # the other cells are mistakes
_LONGEST_DATE = 80  # as a browser prints one
# dateutil would also make dates of a version such as 1.2.3, and of a range such as 10-45.
_SHAPE = re.compile(
    r"(?i)\d{4}([-/.])\d\d?\1\d|\d[-/.]\d\d?[-/.]\d{4}|^\d\d?/\d\d?/\d\d|^\d\d\.\d\d\.\d\d(?![.\d])|^[12]\d{3}-\d\d$"
    r"|^(19|20)\d{6}(\d{4}|\d{6}|[T ].*)?$|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*\d",
    re.ASCII,
)
_YEAR_LAST = re.compile(r"(?<![\d:/.-])(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b", re.ASCII)
_FULL_YEAR = re.compile(r"(?<![\d:+.])(?<!\d -)(?<!:\d\d-)\d{4}|\.\d\d?\.\d{4}")
_PAST_THE_HOUR = re.compile(r"(?<=\d):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?", re.ASCII)
# dateutil reads GMT+1 as POSIX does, as an hour behind, and knows no zone's name in brackets.
_BESIDE_THE_OFFSET = re.compile(r"(GMT|UTC)(?=[-+]\d)|\(.*\)$")
_WITH_DASHES = str.maketrans("年月", "--", "日")
# Hours ahead of UTC: the zones of mail, and those of Europe and Japan. Other abbreviations have several meanings.
_ZONES = {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9}
_ZONES |= {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
# The zones that change between two of those.
_SUMMER_TIMES = {"EST EDT": "America/New_York", "CST CDT": "America/Chicago", "MST MDT": "America/Denver"}
_SUMMER_TIMES |= {"PST PDT": "America/Los_Angeles", "WET WEST": "Europe/Lisbon", "BST": "Europe/London"}
_SUMMER_TIMES |= {"CET CEST": "Europe/Paris", "EET EEST": "Europe/Helsinki"}


class Dates(NamedTuple):
    microseconds: list[int | None]  # of each cell since 1970, in UTC; None if it is no date
    order: str
    could_swap: bool  # whether the other order of day and month would do as well

    @property
    def days(self) -> list[float | None]:
        return [None if moment is None else moment / MICROSECONDS_A_DAY for moment in self.microseconds]


def parse_dates(cells: Sequence[Cell], preferred: str | None) -> Dates:
    """``preferred`` settles a column that allows both orders."""
    readings = {order: [_moment(cell, order) for cell in cells] for order in DATE_ORDERS}
    order = min(DATE_ORDERS, key=lambda order: (readings[order].count(None), order != preferred))
    day_first, month_first = readings.values()
    could_swap = day_first != month_first and day_first.count(None) == month_first.count(None)
    return Dates(readings[order], order, could_swap)


def are_mostly_dates(dates: Dates, numbers: Sequence[float | None]) -> bool:
    """Digits such as 20240304 are numbers too, but few numbers are dates."""
    num_dates, num_numbers = (len(own) - own.count(None) for own in (dates.microseconds, numbers))
    return num_dates > _MOSTLY * num_numbers


def zone_named(abbreviations: Collection[str]) -> str | None:
    """The one zone that has all of them, and summer time."""
    zones = {zone for names, zone in _SUMMER_TIMES.items() if not set(names.split()).isdisjoint(abbreviations)}
    return zones.pop() if len(zones) == 1 else None


def are_dates(cells: Sequence[Cell]) -> bool:
    return all(None not in parse_dates(some, None).microseconds for some in (cells[:1], cells))


def check_dates(dates: Dates, cells: Sequence[Cell], place: str, what: str, is_order_given: bool) -> list[str]:
    """Refuses a column of dates that has two readings. Gives the notes on what was taken for granted."""
    if dates.could_swap and not is_order_given:
        raise InputError(
            f"{place}: day and month could be swapped in {what}, such as {excerpt(cells[0])}; "
            "say which comes first with --date_order=dmy or --date_order=mdy"
        )
    notes = [f"read {what} as dates, such as {excerpt(cells[0])}"] * str(cells[0]).isdecimal()
    pairs = zip(cells, dates.microseconds, strict=True)
    if short := {moment: cell for cell, moment in pairs if moment is not None and not _FULL_YEAR.search(str(cell))}:
        first, last = ((EPOCH + datetime.timedelta(microseconds=end(short))).year for end in (min, max))
        if last - first >= 50:  # then another century for some of them would bring them all closer together
            raise InputError(
                f"{place}: the century is unclear in {what}, such as {excerpt(short[max(short)])}; write the years "
                "with four digits"
            )
        notes.append(f"took the two-digit years in {what} for {first} to {last}; if not, write them with four digits")
    return notes


def _moment(cell: Cell, order: str) -> int | None:
    """dateutil is slow, so it gets the whole hours alone, of which even a long log has few."""
    if not isinstance(cell, str) or len(cell) > _LONGEST_DATE:
        return None
    text = cell if cell.isascii() else cell.translate(_WITH_DASHES)
    if not _SHAPE.search(text):
        return None
    text = re.sub(r"(?<=/\d{4}):", " ", text)  # as in a web server's log
    minutes, seconds = found.groups("0") if (found := _PAST_THE_HOUR.search(text)) else ("0", "0")
    hour = _whole_hour(text if found is None else f"{text[: found.start()]}:00{text[found.end() :]}", order)
    return None if hour is None else hour + round(10**6 * (60 * int(minutes) + float(seconds.replace(",", "."))))


@functools.lru_cache(2**16)
def _whole_hour(text: str, order: str) -> int | None:
    def year_first(found: re.Match[str]) -> str:
        day, month = (found[1], found[2]) if order == "dmy" else (found[2], found[1])
        return f"{_PARSER.info.convertyear(int(found[3]))}-{month}-{day}"

    text = _YEAR_LAST.sub(year_first, _BESIDE_THE_OFFSET.sub("", text), 1)
    try:  # a part that the text lacks comes from the default, and so differs between the two
        one, other = (_PARSER.parse(text, datetime.datetime(2000 + n, n, n), tzinfos=_offset) for n in (1, 3))
        is_whole = one == other or (one == other.replace(day=1) and re.search(r"\d{4}", text))
        return (one - EPOCH.replace(tzinfo=datetime.UTC)) // datetime.timedelta(microseconds=1) if is_whole else None
    except (ValueError, ArithmeticError, LookupError):
        return None


def _offset(zone: str | None, seconds: int | None) -> int:
    return 3600 * _ZONES[zone] if zone and seconds is None else seconds or 0


class _FixedCentury(parser.parserinfo):
    """dateutil's own goes by the day on which it runs."""

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if year >= 100 or century_specified else _FIRST_YEAR + (year - _FIRST_YEAR) % 100


_PARSER = parser.parser(_FixedCentury())
