"""A rhythm, with its name, its series and its episodes."""

import bisect
import math
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from tflab._core.cached import cached_property
from tflab._core.figures import draw
from tflab._core.result import Result
from tflab._core.types import Array, Figure
from tflab._cropping import cropped_events
from tflab.alignment import own_events
from tflab.events import event_frame
from tflab.recording import Recording
from tflab.rhythms._channel import ChannelRhythms
from tflab.rhythms._pieces import Group
from tflab.rhythms._windows import silence

BAND_EDGES = (0.5, 3.5, 7.5, 12.5, 25.0, 80.0)
_BAND_NAMES = ("slow", "delta", "theta", "alpha", "beta", "gamma", "supergamma")


def band_name(frequency: float) -> str:
    """The EEG band of a frequency in Hz, with the edges of Zalay et al. (2009)."""
    return _BAND_NAMES[bisect.bisect_right(BAND_EDGES, frequency)]


@dataclass(frozen=True, eq=False, repr=False)
class Rhythm(Result):
    """One rhythm of one channel, from `Extraction.rhythms`.

    Attributes
    ----------
    channel : str
        The channel's name.
    frequency : float
        The frequency of the rhythm's peak, in Hz.
    low, high : float
        The band that holds the rhythm, in Hz.
    power : float
        The rhythm's mean square over all the time that was analysed, in the signal's unit squared.
    share : float
        That power as a fraction of the signal's variance without its spikes.
    """

    channel: str
    frequency: float
    low: float
    high: float
    power: float
    share: float
    _group: Group
    _source: ChannelRhythms
    _recording: Recording
    _residual: Array
    _whole: "Rhythm | None" = None  # that of which this is the part in `_recording`
    _first: int = 0  # the sample of the whole at which this part begins

    @property
    def band(self) -> str:
        """The EEG band in which the peak lies: slow, delta, theta, alpha, beta, gamma or supergamma."""
        return band_name(self.frequency)

    @property
    def kind(self) -> Literal["rhythm", "harmonic", "mains"]:
        """Whether this is a rhythm of its own, a harmonic of a slower rhythm, or mains hum."""
        if self._group.is_mains:
            return "mains"
        return "rhythm" if self._group.fundamental is None else "harmonic"

    @property
    def fundamental(self) -> float:
        """For a harmonic, the frequency in Hz of the rhythm that it follows. Otherwise NaN."""
        return (self._group.fundamental or math.nan) * self._source.fs

    @property
    def label(self) -> str:
        """The name to show: the EEG band, "mains", or for example "harmonic of 2.8 Hz"."""
        if self.kind == "harmonic":
            return f"harmonic of {self.fundamental:.3g} Hz"
        return self.band if self.kind == "rhythm" else self.kind

    @cached_property
    def series(self) -> Array:
        """The rhythm at each sample of the channel. A channel's rhythms add up to its rhythmic part."""
        if self._whole is not None:
            return self._whole.series[self._first : self._first + self._recording.n_samples]
        total = silence(self._residual)
        for piece in self._group.pieces:
            piece.add(total)
        total.flags.writeable = False
        return total

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """The stretches in which the rhythm rises above the background, as in `Extraction.episodes`."""
        if self._whole is not None:
            start = self._first / self._source.fs
            return cropped_events(self._whole.episodes, start, self._recording, "peak_time")
        found, fs = self._source.episodes(self._group), self._source.fs
        frame = event_frame(
            found["start"] / fs,
            (found["stop"] - found["start"]) / fs,
            self.channel,
            label=self.label,
            rhythm_frequency=self.frequency,
            peak_time=found["peak"] / fs,
            frequency=found["frequency"] * fs,
            amplitude=2 * found["amplitude"],
            excess=found["excess"],
        )
        return own_events(frame, self._recording)

    @property
    def n_episodes(self) -> int:
        """The number of `episodes`."""
        return len(self.episodes)

    @property
    def time_share(self) -> float:
        """The fraction of the analysed time that the `episodes` cover."""
        count = self._source.n_samples if self._whole is None else self._recording.n_samples
        return min(1.0, float(self.episodes["duration"].sum() * self._source.fs / count))

    def to_dataframe(self) -> pd.DataFrame:
        """Give the rhythm's episodes as a table.

        Returns
        -------
        pandas.DataFrame
            A copy of `episodes`.
        """
        return self.episodes.copy()

    def plot(self, *, start: float = 0.0, stop: float | None = None) -> Figure:
        """Draw the rhythm's series with its episodes shaded.

        Parameters
        ----------
        start, stop : float, optional
            The span to show, in seconds. By default it is the whole channel.

        Returns
        -------
        holoviews.Overlay
            The figure.
        """
        return draw("rhythms.rhythm_series", self, start=start, stop=stop)

    def _summary(self) -> dict[str, str]:
        return {
            "Channel": self.channel,
            "Peak": f"{self.frequency:.3g} Hz ({self.label})",
            "Band": f"{self.low:.3g} to {self.high:.3g} Hz",
            "Share of power": f"{self.share:.1%}",
        }


def assemble(source: ChannelRhythms, channel: str, recording: Recording, residual: Array) -> list[Rhythm]:
    """One channel's rhythms, strongest first."""
    rhythms = []
    for group in source.groups:
        frequency, low, high = (source.fs * value for value in (group.frequency, group.low, group.high))
        power = group.energy / source.n_samples
        share = power / source.variance
        rhythms.append(
            Rhythm(channel, frequency, low, high, power, share, group, source, recording, residual)
        )
    return rhythms
