"""One channel as it stands: its detections and a file's marks, under the reviewer's verdicts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tflab import intervals
from tflab._support import Array, cached_property
from tflab.events import events_from_spans
from tflab.metrics import Agreement, event_agreement, match_events
from tflab_widgets._review.edits import (
    ACCEPTED,
    ARTIFACT,
    DETECTED,
    MARKS,
    REVIEWED,
    UNREVIEWED,
    Event,
    Work,
    events_at,
    spans_of,
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """All arrays are (start, stop) rows in seconds. `marked` is the time that the file's `marks` cover."""

    channel: str
    label: str
    work: Work
    found: Array
    searched: Array
    marks: Array
    marked: Array

    @cached_property
    def _rows(self) -> list[Event]:
        return [row for row in self.work.rows if row.channel in (self.channel, "")]

    @cached_property
    def artifacts(self) -> list[Event]:
        return [row for row in self._rows if row.label == ARTIFACT]

    @cached_property
    def reviewed(self) -> Array:
        return spans_of(row for row in self._rows if row.label == REVIEWED)

    @cached_property
    def decided(self) -> list[Event]:
        return [row for row in self._rows if row.is_event and row.verdict != UNREVIEWED]

    @cached_property
    def _detections(self) -> list[Event]:
        if self.channel in self.work.loaded:
            return [row for row in self._rows if row.verdict == UNREVIEWED]
        return events_at(self.found, self.channel, self.label, DETECTED, UNREVIEWED)

    @cached_property
    def unreviewed(self) -> list[Event]:
        return self._without_verdict(self._detections, DETECTED)

    @cached_property
    def events(self) -> list[Event]:
        """The channel's rows in the table, without the spans."""
        return sorted([*self.decided, *self.unreviewed])

    @cached_property
    def open_marks(self) -> list[Event]:
        """The file's marks that no verdict has settled."""
        return self._without_verdict(
            events_at(self.marks, self.channel, self.label, MARKS, UNREVIEWED), MARKS
        )

    def _without_verdict(self, events: list[Event], origin: str) -> list[Event]:
        """Those that no artifact or verdict covers.

        To reject a mark says nothing of a detection that only touches it, nor the other way round.
        """
        spans = spans_of(events)
        covering = [row for row in self.decided if row.verdict == ACCEPTED or row.origin == origin]
        covered = intervals.overlapping_pairs(spans, spans_of([*covering, *self.artifacts]))[0]
        settled = {*covered.tolist(), *_paired(spans, spans_of(self.decided))[0]}
        return [event for index, event in enumerate(events) if index not in settled]

    @cached_property
    def scored(self) -> Array:
        """The time in which `reference` is complete."""
        covered = intervals.intersect(np.vstack([self.marked, self.reviewed]), self.searched)
        return intervals.subtract(covered, spans_of(self.artifacts))

    @cached_property
    def reference(self) -> Array:
        """The reviewer's own marks: the accepted events, and the file's marks that were left alone."""
        accepted = [row for row in self.decided if row.verdict == ACCEPTED]
        return intervals.merge(spans_of([*accepted, *self.open_marks]))

    @cached_property
    def agreement(self) -> Agreement:
        """The detector against `reference`, in the `scored` time."""
        found = spans_of(self._detections)
        if self.channel in self.work.loaded:  # a table holds a detection with a verdict only once
            decided = spans_of(row for row in self.decided if row.origin == DETECTED)
            found = np.vstack([found, decided[intervals.covered(found, decided) == 0]])
        return event_agreement(
            events_from_spans(found), events_from_spans(self.reference), scored=self.scored
        )

    @cached_property
    def disagreements(self) -> list[Event]:
        """The detections with no mark and the marks with no detection, that have no verdict yet."""
        detections, marks = self.unreviewed, self.open_marks
        hits, found = _paired(spans_of(detections), spans_of(marks))
        alone = [event for index, event in enumerate(detections) if index not in hits]
        alone += [mark for index, mark in enumerate(marks) if index not in found]
        return sorted(centred_in(alone, intervals.intersect(self.marked, self.scored)))


def centred_in(events: Sequence[Event], spans: Array) -> list[Event]:
    is_inside = intervals.contains(spans, [event.centre for event in events])
    return [event for event, inside in zip(events, is_inside, strict=True) if inside]


def _paired(first: Array, second: Array) -> tuple[set[int], set[int]]:
    """The rows of each that have a partner in the other, by the rule of the reports."""
    if not len(first) or not len(second):
        return set(), set()
    pairs = match_events(events_from_spans(first), events_from_spans(second))
    return set(pairs["detected"].tolist()), set(pairs["reference"].tolist())
