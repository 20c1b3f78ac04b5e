"""The Recording: channels of samples on one uniform time grid."""

import datetime
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypedDict, Unpack, runtime_checkable

import numpy as np
import pandas as pd

from tflab import intervals
from tflab._core import checks, fir
from tflab._core.cached import cached_property
from tflab._core.clock import Clock, Timed, with_clock
from tflab._core.figures import draw
from tflab._core.fill_values import check_block
from tflab._core.result import Result, listing
from tflab._core.types import Array, ArrayLike, EventsLike, Figure, HypnogramLike
from tflab.channels import find_channels
from tflab.errors import InputError
from tflab.events import as_events, event_frame, events_from_spans, events_within
from tflab.units import MICROVOLT, UNSTATED, microvolts_per


@runtime_checkable
class Source(Protocol):
    """Samples that are fetched on demand, from any thread."""

    @property
    def shape(self) -> tuple[int, int]:
        """(channels, samples)."""

    def fetch(self, rows: Sequence[int], start: int, stop: int) -> Array:
        """Read some channels over a span.

        Parameters
        ----------
        rows : sequence of int
            The channels, counted from 0.
        start, stop : int
            The first sample, and the one after the last.

        Returns
        -------
        numpy.ndarray
            The (channels, samples) values, with NaN where nothing was recorded.
        """


@dataclass(frozen=True)
class _Window:
    """Some rows and a span of an array or of another source."""

    parent: Array | Source
    rows: Sequence[int]
    offset: int
    length: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.length

    def fetch(self, rows: Sequence[int], start: int, stop: int) -> Array:
        chosen = [self.rows[row] for row in rows]
        start, stop = self.offset + start, self.offset + stop
        if not isinstance(self.parent, np.ndarray):
            return self.parent.fetch(chosen, start, stop)
        if chosen and chosen == list(range(chosen[0], chosen[-1] + 1)):
            return self.parent[chosen[0] : chosen[-1] + 1, start:stop]  # a view, not a copy
        return self.parent[chosen, start:stop]


class _Properties(TypedDict, total=False):
    """What `Recording.replace` can change."""

    fs: float
    channels: Sequence[str] | None
    units: str | Sequence[str]
    annotations: pd.DataFrame | None
    breaks: Sequence[int] | Array
    start_time: datetime.datetime | None
    path: Path | None
    offset: float
    files: Sequence[Path] | None


class Recording(Result):
    """Channels sampled at one rate. Sample `i` lies at `i / fs` seconds, and gaps hold NaN.

    `tflab.read` gives a Recording of a file, whose samples are read only when they are used.

    Parameters
    ----------
    data : array_like or Source
        The samples in `units`, as a (channels, samples) or 1-D array. Voltages are converted to µV.
    fs : float
        The sampling rate in Hz.
    channels : sequence of str, optional
        The channels' names. The default is ch1, ch2 and so on.
    units : str or sequence of str
        One unit, or one for each channel.
    annotations : pandas.DataFrame, optional
        An event frame with a `label` column, timed from the first sample.
    breaks : sequence of int
        The samples at which a new sweep or epoch starts with no gap before it.
    start_time : datetime.datetime, optional
        When the first sample was taken.
    path : pathlib.Path, optional
        The file or folder that was opened.
    offset : float
        Seconds from the file's first sample to this recording's. `crop` sets it, and it lets the stages
        and marks of the whole file be used with a part.
    files : sequence of pathlib.Path, optional
        Every file that the recording was read from. The default is `path` alone.

    Attributes
    ----------
    read_options : dict
        The rate, the unit and the format's options that `tflab.read` was given, to read the file again.

    Examples
    --------
    >>> recording = Recording(np.ones((2, 500)), 250, channels=["C3", "C4"], units="mV")
    >>> part = recording.pick("C4").crop(0.5, 1.5)
    >>> part.data.shape, part.units, part.offset
    ((1, 250), ['µV'], 0.5)
    """

    def __init__(
        self,
        data: ArrayLike | Source,
        fs: float,
        *,
        channels: Sequence[str] | None = None,
        units: str | Sequence[str] = UNSTATED,
        annotations: pd.DataFrame | None = None,
        breaks: Sequence[int] | Array = (),
        start_time: datetime.datetime | None = None,
        path: Path | None = None,
        offset: float = 0.0,
        files: Sequence[Path] | None = None,
    ) -> None:
        if isinstance(data, np.ndarray) or not isinstance(data, Source):  # the protocol is slow to test
            array = _as_matrix(data)
            data = _Window(array, range(len(array)), 0, array.shape[1])
        self._source: Source = data
        n_channels, self.n_samples = data.shape
        self.fs = checks.rate(fs)
        self.channels = (
            _per_channel("names", channels, n_channels)
            if channels is not None
            else [f"ch{row + 1}" for row in range(n_channels)]
        )
        if len(set(self.channels)) < n_channels:
            raise InputError(f"Channel names must differ from each other: {listing(self.channels, 40)}.")
        given = _per_channel("units", [units] * n_channels if isinstance(units, str) else units, n_channels)
        sizes = [microvolts_per(unit) for unit in given]
        self._gains = [size or 1.0 for size in sizes]
        self.units = [MICROVOLT if size else unit for size, unit in zip(sizes, given, strict=True)]
        self._annotations = None if annotations is None else as_events(annotations)
        if self._annotations is not None and "label" not in self._annotations:
            self._annotations["label"] = ""
        cuts = np.array(breaks, dtype=np.int64, ndmin=1)
        self.breaks = np.unique(cuts[(cuts > 0) & (cuts < self.n_samples)]) if cuts.size else cuts
        self.start_time = start_time
        self.path = path
        self.read_options: dict[str, Any] = {}
        self.offset = checks.number("offset", offset)
        self.files = tuple(map(Path, files if files is not None else [path] if path else []))
        # The length of what this was cropped from. `replace` hands it on.
        self._file_duration = None if self.offset else self.duration
        if self._annotations is not None:
            with_clock(self._annotations, Clock.of(self))

    @property
    def shape(self) -> tuple[int, int]:
        """(channels, samples)."""
        return len(self.channels), self.n_samples

    @property
    def annotations(self) -> pd.DataFrame:
        """An event frame with a `label` column."""
        if self._annotations is None:
            self._annotations = event_frame(label="")
        return self._annotations

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the end of the last, gaps included."""
        return self.n_samples / self.fs

    @property
    def times(self) -> Array:
        """The time of each sample in seconds."""
        return np.arange(self.n_samples) / self.fs

    @cached_property
    def data(self) -> Array:
        """Every sample, as a read-only (channels, samples) array. It is read on first use and kept."""
        checks.fits_in_memory(
            8 * math.prod(self.shape), "The whole recording", "Take part of it with .pick() or .crop()."
        )
        return self.fetch(range(len(self.channels)), 0, self.n_samples)

    def fetch(self, rows: Sequence[int], start: int, stop: int) -> Array:
        """Read some channels over a span, without loading the rest.

        Parameters
        ----------
        rows : sequence of int
            The channels, counted from 0.
        start, stop : int
            The first sample, and the one after the last.

        Returns
        -------
        numpy.ndarray
            Read-only (channels, samples) values in double precision.
        """
        block = np.asarray(self._source.fetch(rows, start, min(stop, self.n_samples)))
        check_block(block, rows, self.channels)
        block = block.astype(np.float64, copy=False)
        gains = [self._gains[row] for row in rows]
        block = block.view() if set(gains) <= {1} else block * np.array(gains)[:, None]
        block.flags.writeable = False
        return block

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """An event frame of the stretches in which a channel has no finite samples."""
        step = max(1, 2**22 // len(self.channels))
        found: list[list[Array]] = [[] for _ in self.channels]
        for start in range(0, self.n_samples, step):
            for row, samples in enumerate(self.fetch(range(len(found)), start, start + step)):
                found[row].append(start + intervals.from_mask(~np.isfinite(samples)))
        frames = [
            events_from_spans(intervals.merge(np.concatenate(spans)) / self.fs, name)
            for name, spans in zip(self.channels, found, strict=True)
        ]
        return pd.concat(frames, ignore_index=True)

    def pick(self, channels: str | Sequence[str]) -> "Recording":
        """Choose channels. Nothing is read.

        Parameters
        ----------
        channels : str or sequence of str
            Their names. Case and decorations are forgiven, so "C3" finds "EEG C3-A2".

        Returns
        -------
        Recording
            Those channels, in the order asked for.
        """
        rows = find_channels(self.channels, channels)
        return self.replace(
            _Window(self, rows, 0, self.n_samples),
            channels=[self.channels[row] for row in rows],
            units=[self.units[row] for row in rows],
        )

    def crop(self, start: float = 0.0, stop: float | None = None) -> "Recording":
        """Take a part of the recording. Nothing is read.

        Time in the part counts from its own first sample. Its `offset` says where it lies in the file, so
        that methods align the whole file's hypnogram and marks to it.

        Parameters
        ----------
        start : float
            Where the part starts, in seconds.
        stop : float, optional
            Where it ends, in seconds. The default is the end of the recording.

        Returns
        -------
        Recording
            The part, with the annotations that reach into it.
        """
        first = round(checks.number("start", start, low=0) * self.fs)
        last = self.n_samples if stop is None else round(checks.number("stop", stop, above=start) * self.fs)
        last = min(last, self.n_samples)
        if last <= first:
            raise InputError(
                f"No samples lie in that span: the recording runs from 0 to {self.duration:g} s."
            )
        shift, marks = first / self.fs, self._annotations
        if marks is not None:
            marks = events_within(marks.assign(onset=marks["onset"] - shift), (last - first) / self.fs)
        return self.replace(
            _Window(self, range(len(self.channels)), first, last - first),
            annotations=marks,
            offset=self.offset + shift,
            breaks=self.breaks - first,
            start_time=self.start_time and self.start_time + datetime.timedelta(seconds=shift),
        )

    def filter(
        self, low: float | None = None, high: float | None = None, *, notch: float | None = None
    ) -> "Recording":
        """Filter every channel without shifting it in time. Nothing is read until samples are used.

        The filter is a zero-phase FIR filter with a Kaiser window. Its gain is 1, within 0.2 %, from `low`
        to `high`. It is at least 60 dB down beyond a transition band, whose width is a quarter of the edge
        frequency, but at least 2 Hz and at most half the edge frequency. Each stretch between gaps is
        filtered by itself.

        Parameters
        ----------
        low : float, optional
            The lowest frequency to keep, in Hz.
        high : float, optional
            The highest frequency to keep, in Hz.
        notch : float, optional
            The mains frequency in Hz. It and its harmonics are removed within 0.5 Hz, and all that lies
            more than 1.5 Hz from them is kept.

        Returns
        -------
        Recording
            The filtered recording.
        """
        taps = fir.design(self.fs, low, high, notch)
        return self.replace(fir.Filtered(self.fetch, self.shape, self.breaks, taps))

    def replace(self, data: ArrayLike | Source | None = None, **changes: Unpack[_Properties]) -> "Recording":
        """Make a recording like this one, with other samples or other properties.

        Parameters
        ----------
        data : array_like or Source, optional
            The new samples. The default is the present ones.
        **changes
            New values for any other argument of `Recording`, such as `channels` or `units`.

        Returns
        -------
        Recording
            A recording that keeps all else, including its place in the file.
        """
        names = ("fs", "channels", "units", "breaks", "start_time", "path", "offset")
        kept: dict[str, Any] = {name: getattr(self, name) for name in names} | {
            "annotations": self._annotations
        }
        if "path" not in changes:
            kept["files"] = self.files
        new = Recording(self if data is None else data, **{**kept, **changes})
        if "path" not in changes:
            new.read_options = self.read_options
        if self._file_duration and new.offset + new.duration < self._file_duration + 1:
            new._file_duration = self._file_duration
        return new

    def to_dataframe(self) -> pd.DataFrame:
        """Put the samples in a table. This reads all of them.

        Returns
        -------
        pandas.DataFrame
            One column for each channel, in its unit. The index, `time (s)`, counts from the first sample.
        """
        return pd.DataFrame(self.data.T, pd.Index(self.times, name="time (s)"), self.channels, copy=True)

    def plot(
        self,
        *,
        channels: str | Sequence[str] | None = None,
        start: float = 0.0,
        stop: float | None = None,
        events: EventsLike | None = None,
        hypnogram: HypnogramLike | None = None,
        spacing: float | None = None,
        width: int = 900,
        height: int | None = None,
    ) -> Figure:
        """Draw the channels one above the other, at one gain, with events and stages.

        Parameters
        ----------
        channels : str or sequence of str, optional
            The channels to draw. The default is the first 32.
        start, stop : float, optional
            The span to draw, in seconds.
        events : pandas.DataFrame, optional
            The events to shade. The default is the recording's annotations. Give `[]` for none.
        hypnogram : Hypnogram, optional
            The stages to draw above the channels. The default is the stages among the annotations.
        spacing : float, optional
            The distance between two channels, in the first channel's unit. The default fits the signal.
        width, height : int, optional
            The size of the figure in pixels.

        Returns
        -------
        Figure
            A HoloViews figure, which shows itself in a notebook.
        """
        return draw(
            "recording.recording",
            self,
            channels=channels,
            start=start,
            stop=stop,
            events=events,
            hypnogram=hypnogram,
            spacing=spacing,
            width=width,
            height=height,
        )

    def _summary(self) -> dict[str, str]:
        return {
            **({"File": self.path.name} if self.path else {}),
            "Channels": listing(self.channels),
            "Units": listing([unit or "not stated" for unit in dict.fromkeys(self.units)]),
            "Rate": f"{self.fs:g} Hz",
            "Duration": f"{self.duration:g} s",
            **({"Offset in the file": f"{self.offset:g} s"} if self.offset else {}),
            "Annotations": str(len(self.annotations)),
        }


def file_duration(recording: Timed) -> float | None:
    """Find the length of the file that a recording may have been cropped from.

    Parameters
    ----------
    recording : Recording or Book
        A whole recording or a part of one.

    Returns
    -------
    float or None
        The length in seconds, or None if it is not known.
    """
    return recording._file_duration if isinstance(recording, Recording) else None


def _per_channel(what: str, values: Sequence[str], n_channels: int) -> list[str]:
    texts = [values] if isinstance(values, str) else [str(value) for value in values]
    if len(texts) != n_channels:
        raise InputError(f"There are {n_channels} channels but {len(texts)} {what}.")
    return texts


def _as_numbers(data: Any) -> Array:
    """An array of what `data` holds, with NaN for masked values, None and pandas' NA."""
    if isinstance(data, (list, tuple)) and any(map(np.ma.isMaskedArray, data[:1024])):
        data = np.ma.array(data)
    if np.ma.isMaskedArray(data) and data.dtype.kind in "fiub":
        return np.ma.filled(data.astype(float), np.nan)
    array = np.asarray(data)
    if array.dtype == object and array.ndim:
        missing = pd.isna(array)
        if all(isinstance(value, numbers.Real) for value in array[~missing]):
            return np.where(missing, np.nan, array).astype(float)
    return array


def _as_matrix(data: Any) -> Array:
    try:
        array = _as_numbers(data)
    except ValueError:
        raise InputError("The signal's rows differ in length. Give a (channels, samples) array.") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"The signal must hold real numbers, not {array.dtype.name} values.")
    if array.ndim not in (1, 2):
        raise InputError(f"The signal must be 1-D or (channels, samples), not of shape {array.shape}.")
    if array.size == 0:
        raise InputError("The signal is empty: it has no samples.")
    matrix = array if array.ndim == 2 else array[None]
    if len(matrix) > max(matrix.shape[1], 32):
        raise InputError(
            f"The signal has {len(matrix)} channels of {matrix.shape[1]} samples. "
            "Arrays are (channels, samples): transpose it with .T."
        )
    return matrix
