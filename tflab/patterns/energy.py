"""One channel's energy trace, from which events follow at once for any thresholds and smoothing."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tflab import intervals
from tflab._core import checks
from tflab._core.cached import cached_property
from tflab._core.figures import draw
from tflab._core.result import Result
from tflab._core.types import Array, EventsLike, Figure, SignalLike
from tflab.events import events_from_spans
from tflab.patterns._filter import runs_of, select, smooth
from tflab.patterns.model import Limit, Rule


@dataclass(frozen=True, eq=False, repr=False)
class PatternEnergy(Result):
    """One channel's energy in a detector's wavelets, with the rule that turns it into events.

    Attributes
    ----------
    unsmoothed : numpy.ndarray
        The energy at each sample (the paper's equation 4), with NaN in gaps.
    fs : float
        The sampling rate in Hz.
    rule : Rule
        The smoothing and the thresholds.
    channel : str
        The channel's name.
    breaks : numpy.ndarray
        The samples at which the recording is interrupted.
    excluded : numpy.ndarray, shape (n, 2)
        The start and stop of each excluded span, in seconds. No event touches one.
    """

    unsmoothed: Array
    fs: float
    rule: Rule
    channel: str
    breaks: Array
    excluded: Array = field(default_factory=lambda: np.empty((0, 2)))

    @property
    def times(self) -> Array:
        """The time of each sample in seconds."""
        return np.arange(len(self.unsmoothed)) / self.fs

    @cached_property
    def values(self) -> Array:
        """The smoothed energy (equation 5), to which the thresholds apply."""
        values = smooth(self.unsmoothed, self.breaks, self.fs, self.rule)
        values.flags.writeable = False
        return values

    @cached_property
    def events(self) -> pd.DataFrame:
        """The events under `rule`, with the columns that `PatternDetector.detect` gives."""
        return self._frame(select(self._runs, self.fs, self.rule))

    @cached_property
    def rejected(self) -> pd.DataFrame:
        """The stretches that `upper`, `max_duration` and `guard` take out."""
        rule = self.rule
        if not rule.whole_events and rule.upper < np.inf:
            return self._frame(runs_of(self.values, self.breaks, Rule(rule.upper)))
        runs = select(self._runs, self.fs, rule.adjust(upper=None, max_duration=None))
        return self._frame(runs[~np.isin(runs[:, 0] / self.fs, self.events["onset"])])

    @cached_property
    def _runs(self) -> Array:
        return runs_of(self.values, self.breaks, self.rule)

    @checks.known_options
    def adjust(
        self,
        *,
        lower: float | None = None,
        upper: Limit = "keep",
        smoothing: float | None = None,
        passes: int | None = None,
        edge: float | None = None,
        min_duration: float | None = None,
        guard: float | None = None,
        max_duration: Limit = "keep",
        whole_events: bool | None = None,
    ) -> "PatternEnergy":
        """Try another rule on the same trace. This is quick, because no wavelet is applied again.

        Parameters
        ----------
        lower, smoothing, passes, edge, min_duration, guard, whole_events : optional
            New values of these fields of `Rule`. A field that you leave out stays as it is.
        upper, max_duration : float or None, optional
            New limits. None removes the limit.

        Returns
        -------
        PatternEnergy
            The trace with the changed rule, and so with other `events`.
        """
        other = replace(
            self,
            rule=self.rule._changed(
                lower, upper, smoothing, passes, edge, min_duration, guard, max_duration, whole_events
            ),
        )
        if (other.rule.smoothing, other.rule.passes) == (self.rule.smoothing, self.rule.passes):
            vars(other)["values"] = self.values
        return other

    def to_dataframe(self) -> pd.DataFrame:
        """Give the trace as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each sample, with its `time` in seconds, and the `unsmoothed` and the smoothed
            `energy`.
        """
        return pd.DataFrame({"time": self.times, "unsmoothed": self.unsmoothed, "energy": self.values})

    def plot(
        self,
        x: SignalLike | None = None,
        *,
        marks: EventsLike | None = None,
        start: float = 0.0,
        stop: float | None = None,
    ) -> Figure:
        """Draw the trace with its thresholds and events.

        Parameters
        ----------
        x : array or Recording, optional
            The signal that the energy came from, to draw above it.
        marks : pandas.DataFrame, optional
            Marks to draw beside the events.
        start, stop : float, optional
            The span to draw, in seconds. By default, all.

        Returns
        -------
        Figure
            A HoloViews figure.
        """
        return draw("patterns.pattern_energy", self, x, marks=marks, start=start, stop=stop)

    def _frame(self, runs: Array) -> pd.DataFrame:
        return as_frame(runs, self.fs, self.channel, self.excluded)

    def _summary(self) -> dict[str, str]:
        return {
            "Channel": self.channel,
            "Duration": f"{len(self.unsmoothed) / self.fs:g} s",
            "Events": str(len(self.events)),
        }


def as_frame(runs: Array, fs: float, channel: str, excluded: Array) -> pd.DataFrame:
    """The runs that touch no excluded span, as an event frame."""
    runs = runs[intervals.covered(excluded, runs[:, :2] / fs) == 0]
    return events_from_spans(runs[:, :2] / fs, channel, peak=runs[:, 2], peak_energy=runs[:, 2])
