"""The result of a time-frequency transform."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from tflab import intervals
from tflab._core import checks
from tflab._core.cached import cached_property
from tflab._core.figures import draw
from tflab._core.result import Result, listing
from tflab._core.types import Array, Figure
from tflab.channels import find_channels
from tflab.errors import InputError
from tflab.transforms._inverse import overlap_add
from tflab.transforms.wavelets import Wavelet, cone_periods, synthesis_weights


def squared(values: Array) -> Array:
    """Power, of coefficients or of values that are power already."""
    return values.real**2 + values.imag**2 if np.iscomplexobj(values) else values


def mean_where(values: Array, weights: Array) -> Array:
    """The weighted mean along the last axis, leaving out NaN. It is NaN where nothing is left."""
    weights = np.where(np.isfinite(values), weights, 0.0)
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(values) * weights).sum(axis=-1) / weights.sum(axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class Scalogram(Result):
    """A signal over frequency and time: the result of `cwt`, `stft`, `mesaclip` or `synchrosqueeze`.

    A sine of amplitude 1 has amplitude 1. Arrays are (freqs, times) for a 1-D signal, and (channels, freqs,
    times) otherwise. Gaps hold NaN.

    Attributes
    ----------
    values : array
        The complex coefficients, or their mean power if the transform was averaged.
    freqs : array
        The frequency of each row, in Hz.
    fs : float
        The sampling rate of the signal, in Hz.
    n_samples : int
        The length of the signal.
    step : int
        The number of samples from one column to the next.
    channels, units : list of str
        The name and the unit of each channel.
    runs : list of array
        For each channel, the (start, stop) samples of the stretches that were transformed.
    wavelet : Morse, Morlet or None
        The wavelet. It is None for an STFT.
    window : array or None
        The taper of an STFT.
    k : float or None
        The `k` of `mesaclip`, in cycles.
    two_sided : bool
        Whether `mesaclip` took the spikes to swing both ways.
    squeezed : bool
        Whether the transform was synchrosqueezed.
    """

    values: Array
    freqs: Array
    fs: float
    n_samples: int
    step: int
    channels: list[str]
    units: list[str]
    runs: list[Array]
    wavelet: Wavelet | None = None
    window: Array | None = None
    k: float | None = None
    two_sided: bool = False
    squeezed: bool = False

    @property
    def averaged(self) -> bool:
        """Whether only the mean power of each column was kept."""
        return not np.iscomplexobj(self.values)

    @property
    def method(self) -> str:
        """The transform in a few words."""
        name = "STFT" if self.wavelet is None else "CWT" if self.k is None else f"Mesaclip, k = {self.k:g}"
        if self.two_sided:
            name += ", two-sided"
        return f"{name}, synchrosqueezed" if self.squeezed else name

    @property
    def coefs(self) -> Array:
        """The complex coefficients."""
        if self.averaged:
            raise InputError("This transform kept only its power. Compute it without average= to keep phase.")
        return self.values

    @property
    def power(self) -> Array:
        """The squared amplitude. It is not a density: a sine of amplitude 1 has power 1 at any frequency."""
        return squared(self.values)

    @property
    def amplitude(self) -> Array:
        """The amplitude in the signal's unit: its root mean square if the transform was averaged."""
        return np.sqrt(self.values) if self.averaged else np.abs(self.values)

    @property
    def phase(self) -> Array:
        """The phase in radians, which is 0 at the crest of a wave."""
        return np.angle(self.coefs)

    @cached_property
    def times(self) -> Array:
        """The centre of each column in seconds."""
        first = np.arange(self.values.shape[-1]) * self.step
        if self.averaged:
            return (first + np.minimum(first + self.step, self.n_samples) - 1) / 2 / self.fs
        return first / self.fs

    @property
    def reach(self) -> Array:
        """For each frequency, the seconds over which an edge of the signal affects the result."""
        if self.wavelet is None:
            return np.full(len(self.freqs), self._window_seconds / 2)
        return cone_periods(self.wavelet) / self.freqs

    @property
    def cone(self) -> Array:
        """The cone of influence: True in a gap, and within `reach` of a gap, a break or an end."""
        distance = np.array([self._distance_to_edge(runs) for runs in self.runs])
        return (distance[:, None, :] < self.reach[:, None]).reshape(self.values.shape)

    def global_spectrum(self, *, exclude_cone: bool = False) -> Array:
        """Average the power over time, without the gaps.

        Parameters
        ----------
        exclude_cone : bool
            Whether to leave out the cone of influence as well.

        Returns
        -------
        array, shape (freqs,) or (channels, freqs)
            The mean power, in the signal's unit squared.
        """
        spectra, reach = [], self.reach
        for plane, runs in zip(self._planes, self.runs, strict=True):
            weights = samples_per_column(runs, self.step, plane.shape[1]) if self.averaged else np.ones(1)
            distance = self._distance_to_edge(runs) if exclude_cone else np.inf
            rows = zip(plane, reach, strict=True)
            spectra.append(
                [mean_where(squared(row), np.where(distance >= edge, weights, 0)) for row, edge in rows]
            )
        return np.reshape(spectra, self.values.shape[:-1])

    def peak_frequency(self, band: tuple[float | None, float | None] = (None, None)) -> Array:
        """Find the frequency at which the global spectrum is highest.

        Parameters
        ----------
        band : (float, float)
            The lowest and highest frequency in Hz. None leaves an end open.

        Returns
        -------
        float or array
            The frequency in Hz, for each channel. It is NaN where there is no power.
        """
        spectrum = np.where(self._within(band), np.nan_to_num(self.global_spectrum()), 0)
        return np.where(spectrum.max(axis=-1) > 0, self.freqs[spectrum.argmax(axis=-1)], np.nan)[()]

    def spectrum_table(self) -> pd.DataFrame:
        """Make a table of the global spectrum.

        Returns
        -------
        DataFrame
            The columns are `channel`, `frequency` (Hz) and the mean `power`, in the signal's unit squared.
        """
        return pd.DataFrame(
            {
                "channel": np.repeat(self.channels, len(self.freqs)),
                "frequency": np.tile(self.freqs, len(self.channels)),
                "power": self.global_spectrum().ravel(),
            }
        )

    def to_dataframe(self) -> pd.DataFrame:
        """Make a table with one row for each channel, frequency and time.

        Returns
        -------
        DataFrame
            The columns are `channel`, `time` (s), `frequency` (Hz), `amplitude` in the signal's unit, `power`
            in its square, and `phase` (radians). An averaged transform has no phase.
        """
        checks.fits_in_memory(40 * self.values.size, "The table", "Crop the signal, or give average=.")
        channel, row, column = np.indices(self._planes.shape, np.int32).reshape(3, -1)
        table = {
            "channel": pd.Categorical.from_codes(channel, self.channels),
            "time": self.times[column],
            "frequency": self.freqs[row],
            "amplitude": self.amplitude.ravel(),
            "power": self.power.ravel(),
        }
        return pd.DataFrame(table if self.averaged else table | {"phase": self.phase.ravel()})

    def plot(
        self,
        kind: Literal["map", "spectrum"] = "map",
        *,
        channel: str | None = None,
        start: float = 0.0,
        stop: float | None = None,
        scale: Literal["amplitude", "power", "db"] = "amplitude",
        log: bool = False,
    ) -> Figure:
        """Draw one channel.

        Parameters
        ----------
        kind : {"map", "spectrum"}
            "map" shows time and frequency, with the cone of influence veiled. "spectrum" is the mean power
            over all time.
        channel : str, optional
            The channel to draw. The default is the first.
        start, stop : float
            The span of the map in seconds. The default is all of it.
        scale : {"amplitude", "power", "db"}
            What the colours of the map stand for.
        log : bool
            Whether to show power logarithmically: on the axis of a spectrum, or in dB on a map.

        Returns
        -------
        Figure
            A HoloViews figure. A notebook shows it, and `tflab.plots.save` writes it to a file.
        """
        if checks.choice("kind", kind, ("map", "spectrum")) == "spectrum":
            if start or stop is not None:
                raise InputError(
                    "The spectrum covers the whole transform. Crop the signal to see part of it."
                )
            return draw("scalograms.global_spectrum", self, channel=channel, log=log or scale == "db")
        span = {"start": start, "stop": stop}
        return draw("scalograms.scalogram", self, channel=channel, scale="db" if log else scale, **span)

    def pick(self, channel: str) -> "Scalogram":
        """Take one channel.

        Parameters
        ----------
        channel : str
            The name of the channel.

        Returns
        -------
        Scalogram
            That channel, with (freqs, times) arrays.
        """
        row = find_channels(self.channels, [channel])[0]
        one = slice(row, row + 1)
        return replace(
            self,
            values=self._planes[row],
            channels=self.channels[one],
            units=self.units[one],
            runs=self.runs[one],
        )

    def inverse(self, band: tuple[float | None, float | None] = (None, None)) -> Array:
        """Rebuild the signal, or the part of it within a band.

        For wavelets, the frequencies must be closely spaced, and reach about an octave past the band of
        interest. The mean is not restored. The inverse of an STFT is exact if all frequencies were kept.

        Parameters
        ----------
        band : (float, float)
            The lowest and highest frequency in Hz. None leaves an end open.

        Returns
        -------
        array
            The samples, shaped like the input.
        """
        coefs, weights = self.coefs, self._within(band).astype(float)
        if self.window is not None:
            signals = [
                overlap_add(plane * weights[:, None], self.window, self.step, runs, self.n_samples)
                for plane, runs in zip(self._planes, self.runs, strict=True)
            ]
            return np.reshape(signals, (*coefs.shape[:-2], self.n_samples))
        if self.wavelet is not None and not self.squeezed:
            weights *= synthesis_weights(self.wavelet, self.freqs)
        return np.einsum("f,...ft->...t", weights, coefs.real)

    @property
    def _window_seconds(self) -> float:
        return 0 if self.window is None else len(self.window) / self.fs

    @property
    def _planes(self) -> Array:
        return self.values.reshape(-1, *self.values.shape[-2:])

    def _within(self, band: tuple[float | None, float | None]) -> Array:
        low, high = checks.bounds("band", band, low=0)
        inside = (self.freqs >= low) & (self.freqs <= high)
        if not inside.any():
            raise InputError(f"No frequency lies in that band. The transform has {self._range()}.")
        return inside

    def _range(self) -> str:
        return f"{len(self.freqs)} from {self.freqs.min():.4g} to {self.freqs.max():.4g} Hz"

    def _distance_to_edge(self, runs: Array) -> Array:
        """Seconds from each column to the nearest end of its run, or -1 in a gap."""
        distance = np.full(len(self.times), -1.0)
        spread = (self.step - 1) / 2 / self.fs if self.averaged else 0
        for start, stop in runs / self.fs:
            inside = slice(*np.searchsorted(self.times, [start, stop]))
            times = self.times[inside]
            distance[inside] = np.minimum(times - start, stop - 1 / self.fs - times) - spread
        return distance

    def _summary(self) -> dict[str, str]:
        return {
            "Method": self.method,
            **({"Wavelet": str(self.wavelet)} if self.wavelet else {"Window": f"{self._window_seconds:g} s"}),
            "Channels": listing(self.channels),
            "Frequencies": self._range(),
            "Duration": f"{self.n_samples / self.fs:g} s",
            "Values": f"{'mean power' if self.averaged else 'complex'}, every {self.step / self.fs:.4g} s",
        }


def samples_per_column(runs: Array, step: int, n_columns: int) -> Array:
    """How many samples of the runs fall in each column."""
    return intervals.covered(runs, (np.arange(n_columns)[:, None] + np.arange(2)) * step)
