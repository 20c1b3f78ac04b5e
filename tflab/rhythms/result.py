"""The result of rhythm extraction."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from tflab._core import checks
from tflab._core.cached import cached_property
from tflab._core.figures import draw
from tflab._core.result import Result, listing
from tflab._core.types import Array, Figure, Parameters
from tflab._cropping import cropped_events
from tflab.alignment import own_events
from tflab.channels import find_channels
from tflab.errors import InputError
from tflab.events import event_frame
from tflab.recording import Recording
from tflab.rhythms._channel import ChannelRhythms
from tflab.rhythms.assembly import Rhythm, assemble
from tflab.rhythms.melting import Melting

_COLUMNS = {
    "channel": str,
    "frequency": float,
    "band": str,
    "low": float,
    "high": float,
    "power": float,
    "share": float,
    "kind": str,
    "label": str,
    "fundamental": float,
    "n_episodes": int,
    "time_share": float,
}
_SPIKE_TIMES = ("peak", "peak_time")
_EPISODE_MEASURES = ("rhythm_frequency", "peak_time", "frequency", "amplitude", "excess")


@dataclass(frozen=True, eq=False, repr=False)
class Extraction(Result):
    """The result of `tflab.extract_rhythms`. `rhythmic + residual + spikes` is the input.

    Attributes
    ----------
    rhythmic, residual, spikes : numpy.ndarray
        The three parts, shaped like the input. The mean stays in the residual. Gaps are NaN.
    nodes : pandas.DataFrame
        A row for each node of each tree. `channel`, `onset` and `duration` give the window, and `tree` the
        number of the band. `level`, `position`, `low` and `high` (Hz) place the node. `lambda` is its λ, NaN
        with under three peaks. `power` is its mean square, and `share` is that over the root's. `threshold`
        is the λ under which it is rhythmic. With "auto", `excess` is its power over the background's. `leaf`
        says whether it ends its branch, and `pruned` whether it is rhythmic.
    fs : float
        The sampling rate in Hz.
    channels, units : list of str
        Each channel's name and unit.
    parameters : dict
        The options that were used.
    """

    rhythmic: Array
    residual: Array
    spikes: Array
    nodes: pd.DataFrame
    fs: float
    channels: list[str]
    units: list[str]
    parameters: Parameters
    _sources: list[ChannelRhythms]
    _melting: Melting
    _whole: "Extraction | None" = None  # that of which this is a part
    _first: int = 0  # the sample of the whole at which this part begins

    @property
    def _recording(self) -> Recording:
        last = self._first + self.rhythmic.shape[-1]
        whole = self._melting._recording
        return whole if self._whole is None else whole.crop(self._first / self.fs, last / self.fs)

    @property
    def spike_events(self) -> pd.DataFrame:
        """A row for each melted spike, as in `Melting.events`."""
        events = self._melting.events
        if self._whole is None:
            return events
        return cropped_events(events, self._first / self.fs, self._recording, *_SPIKE_TIMES)

    @property
    def signal(self) -> Array:
        """The input."""
        return self.rhythmic + self.residual + self.spikes

    @property
    def times(self) -> Array:
        """The time of each sample in seconds."""
        return np.arange(self.rhythmic.shape[-1]) / self.fs

    @cached_property
    def rhythms(self) -> list[Rhythm]:
        """Each channel's rhythms, strongest first."""
        if self._whole is not None:
            return [
                replace(rhythm, _whole=rhythm, _recording=self._recording, _first=self._first)
                for rhythm in self._whole.rhythms
            ]
        recording, residuals = self._recording, np.atleast_2d(self.residual)
        return [
            rhythm
            for source, name, residual in zip(self._sources, self.channels, residuals, strict=True)
            for rhythm in assemble(source, name, recording, residual)
        ]

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """An event for each stretch in which a rhythm rises clearly above the background, in order of time.

        Beside `onset`, `duration` and `channel`, `label` and `rhythm_frequency` (Hz) name the rhythm.
        `peak_time` is when the episode is strongest, in seconds. At that time, `frequency` is its own
        frequency in Hz, `amplitude` its size from peak to peak in the signal's unit, and `excess` its power
        over the background's. The filter that measures them lowers an episode of under about 15 cycles.
        """
        empty = event_frame(label="", **dict.fromkeys(_EPISODE_MEASURES, 0.0))
        frame = pd.concat([empty, *(rhythm.episodes for rhythm in self.rhythms)])
        frame = frame.sort_values("onset", kind="stable", ignore_index=True)
        return own_events(frame, self._recording)

    def crop(self, start: float = 0.0, stop: float | None = None) -> "Extraction":
        """Take a span of the result, with the thresholds of the whole signal.

        Parameters
        ----------
        start, stop : float, optional
            The span in seconds. By default it runs to the end.

        Returns
        -------
        Extraction
            Its time counts from `start`. It has the episodes and spikes that begin in the span, and the
            trees that reach into it. A rhythm keeps the frequency and the power that it has in the whole.
        """
        part, first = self._recording.crop(start, stop), round(start * self.fs)
        span = slice(first, first + part.n_samples)
        nodes = self.nodes.assign(onset=self.nodes["onset"] - first / self.fs)
        reaches = (nodes["onset"] < part.duration) & (nodes["onset"] + nodes["duration"] > 0)
        return replace(
            self,
            rhythmic=self.rhythmic[..., span],
            residual=self.residual[..., span],
            spikes=self.spikes[..., span],
            nodes=nodes[reaches].reset_index(drop=True),
            _whole=self._whole or self,
            _first=self._first + first,
        )

    def summary(self) -> pd.DataFrame:
        """List the rhythms.

        Returns
        -------
        pandas.DataFrame
            A row for each of `rhythms`. `frequency` is its peak, and `low` and `high` are the ends of its
            band, in Hz. `band` is the EEG band of the peak. `power` is its mean square, and `share` is that
            over the channel's variance without spikes. `kind` is "rhythm", "harmonic" or "mains", and
            `label` is the name to show. `fundamental` is the frequency in Hz that a harmonic follows.
            `n_episodes` counts its episodes, and `time_share` is the fraction of the time that they cover.
        """
        rows = [[getattr(rhythm, name) for name in _COLUMNS] for rhythm in self.rhythms]
        return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)

    def to_dataframe(self) -> pd.DataFrame:
        """Give the rhythms as a table.

        Returns
        -------
        pandas.DataFrame
            The same table as `summary`.
        """
        return self.summary()

    def plot(
        self,
        kind: Literal["parts", "episodes", "tree"] = "parts",
        *,
        channel: str | None = None,
        start: float = 0.0,
        stop: float | None = None,
    ) -> Figure:
        """Draw one channel of the extraction.

        Parameters
        ----------
        kind : {"parts", "episodes", "tree"}
            "parts" shows the signal and its parts, each beside its scalogram. "episodes" shows when each
            rhythm occurs. "tree" shows the packet tree of the window nearest to `start`.
        channel : str, optional
            The channel to show. By default it is the first.
        start, stop : float, optional
            The span to show, in seconds. By default it is the whole channel.

        Returns
        -------
        holoviews.Layout or holoviews.Overlay
            The figure.
        """
        name = self.channels[0] if channel is None else channel
        if checks.choice("kind", kind, ("parts", "episodes", "tree")) == "tree":
            return draw("rhythms.rhythm_tree", self, channel=name, time=start)
        return draw(f"rhythms.rhythm_{kind}", self, channel=name, start=start, stop=stop)

    def row(self, channel: str | None = None) -> int:
        """Find a channel's position in `channels`.

        Parameters
        ----------
        channel : str, optional
            The channel's name. It may be left out if there is only one channel.

        Returns
        -------
        int
            The channel's row in the three parts.
        """
        if channel is None and len(self.channels) > 1:
            raise InputError(f"Choose one channel with channel=: {listing(self.channels)}.")
        return 0 if channel is None else find_channels(self.channels, [channel])[0]

    def parts(self, channel: str | None = None) -> dict[str, Array]:
        """Give one channel's signal and its three parts.

        Parameters
        ----------
        channel : str, optional
            The channel's name. It may be left out if there is only one channel.

        Returns
        -------
        dict of str to numpy.ndarray
            The samples of "signal", "spikes", "rhythmic" and "residual".
        """
        row = self.row(channel)
        parts = {name: np.atleast_2d(getattr(self, name))[row] for name in ("spikes", "rhythmic", "residual")}
        return {"signal": parts["rhythmic"] + parts["residual"] + parts["spikes"], **parts}

    def _summary(self) -> dict[str, str]:
        peaks = [f"{rhythm.frequency:.3g} Hz ({rhythm.label})" for rhythm in self.rhythms]
        return {
            "Channels": listing(self.channels),
            "Duration": f"{self.rhythmic.shape[-1] / self.fs:g} s",
            "θλ": str(self.parameters["theta_lambda"]),
            "βP": f"{self.parameters['beta_p']:g}",
            "Nodes": f"{len(self.nodes)}, {self.nodes['pruned'].sum()} pruned",
            "Spikes": str(len(self.spike_events)),
            "Rhythms": listing(peaks) or "none",
        }
