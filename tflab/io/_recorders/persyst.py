"""Persyst: a .lay file of settings in text, beside flat binary samples.

MNE's reader fails where the patient's fields have been removed or are blank, and ignores pauses.
"""

import contextlib
import datetime
import re
from collections import defaultdict
from pathlib import Path, PureWindowsPath

import numpy as np

from tflab._core.types import Array
from tflab.errors import FileError, InputError, notify
from tflab.events import event_frame
from tflab.io._formats import beside, main_file
from tflab.io._segments import with_pauses
from tflab.io._stream import Stream
from tflab.io._text.dialect import read_lines
from tflab.io._triggers import in_order
from tflab.io.arrays import read_binary
from tflab.units import MICROVOLT

_TYPES = {"0": "<i2", "7": "<i4"}
_DATES = ("%Y.%m.%d", "%Y/%m/%d", "%Y-%m-%d", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y")


def read_persyst(path: Path, allow_truncated: bool = False, encoding: str | None = None) -> list[Stream]:
    layout = main_file(path, "persyst")
    sections: dict[str, list[str]] = defaultdict(list)
    section = ""
    for line in filter(None, map(str.strip, read_lines(layout, encoding))):
        if re.fullmatch(r"\[.+\]", line):
            section = line[1:-1].casefold()
        elif section != "patient" or re.match(r"test(date|time)\s*=", line, re.IGNORECASE):
            sections[section].append(line)
    about = {key.casefold(): value for key, value in _pairs(sections["fileinfo"] + sections["patient"])}
    for key in ("samplingrate", "calibration", "waveformcount", "datatype"):
        if not about.get(key):
            raise InputError(f"It is not a whole Persyst layout: it states no {key}.")
    if about.get("filetype", "interleaved").casefold() != "interleaved" or about["datatype"] not in _TYPES:
        raise InputError("It describes samples that are not in Persyst's own format. Open their file itself.")
    name = PureWindowsPath(about.get("file", "")).name or f"{layout.stem}.dat"
    samples = next((f for f in [layout.parent / name, *beside(layout, "dat")] if f.is_file()), None)
    if samples is None:
        raise FileError(f"{layout.name} needs its companion file {name}, which is missing.")
    fs, gain = (float(about[key].replace(",", ".")) for key in ("samplingrate", "calibration"))
    count, header_bytes = int(about["waveformcount"]), int(about.get("headerlength") or 0)
    (flat,) = read_binary(
        samples, _TYPES[about["datatype"]], count, gain, header_bytes, True, allow_truncated
    )
    labels = {int(number): label for label, number in _pairs(sections["channelmap"])}
    comments = [line.split(",", 4) for line in sections["comments"]]
    if short := [",".join(cells) for cells in comments if len(cells) < 5]:
        raise InputError(f"Its comment {short[0]!r:.60} is cut short: a comment has five fields.")
    marks = event_frame(
        [float(cells[0]) for cells in comments],
        [float(cells[1]) for cells in comments],
        label=np.array([cells[4].strip() for cells in comments], dtype=object),
    )
    names = [labels.get(row + 1, "") for row in range(count)]
    start_time, files = _start_time(about), [layout, samples]
    stream = Stream(flat.data, fs, names, [MICROVOLT] * count, in_order(marks), (), start_time, files)
    return [with_pauses(stream, fs, *_segments(sections["sampletimes"], fs, flat.data.shape[1]))]


def _pairs(lines: list[str]) -> list[tuple[str, str]]:
    return [(key.strip(), value.strip()) for key, _, value in (line.rpartition("=") for line in lines) if key]


def _segments(lines: list[str], fs: float, n_samples: int) -> tuple[Array, Array]:
    """The samples after which the clock has jumped by over a second, and their times in seconds."""
    stamps = [(int(sample), float(time.replace(",", "."))) for sample, time in _pairs(lines)]
    samples, times = np.array([stamp for stamp in sorted(stamps) if stamp[0] < n_samples] or [(0, 0)]).T
    times = times + 86400 * np.cumsum(np.r_[0, np.diff(times) < -43200])  # they may count from each midnight
    jumps = 1 + np.flatnonzero(np.abs(np.diff(times - samples / fs)) > 1)
    return np.r_[0, samples[jumps]].astype(np.int64), np.r_[times[0] - samples[0] / fs, times[jumps]]


def _start_time(about: dict[str, str]) -> datetime.datetime | None:
    date, clock = about.get("testdate", ""), about.get("testtime", "").replace(".", ":", 2)[:8]
    for form in _DATES:
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(f"{date} {clock}", f"{form} %H:%M:%S")
    if date:
        notify("Its date is in a form that is not known, so it has no start time.")
    return None
