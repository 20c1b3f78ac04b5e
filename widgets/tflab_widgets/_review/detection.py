"""What is slow in a review: detecting on a whole channel, fitting, and the Wigner map of a page."""

from dataclasses import dataclass, field, replace
from typing import Literal, cast, get_args

import numpy as np
import pandas as pd

import tflab
from tflab import intervals
from tflab._support import Array, Parameters, RepeatedSearch, cached_property, checks
from tflab.alignment import Exclude, excluded_marks, excluded_spans, own_events
from tflab.errors import InputError, collect_notices, notify
from tflab.events import event_spans, events_from_spans
from tflab.patterns import BandEnergyDetector, PatternDetector
from tflab.sleep.spindles import THRESHOLD
from tflab_widgets._review.comparison import Comparison
from tflab_widgets._review.edits import frame_of
from tflab_widgets.models.base import explain

Method = Literal["spindles", "patterns"]

_MAP_DEPTH = 35.0  # dB
_MAP_SHAPE = (90, 500)
_MAP_MARGIN = 2.0  # seconds on each side of the page, so that an event at its edge is whole
_MAP_SAMPLES = 2**15  # the most that are decomposed for one page


def checked_method(name: str) -> Method:
    return cast(Method, checks.choice("method", name, get_args(Method)))


@dataclass(frozen=True)
class Criteria:
    """The sliders. `threshold` and `frequency` are for spindles, and `factor` is for the pattern detector."""

    method: Method = "spindles"
    threshold: float = THRESHOLD
    frequency: tuple[float, float] = (11.0, 16.0)
    detector: PatternDetector | BandEnergyDetector | None = None
    factor: float = 1.0

    @property
    def label(self) -> str:
        return "spindle" if self.method == "spindles" else "pattern"

    @property
    def spindle_options(self) -> Parameters:
        return {"threshold": self.threshold, "frequency": self.frequency}

    @property
    def adjusted_detector(self) -> PatternDetector | BandEnergyDetector | None:
        if self.detector is None or self.factor == 1:
            return self.detector
        rule = self.detector.rule_
        return self.detector.adjust(lower=min(rule.lower * self.factor, 0.99 * rule.upper))


@dataclass(frozen=True, eq=False)
class Detection:
    """What `criteria` found in one channel, and the time that was searched."""

    criteria: Criteria
    found: Array
    searched: Array
    notices: list[str]


@dataclass(frozen=True, eq=False)
class Signal:
    """A prepared recording with its stages, and the spans to leave out."""

    recording: tflab.Recording
    hypnogram: tflab.Hypnogram | None
    exclude: Exclude
    unit: str | None
    _last_search: dict[str, tuple[RepeatedSearch, list[str]]] = field(default_factory=dict, init=False)

    @cached_property
    def excluded(self) -> pd.DataFrame | None:
        """The spans to leave out, with "auto" settled once for all channels."""
        if self.exclude is None:
            return None
        return excluded_marks(self.exclude, self.recording, hypnogram=self.hypnogram)

    def detect(self, name: str, criteria: Criteria) -> Detection:
        """Detect in a whole channel. If the method refuses it, a notice says why."""
        found, searched = np.empty((0, 2)), np.array([[0, self.recording.duration]])
        with collect_notices() as notices:
            try:
                searched = self._searched(name, criteria.method)
                found = event_spans(self._events(name, criteria))
            except Exception as error:  # events can still be marked by hand, whatever failed
                notices.append(f"Nothing was detected in {name}. {explain(error)}")
        return Detection(criteria, found, searched, notices)

    def _events(self, name: str, criteria: Criteria) -> pd.DataFrame:
        if criteria.method == "spindles":
            return self._search_in(name).detect(**criteria.spindle_options)
        if detector := criteria.adjusted_detector:
            return detector.detect(self.recording.pick(name), exclude=self._excluded_in(name))
        return events_from_spans([])

    def _search_in(self, name: str) -> RepeatedSearch:
        """The last channel's search is kept, with its notices, so that a slider's step is quick."""
        if (kept := self._last_search.get(name)) is None:
            channel, exclude = self.recording.pick(name), self._excluded_in(name)
            with collect_notices() as notices:
                search = RepeatedSearch(channel, hypnogram=self.hypnogram, exclude=exclude, unit=self.unit)
            self._last_search.clear()
            kept = self._last_search[name] = search, notices
        for notice in kept[1]:
            notify(notice)
        return kept[0]

    def _excluded_in(self, name: str) -> pd.DataFrame | None:
        if self.excluded is None:
            return None
        spans = excluded_spans(self.excluded, self.recording)[name]
        return own_events(events_from_spans(spans), self.recording)

    def _searched(self, name: str, method: Method) -> Array:
        left_out = [np.empty((0, 2))]
        if (excluded := self._excluded_in(name)) is not None:
            left_out.append(event_spans(excluded))
        if method == "spindles" and self.hypnogram is not None:
            left_out.append(self.hypnogram.spans("W"))
        return intervals.complement(np.vstack(left_out), 0, self.recording.duration)

    def fit(self, comparison: Comparison, criteria: Criteria) -> tuple[Criteria, str]:
        """The criteria that best find the reviewer's marks in one channel, and a sentence about them."""
        if not (seconds := intervals.total(comparison.scored)):
            raise InputError(
                f"No time of {comparison.channel} is reviewed yet. A page counts once each of its events has "
                "a verdict, or when you press f."
            )
        channel = self.recording.pick(comparison.channel)
        marks = comparison.reference[intervals.contains(comparison.scored, comparison.reference.mean(axis=1))]
        table = own_events(events_from_spans(marks), channel)
        left_out = [
            self._excluded_in(comparison.channel),
            own_events(frame_of(comparison.artifacts), channel),
        ]
        exclude = excluded_marks(left_out, channel)
        source = f"Fitted to {len(marks)} marks in {seconds / 60:.1f} min of {comparison.channel}."
        if criteria.method == "patterns":
            detector = PatternDetector().fit(channel, table, scored=comparison.scored, exclude=exclude)
            return replace(criteria, detector=detector, factor=1.0), f"{source} F1 on them flatters the fit."
        fit = tflab.sleep.fit_criteria(
            channel,
            marks=table,
            scored=comparison.scored,
            hypnogram=self.hypnogram,
            exclude=exclude,
            unit=self.unit,
        )
        return replace(criteria, **fit.options), (
            f"{source} Cross-validated F1: {fit.cross_validated.f1:.2f}; with the defaults: "
            f"{fit.default.f1:.2f}."
        )

    def wigner(self, name: str, start: float, stop: float, top: float) -> Array:
        """The Wigner map of a page from 0 to `top` Hz, as levels from 0 to 255 over its highest 35 dB."""
        channel = self.recording.pick(name)
        rate = min(channel.fs, 100 * top / 30)
        if (stop - start) * rate > _MAP_SAMPLES:
            raise InputError(f"The Wigner map needs a page of at most {_MAP_SAMPLES / rate:.3g} s.")
        part = tflab.resample(channel, rate).crop(max(0.0, start - _MAP_MARGIN), stop + _MAP_MARGIN)
        first = part.offset - channel.offset
        with collect_notices():  # such as that of a flat page, whose map is simply empty
            book = tflab.matching_pursuit(part, n_iter=max(100, round(part.n_samples / 20)))
        density = book.wigner(
            start=max(0.0, start - first), stop=stop - first, frequency=(0, top), shape=_MAP_SHAPE
        ).density
        share = np.nan_to_num(density / (np.nanmax(density) or 1.0)).clip(10 ** (-_MAP_DEPTH / 10), 1)
        return np.rint(255 * (1 + 10 * np.log10(share) / _MAP_DEPTH)).astype(np.uint8)
