"""The signal that sleep detectors measure: the EEG channels in µV at 100 Hz, from a recording or a book."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tflab import intervals
from tflab._core.cached import cached_property
from tflab._core.inputs import check_signal, in_microvolts, microvolt_rows
from tflab._core.parallel import parallel_map
from tflab._core.result import listing
from tflab._core.sample_store import SampleStore
from tflab._core.types import Array, SignalLike
from tflab.channels import channel_kind
from tflab.errors import InputError, RateError, collect_notices, notify
from tflab.hypnogram import SLEEP_STAGES, Hypnogram
from tflab.preprocess import resample
from tflab.pursuit.book import Book
from tflab.pursuit.decompose import matching_pursuit
from tflab.recording import Recording
from tflab.units import MICROVOLT, microvolts_per

SLEEP_RATE = 100.0
_SHORTEST = 3.0  # seconds
_SHORTEST_RUN = 8  # samples
_PART = 2**18  # samples that one thread reads at a time
# A stretch is flat if, for so many seconds, each window's SD is under so many µV and this share of the usual.
_FLAT_LENGTH, _FLAT_WINDOW, _FLAT_SWING, _FLAT_SHARE = 30.0, 2.0, 2.0, 0.1
_NOT_EEG = ("eog", "emg", "ecg", "resp", "stim")  # MNE's types of channel
_RESIDUAL_BAND = 25.0  # Hz over which a book's residual is taken to be spread


@dataclass(frozen=True)
class Channel:
    """One channel, loaded. `runs` are the (first, last) samples of its stretches with no gap or break."""

    name: str
    samples: Array
    fs: float
    runs: Array
    missing: float  # the squared amplitude per Hz that a sum of atoms lacks; zero for a recorded signal


@dataclass(frozen=True)
class SleepSignal:
    """The prepared channels. `runs` are in seconds, and a channel that was skipped has none."""

    recording: Recording
    runs: dict[str, Array]
    recorded_fs: float
    missing: dict[str, float] = field(default_factory=dict)
    notices: Sequence[str] = ()  # about gaps and constant channels, which need not be given twice

    def channel(self, name: str) -> Channel:
        recording = self.recording
        samples = recording.fetch([recording.channels.index(name)], 0, recording.n_samples)[0]
        runs = np.ceil(self.runs[name] * recording.fs - 1e-6).astype(int).clip(0, len(samples))
        runs = runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_RUN]
        return Channel(name, samples.astype(np.float32), recording.fs, runs, self.missing.get(name, 0.0))

    @cached_property
    def flat(self) -> dict[str, Array]:
        """Each channel's stretches with no EEG, as from a loose electrode. A notice names them."""
        spans = {name: _flat_spans(self.channel(name)) for name in self.recording.channels}
        if lengths := [
            f"{name} ({intervals.total(own) / 60:.3g} min)" for name, own in spans.items() if len(own)
        ]:
            notify(f"Stretches in which the signal is nearly flat were not searched: {listing(lengths)}.")
        return spans

    def decompose(self, **options: Any) -> Book:
        """Its book, which keeps the signal."""
        with collect_notices() as notices:
            book = matching_pursuit(self.recording, **options)
        for notice in notices:
            if notice not in self.notices:
                notify(notice)
        return book._replace(signal=self.recording, recorded_fs=self.recorded_fs)


def _flat_spans(channel: Channel) -> Array:
    """They would count as time without events, and pull the usual level down."""
    width = round(_FLAT_WINDOW * channel.fs)
    swings = channel.samples[: len(channel.samples) // width * width].reshape(-1, width).std(axis=1)
    if not np.isfinite(swings).any():
        return np.empty((0, 2))
    limit = min(_FLAT_SWING, _FLAT_SHARE * np.nanquantile(swings, 0.8))
    spans = intervals.from_mask(swings < limit) * width / channel.fs
    return np.asarray(spans[spans[:, 1] - spans[:, 0] >= _FLAT_LENGTH])


def eeg_of(x: SignalLike, fs: float | None, unit: str | None) -> Recording:
    """The EEG channels of a method's input, checked and in µV. Little of them is read."""
    recording = check_signal(x, fs, min_duration=_SHORTEST, unit=unit).recording
    raw: Any = x if hasattr(x, "get_channel_types") else None
    types = {} if raw is None else dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    eeg = eeg_names(
        [name for name in recording.channels if types.get(name) not in _NOT_EEG] or recording.channels
    )
    if others := [name for name in recording.channels if name not in eeg]:
        notify(f"Channels that are not EEG were left out: {listing(others)}.")
        recording = recording.pick(eeg)
    return in_microvolts(recording, trusted=microvolts_per(unit or "") == 1).replace(units=MICROVOLT)


def eeg_names(channels: list[str]) -> list[str]:
    return [name for name in channels if channel_kind(name) in ("eeg", "unknown")] or channels


@dataclass(frozen=True)
class _ReadInThreads:
    """A `Source` that reads, filters and resamples a long span in parts, on several threads."""

    recording: Recording
    workers: int | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.recording.shape

    def fetch(self, rows: Sequence[int], start: int, stop: int) -> Array:
        def part(low: int) -> Array:
            return self.recording.fetch(rows, low, min(low + _PART, stop))

        lows = range(start, max(stop, start + 1), _PART)
        return np.hstack(parallel_map(part, lows, workers=self.workers, label="Reading"))


def signal_of_recording(eeg: Recording, hypnogram: Hypnogram | None, workers: int | None) -> SleepSignal:
    """With an aligned `hypnogram`, sleep is cut off from the time before and after it."""
    if hypnogram is not None and len(asleep := hypnogram.spans(SLEEP_STAGES)):
        eeg = eeg.replace(breaks=np.r_[eeg.breaks, np.rint(asleep.ravel()[[0, -1]] * eeg.fs)])
    resampled, runs = resample(eeg, SLEEP_RATE), {}

    def channels() -> Iterator[Array]:
        for trace in check_signal(resampled.replace(_ReadInThreads(resampled, workers)), None).traces(
            min_samples=_SHORTEST_RUN
        ):
            runs[trace.name] = trace.runs / resampled.fs
            yield trace.samples

    with collect_notices() as notices:
        stored = resampled.replace(SampleStore(channels()))
    for notice in notices:
        notify(notice)
    return SleepSignal(stored, runs, eeg.fs, notices=notices)


def signal_of_book(book: Book) -> SleepSignal:
    """The signal that a book keeps, or else the sum of its atoms."""
    runs = {name: book.runs(name) for name in book.channels}
    if book.signal is not None:
        return SleepSignal(book.signal, runs, recorded_rate(book))
    notify(
        "This book does not hold its signal, so events were measured on the sum of its atoms, and their "
        "count can differ from the recording's. Give the recording, or a whole book from decompose_sleep."
    )
    missing = {}

    def at_sleep_rate(samples: Array, name: str) -> Recording:
        breaks = np.rint(runs[name][:, 0] * book.fs)
        return resample(Recording(samples, book.fs, breaks=breaks), SLEEP_RATE)

    def channels() -> Iterator[Array]:
        for name in book.channels:
            own = book.select(channels=name)
            missing[name] = float(np.median(residual_density(own))) if len(own.segments) else 0.0
            yield at_sleep_rate(own.reconstruct(), name).data[0]

    fs = at_sleep_rate(np.zeros(2), book.channels[0]).fs
    summed = Recording(SampleStore(channels()), fs, channels=book.channels, units=MICROVOLT)
    return SleepSignal(summed, runs, recorded_rate(book), missing)


def residual_density(book: Book) -> Array:
    """The residual of each segment of a one-channel book, as squared amplitude per Hz."""
    segments = book.segments.set_index("segment")
    left = book.atoms.groupby("segment")["residual_energy"].last().reindex(segments.index)
    samples = (segments["stop"] - segments["start"]) * book.fs
    return np.asarray(2 * left.fillna(segments["energy"]) / samples / _RESIDUAL_BAND)


def recorded_rate(book: Book) -> float:
    return book.recorded_fs or book.fs


def book_in_microvolts(book: Book, unit: str | None) -> Book:
    """The channels of a book that thresholds in µV apply to."""
    if unit is not None:
        raise InputError("A book keeps the unit that it was made with. Give unit= when decomposing.")
    if book.recorded_fs is not None:
        return book
    if book.fs > 3 * SLEEP_RATE:
        notify(
            f"This book was made at {book.fs:g} Hz, so its atoms are spread thin. "
            "decompose_sleep makes one for sleep."
        )
    rows = microvolt_rows(book.channels, book.units, [_swing(book, name) for name in book.channels])
    return book if len(rows) == len(book.channels) else book.select(channels=[book.channels[r] for r in rows])


def check_rate(fs: float, highest: float) -> None:
    """Refuse a rate that cannot show frequencies up to `highest`."""
    lowest = 2.5 * min(highest, SLEEP_RATE / 2.5)
    if fs < lowest:
        raise RateError(
            f"A rate of {fs:g} Hz is too low to show {highest:g} Hz. This needs at least {lowest:g} Hz."
        )


def _swing(book: Book, channel: str) -> float:
    """The channel's typical RMS, without the offset and drift that the first atoms hold."""
    atoms = book.select(channels=channel, frequency=(0.3, None)).atoms
    if atoms.empty:
        return 0.0
    length = intervals.total(book.runs(channel)) * book.fs / (book.segments["channel"] == channel).sum()
    return float(np.sqrt(atoms.groupby("segment")["energy"].sum().quantile(0.9) / length))
