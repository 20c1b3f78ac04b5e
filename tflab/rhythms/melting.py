"""Spike melting: large spikes are blended into their surroundings, and kept."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from tflab import intervals
from tflab._core import checks
from tflab._core.cached import cached_property
from tflab._core.figures import draw
from tflab._core.inputs import Signal, Trace, check_signal
from tflab._core.parallel import progress
from tflab._core.result import Result
from tflab._core.types import Array, Figure, Parameters, SignalLike
from tflab.alignment import Exclude, own_events
from tflab.errors import InputError, notify
from tflab.events import event_frame
from tflab.recording import Recording
from tflab.rhythms._melt import melt_peaks, melt_to_level

_SIGNS = {"both": (1, -1), "up": (1,), "down": (-1,)}
_THRESHOLDS = {"robust": 8.0, "published": 2.0}
_BASELINE_SECONDS = 2.0
_WIDEST_SECONDS = 1.0  # anything longer is a change of level, not a spike
_SD_PER_MAD = 1.4826
_LOCAL_SDS = 3.0
_PEDESTAL = 0.1  # an excursion with less of its length above half height is a pedestal
_SWINGS = 4  # this many excursions to alternate sides, back to back, are an oscillation

Spike = tuple[int, int, int]  # the start and stop of its neighbourhood, and its peak


@dataclass(frozen=True, eq=False, repr=False)
class Melting(Result):
    """The result of `melt_spikes`. `melted + spikes` is the input.

    Attributes
    ----------
    melted : numpy.ndarray
        The signal with its spikes lowered, shaped like the input. Gaps are NaN.
    spikes : numpy.ndarray
        What was taken off. It is zero outside the neighbourhoods in `events`.
    fs : float
        The sampling rate in Hz.
    channels : list of str
        The channels' names.
    parameters : dict
        The options that were used.
    spreads : tuple of float
        For each channel, the robust SD that `threshold` was counted in. It is NaN under the published rule.
    """

    melted: Array
    spikes: Array
    fs: float
    channels: list[str]
    parameters: Parameters
    _table: Array
    _recording: Recording
    spreads: tuple[float, ...] = ()

    @cached_property
    def events(self) -> pd.DataFrame:
        """An event for each spike.

        `onset` and `duration` give its neighbourhood, and `peak_time` its peak, in seconds. `amplitude` is
        what was taken off at the peak, with its sign. `peak` is the same as `peak_time`.
        """
        row, onset, duration, peak, amplitude = self._table.T
        names = np.array(self.channels, dtype=object)[row.astype(int)]
        frame = event_frame(onset, duration, names, peak=peak, amplitude=amplitude, peak_time=peak)
        return own_events(frame, self._recording)

    def to_dataframe(self) -> pd.DataFrame:
        """Give the melted spikes as a table.

        Returns
        -------
        pandas.DataFrame
            A copy of `events`.
        """
        return self.events.copy()

    def plot(self, *, channel: str | None = None, start: float = 0.0, stop: float | None = None) -> Figure:
        """Draw one channel before and after melting.

        Parameters
        ----------
        channel : str, optional
            The channel to show. By default it is the first.
        start, stop : float, optional
            The span to show, in seconds. By default it is the whole channel.

        Returns
        -------
        holoviews.Overlay
            The figure.
        """
        return draw("rhythms.melted_signal", self, channel=channel, start=start, stop=stop)

    def _summary(self) -> dict[str, str]:
        return {"Spikes": str(len(self.events)), "Rule": self.parameters["rule"]}


@dataclass(frozen=True)
class Melter:
    """The options of `melt_spikes`, checked."""

    rule: str = "robust"
    threshold: float | None = None
    epsilon: float | None = None
    polarity: str = "both"
    level: float = 1.0
    eta: float = 0.999
    xi1: float = 100.0
    xi2: float = 0.4
    rise: float | None = 0.01
    spread: float | None = None

    def __post_init__(self) -> None:
        default = _THRESHOLDS[checks.choice("rule", self.rule, _THRESHOLDS)]
        checks.choice("polarity", self.polarity, _SIGNS)
        threshold = default if self.threshold is None else self.threshold
        checked = {
            "threshold": checks.number("threshold", threshold, low=1),
            "epsilon": None
            if self.epsilon is None
            else checks.number("epsilon", self.epsilon, above=0, high=10),
            "level": checks.number("level", self.level, above=0, high=10),
            "eta": checks.number("eta", self.eta, low=0.5, high=0.9999),
            "xi1": checks.number("xi1", self.xi1, low=10, high=300),
            "xi2": checks.number("xi2", self.xi2, low=0.1, high=0.9),
            "rise": None if self.rise is None else checks.number("rise", self.rise, above=0),
            "spread": None if self.spread is None else checks.number("spread", self.spread, above=0),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.rule == "published" and (self.spread or self.rise not in (Melter.rise, None)):
            notify("rise and spread have no effect under the published rule of melting.")

    @classmethod
    def from_option(cls, melt: Any, preset: str = "default") -> "Melter | None":
        """The meaning of a method's `melt=` under its `preset=`."""
        if isinstance(melt, bool | np.bool_):
            return cls.from_option({}, preset) if melt else None
        if not isinstance(melt, Mapping):
            raise InputError(f"melt must be True, False or a dict of melt_spikes' options, not {melt!r}.")
        for name in melt:
            checks.choice("An option of melt", name, [field.name for field in dataclasses.fields(cls)])
        rule = melt.get("rule") or ("published" if is_published(preset) else "robust")
        return cls(**{**melt, "rule": rule})

    def spread_of(self, runs: list[Array], fs: float) -> float:
        """The robust SD of a channel about its running median. It is taken over all of the channel's runs."""
        if self.rule == "published" or not runs:
            return math.nan
        if self.spread is not None:
            return self.spread
        size = np.concatenate([np.abs(run - _running_median(run, _baseline_width(fs))) for run in runs])
        # The second term keeps a baseline that is flat, or nearly, from making a spike of every ripple.
        return max(_SD_PER_MAD * float(np.median(size)), 0.1 * float(np.sqrt(np.mean(size**2))))

    def melt(self, run: Array, fs: float, spread: float) -> list[Spike]:
        """Melt an unbroken stretch in place."""
        radius = None if self.epsilon is None else max(2, round(self.epsilon * fs))
        if self.rule == "robust":
            return sorted(self._robust(run, fs, radius, spread))
        found: list[Spike] = []
        for sign in _SIGNS[self.polarity]:
            run *= sign
            found += self._published(run, radius)
            run *= sign
        return sorted(found)

    def _published(self, x: Array, radius: int | None) -> list[Spike]:
        assert self.threshold is not None
        limit = x.min() + self.threshold * np.sqrt(np.mean((x - x.min()) ** 2))
        if x.max() < limit or x.max() == x.min():
            return []
        if radius is None:
            half = (x.max() + np.median(x)) / 2
            widths = np.diff(intervals.from_mask(x >= half))  # at half height, so about half that at the foot
            radius = max(2, math.ceil(np.average(widths, weights=widths) / self.xi2))
        before, peaks = x.copy(), []
        step = 4 * radius + 256  # short calls, so that an interrupt gets through
        with progress(len(x), "Melting") as advance:
            for first in range(0, len(x), step):
                last = min(first + step, len(x))
                flags = melt_peaks(x, first, last, limit, radius, self.level, self.eta, self.xi1, self.xi2)
                peaks.append(first + np.flatnonzero(flags))
                advance(last - first)
        # A noisy spike has many peaks, and is still one spike.
        clusters = intervals.merge(np.concatenate(peaks)[:, None] + np.array([0, 1]), within=radius)
        return [
            (max(0, first - radius), min(len(x), last + radius), first + int(before[first:last].argmax()))
            for first, last in clusters
        ]

    def _robust(self, x: Array, fs: float, radius: int | None, spread: float) -> Iterator[Spike]:
        assert self.threshold is not None
        block = _baseline_width(fs)
        baseline = _running_median(x, block)
        deviation = x - baseline
        size = np.abs(deviation)
        if size.max() <= self.threshold * spread:
            return
        # A lively stretch of a quiet recording is judged by its own spread too, or all of it would melt.
        foot = np.maximum(_SD_PER_MAD * _running_median(size, block), spread)
        tall = size >= np.maximum(self.threshold * spread, min(self.threshold, _LOCAL_SDS) * foot)
        up, down = (_spike_spans(sign * deviation, foot, tall) for sign in (1, -1))
        spans = np.concatenate([up, down])
        signs = np.repeat([1, -1], [len(up), len(down)])[np.argsort(spans[:, 0])]
        spans = spans[np.argsort(spans[:, 0])]
        calm = ~intervals.to_mask(spans, len(x))
        wanted = np.isin(signs, _SIGNS[self.polarity]) & (
            np.diff(spans)[:, 0] <= max(_WIDEST_SECONDS * fs, 8)
        )
        wanted &= ~_oscillating(spans, signs, size)
        if self.rise is not None:
            wanted &= _steep(spans, deviation, max(1, round(self.rise * fs)))
        for (first, last), sign in zip(spans[wanted], signs[wanted], strict=True):
            peak = first + int(size[first:last].argmax())
            centre = (first + last - 1) / 2 if radius is None else float(peak)
            epsilon = float(radius or (0.6 * (last - first) + 0.5) / self.xi2)
            start, stop = max(0, math.ceil(centre - epsilon)), min(len(x), int(centre + epsilon) + 1)
            around = sign * x[start:stop]
            flanks = around[calm[start:stop]]
            if len(flanks) < 2:
                flanks = sign * baseline[peak] + np.array([-spread, spread])
            floor = flanks.min()
            level = self.level * np.sqrt(np.mean((flanks - floor) ** 2))
            melt_to_level(around, centre - start, epsilon, floor, level, self.xi1, self.xi2)
            x[start:stop] = sign * around
            yield start, stop, peak


def is_published(preset: str) -> bool:
    """Whether a method's `preset=` asks for the paper's form."""
    return checks.choice("preset", preset, ("default", "published")) == "published"


def _baseline_width(fs: float) -> int:
    return max(64, round(_BASELINE_SECONDS * fs))


def _running_median(x: Array, width: int) -> Array:
    """The medians of blocks of about `width` samples, joined by straight lines."""
    count = max(1, len(x) // width)
    width = len(x) // count
    medians = np.median(x[: count * width].reshape(count, width), axis=1)
    return np.interp(np.arange(len(x)), (np.arange(count) + 0.5) * width - 0.5, medians)


def _excursions(raised: Array, tall: Array) -> Array:
    """The stretches of `raised` that hold a `tall` sample."""
    spans = intervals.from_mask(raised)
    return spans[np.logical_or.reduceat(raised & tall, spans[:, 0])] if len(spans) else spans


def _spike_spans(deviation: Array, foot: Array, tall: Array) -> Array:
    """The upward excursions. Of one that is mostly a low pedestal, only the spikes that stand on it."""
    found = [np.empty((0, 2), dtype=np.int64)]
    for first, last in _excursions(deviation > foot, tall):
        part, spans = deviation[first:last], np.array([[0, last - first]])
        upper = part > part.max() / 2
        if np.count_nonzero(upper) < _PEDESTAL * len(part):
            pedestal = np.median(part)
            rim = pedestal + _SD_PER_MAD * np.median(np.abs(part - pedestal))
            spans = _excursions(part > min(rim, part.max() / 2), upper)
        found.append(first + spans)
    return np.concatenate(found)


def _oscillating(spans: Array, signs: Array, size: Array) -> Array:
    """Which excursions belong to a train of like swings to alternate sides: a strong rhythm, not spikes."""
    widths = np.diff(spans)[:, 0]
    heights = np.array([size[first:last].max() for first, last in spans])
    close = spans[1:, 0] - spans[:-1, 1] <= np.maximum(widths[1:], widths[:-1])
    alike = np.abs(np.diff(np.log(heights))) < np.log(3)
    trains = intervals.from_mask(close & alike & (signs[1:] != signs[:-1])) + np.array([0, 1])
    return intervals.to_mask(trains[np.diff(trains)[:, 0] >= _SWINGS], len(spans))


def _steep(spans: Array, deviation: Array, lag: int) -> Array:
    """Which excursions rise or fall by half their height within `lag` samples, as blinks and waves do not."""
    is_steep = np.zeros(len(spans), dtype=bool)
    for number, (first, last) in enumerate(spans):
        around = deviation[max(0, first - lag) : last + lag]
        step = min(lag, len(around) - 1)
        steepest = np.abs(around[step:] - around[:-step]).max()
        is_steep[number] = steepest >= np.abs(deviation[first:last]).max() / 2
    return is_steep


def melt_traces(signal: Signal, melter: Melter | None, min_samples: int) -> tuple[Melting, list[Trace]]:
    """Every channel melted, as (channels, samples), and the traces it came from."""
    recording, fs = signal.recording, signal.fs
    melted, spikes = np.empty(recording.shape), np.empty(recording.shape)
    traces, found, spreads = [], [], []
    for trace in signal.traces(min_samples=min_samples):
        row = melted[trace.row]
        row[:] = np.where(np.isfinite(trace.samples), trace.samples, np.nan)
        spreads.append(melter.spread_of([row[a:b] for a, b in trace.runs], fs) if melter else math.nan)
        for first, last in trace.runs:
            spans = melter.melt(row[first:last], fs, spreads[-1]) if melter else []
            for start, stop, peak in first + np.array(spans, dtype=np.int64).reshape(-1, 3):
                found.append(
                    (trace.row, start / fs, (stop - start) / fs, peak / fs, trace.samples[peak] - row[peak])
                )
        spikes[trace.row] = trace.samples - row
        traces.append(dataclasses.replace(trace, samples=row))
    parameters = dataclasses.asdict(melter) if melter else {}
    table = np.array(found, dtype=float).reshape(-1, 5)
    loaded = recording.replace(melted)  # it has the input's clock and units, and no hold on its file
    return Melting(melted, spikes, fs, recording.channels, parameters, table, loaded, tuple(spreads)), traces


def melt_spikes(
    x: SignalLike,
    fs: float | None = None,
    *,
    preset: Literal["default", "published"] = "default",
    rule: Literal["robust", "published"] | None = None,
    threshold: float | None = None,
    epsilon: float | None = None,
    polarity: Literal["both", "up", "down"] = "both",
    level: float = Melter.level,
    eta: float = Melter.eta,
    xi1: float = Melter.xi1,
    xi2: float = Melter.xi2,
    rise: float | None = Melter.rise,
    spread: float | None = None,
    unit: str | None = None,
    exclude: Exclude = None,
) -> Melting:
    """Melt large spikes down to the activity around them, and keep what was taken off.

    By default a spike is tall, brief and steep. Blinks, K-complexes, steps and strong oscillations are left
    alone.

    Parameters
    ----------
    x : array, Recording or mne.io.Raw
        The signal. An array has shape (samples,) or (channels, samples).
    fs : float, optional
        The sampling rate in Hz. Only an array needs it.
    preset : {"default", "published"}
        "published" takes the paper's rule, unless `rule` is given.
    rule : {"robust", "published"}, optional
        "robust", the default, measures a spike from a running median in robust SDs. "published" measures it
        from the signal's minimum, in units of the RMS above that minimum.
    threshold : float, optional
        The least height of a spike. The default is 8 robust SDs, or 2 (the paper's C) under the published
        rule.
    epsilon : float, optional
        The radius of a spike's neighbourhood, in seconds. By default it comes from the width of the spikes.
    polarity : {"both", "up", "down"}
        Which spikes are melted.
    level : float
        A spike melts to this many times the RMS of its flanks. Under the published rule it is the paper's Ĉ,
        and the RMS is that of the whole neighbourhood.
    eta : float
        The share of a spike's height that each pass of the published rule leaves.
    xi1, xi2 : float
        The slant of the envelope, and its width as a fraction of the neighbourhood.
    rise : float or None
        A spike must rise or fall by half its height within this many seconds. None melts slow waves too.
    spread : float, optional
        The robust SD in the signal's unit. By default it is that of the whole channel. To melt a short part
        as the whole recording would be melted, give the whole recording's `Melting.spreads` value.
    unit : str, optional
        The unit of an array, such as "uV" or "mV". Voltages are converted to µV.
    exclude : DataFrame, mne.Annotations, "auto" or "bad", optional
        Spans to leave out, with `onset` and `duration` in seconds. "bad" takes the recording's BAD
        annotations, and "auto" adds what `tflab.find_artifacts` finds. They are treated as gaps.

    Returns
    -------
    Melting
        The `melted` signal, the `spikes` that were taken off, and their `events`.

    References
    ----------
    Zalay et al. (2009). A wavelet packet-based algorithm for the extraction of neural rhythms. Annals of
    Biomedical Engineering.

    Examples
    --------
    >>> x = np.sin(np.arange(1000) / 10)
    >>> x[500] = 40
    >>> melt_spikes(x, 1000).events["peak_time"].tolist()
    [0.5]
    """
    usual = "published" if is_published(preset) else "robust"
    melter = Melter(rule or usual, threshold, epsilon, polarity, level, eta, xi1, xi2, rise, spread)
    signal = check_signal(x, fs, unit=unit, exclude=exclude, min_samples=3)
    size = 16 * math.prod(signal.recording.shape)
    checks.fits_in_memory(size, "The melted signal", "Take part of the recording with .pick() or .crop().")
    whole, _ = melt_traces(signal, melter, 3)
    return dataclasses.replace(whole, melted=signal.shaped(whole.melted), spikes=signal.shaped(whole.spikes))
