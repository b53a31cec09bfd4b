"""What the times mean: their days, and how a further period goes on from them."""

import datetime
import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Int, Real

from noah_jax.data.columns import SECONDS_A_DAY
from noah_jax.data.events import Times, as_numbers
from noah_jax.errors import InputError, excerpt

# On a clock of dates a number counts days. On any other it has the clock's own unit.
Duration = float | datetime.timedelta | np.timedelta64

# Unix times from 1990 to 2100 are far beyond what a count from the start of a study reaches.
_FIRST_UNIX_TIME, _LAST_UNIX_TIME, _TICKS_PER_SECOND = 631_152_000, 4_102_444_800, (1, 10**3, 10**6, 10**9)


def calendar_day(times: Times) -> int:
    """The length of a day in the unit of dates or of Unix times. 0 for any other clock."""
    if times.dtype.kind == "M":
        return int(np.array(1, "datetime64[D]").astype(times.dtype).view(np.int64))
    first, last = times.min().item(), times.max().item()
    units = (
        ticks for ticks in _TICKS_PER_SECOND if _FIRST_UNIX_TIME * ticks <= first and last < _LAST_UNIX_TIME * ticks
    )
    return SECONDS_A_DAY * next(units, 0)


def in_ticks(duration: Duration, times: Times, name: str) -> float:
    """In the unit of `as_numbers`."""
    ticks = math.nan
    if isinstance(duration, datetime.timedelta | np.timedelta64):
        ticks = float(np.timedelta64(duration) / np.timedelta64(1, "D")) * calendar_day(times)
    elif isinstance(duration, int | float | np.number):
        ticks = float(duration) * (calendar_day(times) if times.dtype.kind == "M" else 1)
    if not 0 < ticks < math.inf:
        unit = "days" if times.dtype.kind == "M" else "the unit of the times"
        raise InputError(f"{name} is {excerpt(duration)}; give a positive number, in {unit}")
    return ticks


# ----------------------------------------
# Further periods.


def later_times(times: Times, periods: int, length: Duration | None, zone: str | None) -> Iterator[Times]:
    """The times as each further period has them. They go on by whole weeks, unless the user gives the length."""
    numbers, day = as_numbers(times), calendar_day(times)
    if zone and not day:
        raise InputError("--time_zone needs dates or Unix times; drop it")

    def ahead_of_utc(numbers: np.ndarray) -> np.ndarray | int:
        return (
            _seconds_ahead(numbers // (day // SECONDS_A_DAY), zone) * (day // SECONDS_A_DAY) if zone and day > 1 else 0
        )

    local = numbers + ahead_of_utc(numbers)
    span, unit = np.ptp(local).item(), day if times.dtype.kind == "M" else 1
    if length is None and not day:
        raise InputError(
            f"the times are no dates or Unix times, so say with --period_length after how long they begin again, in "
            f"their own unit; they span {span:.12g}, and a week is {7 * SECONDS_A_DAY} seconds"
        )
    ticks = (span // (7 * day) + 1) * 7 * day if length is None else in_ticks(length, times, "--period_length")
    ticks = ticks if numbers.dtype.kind == "f" else round(ticks)
    if ticks <= span:
        raise InputError(f"--period_length is {ticks / unit:.12g}, but the times span {span / unit:.12g}; give more")
    if numbers.dtype.kind == "i" and numbers.max().item() + periods * ticks >= 2**63:
        raise InputError("these periods end later than the clock can count; ask for fewer or shorter ones")

    def of_period(period: int) -> Times:
        later = numbers + period * ticks
        return (local + period * ticks - ahead_of_utc(later)).view(times.dtype)

    return map(of_period, range(1, periods))


def _seconds_ahead(seconds: Real[np.ndarray, " count"], zone: str) -> Int[np.ndarray, " count"]:
    import pyarrow as pa
    from pyarrow import compute

    try:
        moments = pa.array(whole := seconds.astype(np.int64), pa.timestamp("s", zone))
        return compute.local_timestamp(moments).cast(pa.int64()).to_numpy() - whole
    except pa.ArrowInvalid:
        raise InputError(f"there is no time zone {excerpt(zone)}; give --time_zone as in Europe/Paris") from None


# ----------------------------------------
# Days. They only say which events belong together, so those of an unknown clock may be found from its rhythm.


# A day in milliseconds, seconds, minutes and hours.
_DAYS = (1000 * SECONDS_A_DAY, SECONDS_A_DAY, 1440, 24)
# The times of day of all events, as points on a circle, have a mean so far from its centre if days matter.
_DAILY_RHYTHM = 0.2


def day_starts(times: Times) -> Real[np.ndarray, " num_days"]:
    """The first time of each day that has any. A day ends opposite its busiest hour. Without days there is one."""
    distinct, counts = np.unique(as_numbers(times), return_counts=True)
    since = distinct - distinct[0]

    def mean_hour(day: int) -> complex:
        return np.average(np.exp(2j * np.pi * (since % day / day)), weights=counts)

    possible = (day for day in _DAYS if day < since[-1] and 24 * np.diff(since).min() <= day)
    if not (day := calendar_day(times) or next((day for day in possible if abs(mean_hour(day)) > _DAILY_RHYTHM), 0)):
        return distinct[:1]
    number = np.round(since / day - np.angle(mean_hour(day)) / (2 * np.pi))
    return distinct[np.unique(number, return_index=True)[1]]


def days_of(times: Times, starts: Real[np.ndarray, " num_days"]) -> Int[np.ndarray, " num_events"]:
    return np.searchsorted(starts[1:], as_numbers(times), "right")
