"""What every sleep detector starts from: the signal or book, its stages, and the spans to leave out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from tflab import intervals
from tflab._core.cached import cached_property
from tflab._core.parallel import parallel_map
from tflab._core.types import Array, HypnogramLike, PathLike, SignalLike
from tflab.alignment import Exclude, aligned_hypnogram, excluded_spans, own_events
from tflab.errors import InputError
from tflab.events import event_spans
from tflab.hypnogram import STAGES, Hypnogram, expand_stages
from tflab.pursuit.book import Book
from tflab.recording import Recording
from tflab.sleep import _signal
from tflab.sleep._memo import Memo
from tflab.sleep._signal import Channel, SleepSignal

Value = TypeVar("Value")

SPINDLE_STAGES = ("N2", "N3", "NREM")


@dataclass(frozen=True)
class Context:
    """The signal is prepared, and the book made, only when they are first needed."""

    source: Recording | Book
    hypnogram: Hypnogram | None
    excluded: dict[str, Array]  # spans by channel
    stages: tuple[str, ...]  # those whose events are kept
    workers: int | None
    checkpoint: PathLike | None
    memo: Memo = field(default_factory=Memo)

    @cached_property
    def signal(self) -> SleepSignal:
        if isinstance(self.source, Book):
            return _signal.signal_of_book(self.source)
        return _signal.signal_of_recording(self.source, self.hypnogram, self.workers)

    @cached_property
    def book(self) -> Book:
        if isinstance(self.source, Book):
            return self.source
        return self.signal.decompose(workers=self.workers, checkpoint=self.checkpoint)

    @property
    def has_book(self) -> bool:
        return isinstance(self.source, Book) or "book" in vars(self)

    @property
    def timed(self) -> Recording | Book:
        """What has the rate and the length of the book, without making one."""
        return self.source if isinstance(self.source, Book) else self.signal.recording

    @property
    def channels(self) -> list[str]:
        return self.source.channels

    def for_each_channel(self, work: Callable[[Channel], Value], label: str) -> list[Value]:
        signal = self.signal
        _ = signal.flat  # found now, since a notice from another thread would be lost

        def of_name(name: str) -> Value:
            return work(self.memo.value(("samples", name), lambda: signal.channel(name)))

        return parallel_map(of_name, self.channels, workers=self.workers, label=label)

    def usable(self, channel: str, stages: Sequence[str] | None = None) -> Array:
        """The spans of a channel that hold EEG and are not excluded, in the kept stages or `stages`."""
        spans = intervals.subtract(
            self.signal.runs[channel], np.r_[self.excluded[channel], self.signal.flat[channel]]
        )
        wanted = self.stages if stages is None else stages
        if self.hypnogram is None:
            return spans if "unscored" in wanted else spans[:0]
        others = [stage for stage in STAGES if stage not in wanted]
        if "unscored" in wanted:
            return intervals.subtract(spans, self.hypnogram.spans(others)) if others else spans
        return intervals.intersect(spans, self.hypnogram.spans(wanted))

    def background_spans(self, channel: str) -> Array:
        """Where a channel's usual level is measured: in N2 and N3, or everywhere if it has neither."""
        spans = self.usable(channel, SPINDLE_STAGES)
        return spans if len(spans) else self.usable(channel, STAGES)

    def in_stages(self, stages: tuple[str, ...]) -> "Context":
        """The same input with other stages kept. The signal is not prepared again."""
        other = replace(self, stages=stages)
        vars(other)["signal"] = self.signal
        return other

    def without(self, marks: pd.DataFrame) -> "Context":
        """The same input, with more spans excluded. The `marks` are aligned."""
        more = excluded_spans(own_events(marks, self.source), self.source)
        both = {name: intervals.merge(np.r_[own, more[name]]) for name, own in self.excluded.items()}
        return replace(self, excluded=both)

    def stage_at(self, times: Array) -> Array:
        return np.full(len(times), "unscored") if self.hypnogram is None else self.hypnogram.stage_at(times)

    def keeps(self, channel: str, spans: Array, times: Array) -> Array:
        """Which of a channel's events lie in a kept stage at their `times`, and touch no excluded span."""
        excluded = self.excluded[channel]
        is_clear = (intervals.covered(excluded, spans) == 0) & ~intervals.contains(excluded, spans[:, 0])
        return np.asarray(is_clear & np.isin(self.stage_at(times), self.stages))

    def kept(self, events: pd.DataFrame) -> pd.DataFrame:
        """The events that it `keeps`, with their stages."""
        keep, spans, times = np.zeros(len(events), dtype=bool), event_spans(events), events["time"].to_numpy()
        for channel, rows in events.groupby("channel").indices.items():
            keep[rows] = self.keeps(str(channel), spans[rows], times[rows])
        stages = pd.Series(self.stage_at(times[keep]), dtype=object).astype(str)
        return own_events(events[keep].reset_index(drop=True).assign(stage=stages), self.source)


def context_of(
    x: SignalLike | Book,
    fs: float | None,
    highest: float,
    *,
    hypnogram: HypnogramLike | None,
    exclude: Exclude,
    stages: str | Sequence[str] | None,
    unit: str | None,
    workers: int | None,
    checkpoint: PathLike | None = None,
) -> Context:
    """Check a detector's input, which must be able to show frequencies up to `highest`."""
    if stages is not None and hypnogram is None:
        raise InputError("Choosing stages needs a hypnogram.")
    kept = STAGES[1:] if stages is None else expand_stages(stages)
    source: Recording | Book
    if isinstance(x, Book):
        _signal.check_rate(_signal.recorded_rate(x), highest)
        source = _signal.book_in_microvolts(x, unit)
    else:
        source = _signal.eeg_of(x, fs, unit)
        _signal.check_rate(source.fs, highest)
    scoring = None if hypnogram is None else aligned_hypnogram(hypnogram, source)
    excluded = excluded_spans(exclude, source, hypnogram=scoring)
    return Context(source, scoring, excluded, kept, workers, checkpoint)
