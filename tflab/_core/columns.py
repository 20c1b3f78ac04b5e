"""From named columns of numbers to channels: the time column, and units in the names."""

import math
import re
from dataclasses import dataclass

import numpy as np

from tflab._core.arrival_times import grid_of_arrivals
from tflab._core.timeline import Pieces, grid_of_times, on_grid
from tflab._core.types import Array
from tflab.errors import InputError, RateError, notify
from tflab.units import UNSTATED, microvolts_per, seconds_per

LONGEST_HEADING = 200  # characters. Longer text is not searched for a unit, which could take minutes
_TIME = re.compile(r"t|times?|time ?stamps?|elapsed( time)?|date ?time|zeit|temps|tiempo|czas")
_COUNTER = re.compile(r"index|idx|n|#|samples?( ?(no|number|index|interval))?|unnamed: 0")
_OTHER_UNITS = re.compile(r"[pnµμum]?[AS]|%|°?C|mmHg|bpm|a\.?u\.?|counts?|samples?|Hz|g")
# A lone letter without brackets that is part of the name: the vertical EOG, or probe A.
_ENDS_IN_NO_UNIT = re.compile(r"(?i:.*(eog|lead))[_ ]V|(?!(?i:im?|current)[_ ]A$).*[_ ][ASCgHh]")


@dataclass(frozen=True)
class Columns:
    data: Array | Pieces
    fs: float | None
    channels: list[str]
    units: list[str]


def is_unit(text: str) -> bool:
    return bool(microvolts_per(text) or seconds_per(text) or _OTHER_UNITS.fullmatch(text))


def split_unit(heading: str) -> tuple[str, str]:
    """A heading such as `C3 (µV)`, `Time [ms]`, `C3_uV` or `TimeSec` as its name and unit."""
    heading = " ".join(heading.split())
    if len(heading) > LONGEST_HEADING:
        return heading, UNSTATED
    for pattern in (
        r"(.*?) ?[(\[] ?(?:in )?(.+?) ?[)\]]",
        r"(.+?) ?(?:[_/ ]|[_ ]in[_ ])([^\s_/]+)",
        r"(.+?[a-z])(?:In)?(Secs?|Seconds|Ms)",
    ):
        if (match := re.fullmatch(pattern, heading)) and is_unit(match[2]):
            is_name = _ENDS_IN_NO_UNIT.fullmatch(heading) and not _TIME.fullmatch(match[1].casefold())
            return (heading, UNSTATED) if is_name else (match[1], match[2])
    return heading, UNSTATED


def is_time(heading: str) -> bool:
    name, unit = split_unit(heading)
    return bool(_TIME.fullmatch(name.casefold().replace("_", " ")) or seconds_per(name or unit))


def as_channels(
    data: Array, headings: list[str] | None, fs: float | None, stated: float | None = None
) -> Columns:
    """Take the time and counter columns out of (columns, samples) data. The rest are channels.

    `fs` is the user's rate, and `stated` one that the file gives in words.
    """
    headings = headings or [""] * len(data)
    named = [split_unit(heading) for heading in headings]
    others = range(len(data) if len(data) > 1 else 0)  # a lone column is the signal, whatever its name
    counters = [row for row in others[:3] if _is_counter(named[row][0], row, data[row])]
    clocks = [row for row in others if _is_clock(headings[row], data[row])]
    if others and not named[0][0] and 0 not in counters + clocks and _is_steady(np.diff(data[0])):
        clocks.append(0)
    rows = [row for row in range(len(data)) if row not in counters + clocks]
    channels, units = [named[row][0] for row in rows], [named[row][1] for row in rows]
    if clocks:
        sizes = {row: seconds_per(named[row][1]) or seconds_per(named[row][0]) for row in clocks}
        clock = next((row for row in clocks if sizes[row]), clocks[0])
        try:
            rate, places = rate_of_times(data[clock], sizes[clock], fs, stated)
        except InputError as error:
            if isinstance(error, RateError) or "stamp" not in named[clock][0].casefold():
                raise
            rate, places = grid_of_arrivals(data[clock], sizes[clock], fs, stated)
        return Columns(on_grid(data[rows], places), rate, channels, units)
    if counters and np.all((steps := np.diff(data[counters[0]])) > 0) and np.any(steps > 1):
        return Columns(on_grid(data[rows], data[counters[0]]), stated or fs, channels, units)
    return Columns(data[rows], stated or fs, channels, units)


def _is_counter(name: str, row: int, values: Array) -> bool:
    """Whether a column numbers the rows. One that is named for it may skip lost samples, or wrap round."""
    if len(values) < 3:
        return False
    if not name:
        return row == 0 and bool(np.all(np.diff(values) == 1))
    return bool(_COUNTER.fullmatch(name.casefold().replace("_", " ")) and np.mean(np.diff(values) == 1) > 0.9)


def _is_clock(heading: str, values: Array) -> bool:
    """Whether a column is named for time. A lone T or S may be a channel, and then it rises and falls."""
    if not is_time(heading) or len(split_unit(heading)[0]) > 1:
        return is_time(heading)
    steps = np.diff(values)
    return bool(np.sum(steps > 0) > 9 * np.sum(steps < 0))


def _is_steady(steps: Array) -> bool:
    """Whether an unnamed column can only be a clock."""
    if len(steps) < 4 or not np.all(steps > 0):
        return False
    return bool(np.mean(np.abs(steps - np.median(steps)) <= 0.51 * np.median(steps)) > 0.98)


def rate_of_times(
    times: Array, size: float | None, fs: float | None, stated: float | None = None
) -> tuple[float, Array]:
    """The rate and the samples' places, from times in units of `size` seconds, which may not be known.

    A user's `fs` must fit the times. A rate that the file has `stated` is used if it does.
    """
    rate, places = grid_of_times(times * (size or 1.0))

    def fits(claimed: float) -> bool:
        # With no stated unit, the column may count seconds, milliseconds, microseconds or samples.
        readings = [rate] if size else [rate, rate * 1e3, rate * 1e6, rate * claimed]
        return any(math.isclose(reading, claimed, rel_tol=2e-3) for reading in readings)

    if fs is not None:
        if not fits(fs):
            raise RateError(f"fs={fs:g} contradicts the time column, which gives {rate:g} Hz. Leave fs out.")
        return fs, places
    if stated and fits(stated):
        return stated, places
    remedy = "Give the rate in Hz with fs= (--fs on the command line)."
    if size is None and rate <= 10:
        raise RateError(
            f"The time column has no unit, and steps by {1 / rate:g}, which may be seconds or milliseconds. "
            + remedy
        )
    if stated:
        notify(f"It states a rate of {stated:g} Hz, but the {rate:g} Hz of its time column was used.")
    elif size is None and rate < 50:
        notify(f"The time column has no unit. As seconds it gives {rate:g} Hz. Is it milliseconds? {remedy}")
    return rate, places
