"""Removal of the artifact of periodic stimulation, such as deep brain stimulation."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import welch

from tflab._core import checks
from tflab._core.figures import draw
from tflab._core.inputs import check_signal, split_runs
from tflab._core.parallel import progress
from tflab._core.result import Result, listing
from tflab._core.types import Array, Figure, SignalLike
from tflab.alignment import Exclude
from tflab.artifacts._stimulation_fit import FEWEST_PERIODS, FEWEST_SAMPLES, fit_artifact, sudden_changes
from tflab.artifacts._stimulation_rate import (
    FOLDED_HARMONICS,
    LOWEST_RATE,
    MOST_HARMONICS,
    LineSpectrum,
    Rate,
    alias,
    find_rate,
    harmonic_numbers,
    has_untried_aliases,
    refine_rate,
)
from tflab.errors import notify
from tflab.recording import Recording

_LONGEST_FIT = 100.0  # seconds. Over longer times, the clocks of stimulator and recorder drift apart
_SEARCHED = 8  # stretches of each channel in which the rate is looked for
_REMAINING_LINE = 15.0  # dB over its surroundings, from which a line that is left gets a notice
_WELCH_WINDOW = 2.0  # seconds


@dataclass(frozen=True, eq=False, repr=False)
class StimulationRemoval(Result):
    """A signal split into the artifact of periodic stimulation and the rest.

    Attributes
    ----------
    cleaned, artifact : ndarray
        Shaped like the input, which is their sum. Gaps are NaN in both.
    frequency : float
        The rate of the stimulation in Hz, or NaN if none was found. Samples cannot tell a rate from its
        aliases, so this is under Nyquist unless a nominal rate was given.
    fs : float
        The sampling rate in Hz.
    channels, units : list of str
        The name and the unit of each channel.
    """

    cleaned: Array
    artifact: Array
    frequency: float
    fs: float
    channels: list[str]
    units: list[str]
    _original: Recording

    def to_recording(self) -> Recording:
        """Give the cleaned signal the input's channel names, units, clock and annotations.

        Returns
        -------
        Recording
            The cleaned signal.
        """
        return self._original.replace(self.cleaned)

    def spectra(self) -> pd.DataFrame:
        """Estimate each channel's power spectrum before and after cleaning, in windows of 2 s.

        Returns
        -------
        DataFrame
            A row for each `channel` and `frequency` (Hz). `before` and `after` are power densities, in the
            channel's squared unit per Hz. Windows that meet a gap are left out.
        """
        frames = []
        parts = np.atleast_2d(self.cleaned), np.atleast_2d(self.artifact)
        for name, cleaned, artifact in zip(self.channels, *parts, strict=True):
            runs = split_runs(np.isfinite(cleaned), self._original.breaks)
            lengths = runs[:, 1] - runs[:, 0]
            width = max(2, min(round(_WELCH_WINDOW * self.fs), lengths.max(initial=0)))
            frequencies = np.fft.rfftfreq(width, 1 / self.fs)
            density = np.zeros((2, len(frequencies)))
            for start, stop in runs[lengths >= width]:
                pair = np.array([cleaned[start:stop] + artifact[start:stop], cleaned[start:stop]])
                weight = (stop - start) / lengths[lengths >= width].sum()
                density += weight * welch(pair, self.fs, nperseg=width)[1]
            columns = {"channel": name, "frequency": frequencies, "before": density[0], "after": density[1]}
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    def to_dataframe(self) -> pd.DataFrame:
        """List the lines that the stimulation left in the spectrum, and what remains of each.

        Returns
        -------
        DataFrame
            A row for each `channel` and `harmonic` that stood at least 3 dB above its surroundings.
            `frequency` is where it appears (Hz), and `aliased` is True if it folded back from above Nyquist.
            `before` and `after` are its height in dB over the median of the cleaned spectrum within 5 Hz.
        """
        harmonics = harmonic_numbers(self.frequency, self.fs) if self.frequency > 0 else np.empty(0, int)
        lines, rows = alias(self.frequency * harmonics, self.fs), []
        for name, spectrum in self.spectra().groupby("channel", sort=False):
            frequencies, before, after = spectrum[["frequency", "before", "after"]].to_numpy().T
            points = np.minimum(np.rint(lines / frequencies[1]).astype(int), len(frequencies) - 1)
            reach = int(5 / frequencies[1] + 1e-9)
            for index in np.sort(np.unique(points, return_index=True)[1]):
                point, line = points[index], lines[index]
                around = np.median(after[max(point - reach, 0) : point + reach + 1])
                if around > 0 and before[point] >= 2 * max(around, after[point]):
                    heights = 10 * np.log10([before[point] / around, after[point] / around])
                    is_aliased = harmonics[index] * self.frequency > self.fs / 2
                    rows.append((name, harmonics[index], line, is_aliased, *heights))
        types = {"channel": str, "harmonic": int, "frequency": float, "aliased": bool}
        return pd.DataFrame(rows, columns=[*types, "before", "after"]).astype(
            types | {"before": float, "after": float}
        )

    def plot(
        self,
        kind: Literal["spectrum", "signal"] = "spectrum",
        *,
        channel: str | None = None,
        start: float = 0.0,
        stop: float | None = None,
    ) -> Figure:
        """Draw one channel before and after cleaning.

        Parameters
        ----------
        kind : {"spectrum", "signal"}
            The power spectrum of the whole channel, or the signal against time.
        channel : str, optional
            The channel to draw. By default it is the first.
        start, stop : float, optional
            The span of the signal to draw, in seconds. By default it is all of it.

        Returns
        -------
        Figure
            A HoloViews figure.
        """
        if checks.choice("kind", kind, ("spectrum", "signal")) == "spectrum":
            return draw("artifacts.stimulation_spectrum", self, channel=channel)
        return draw("artifacts.stimulation_signal", self, channel=channel, start=start, stop=stop)

    def _summary(self) -> dict[str, str]:
        return {
            "Channels": listing(self.channels),
            "Duration": f"{self.cleaned.shape[-1] / self.fs:g} s",
            "Stimulation": f"{self.frequency:.4f} Hz" if self.frequency > 0 else "none found",
        }


def remove_stimulation(
    x: SignalLike,
    fs: float | None = None,
    *,
    frequency: float | None = None,
    exclude: Exclude = None,
    unit: str | None = None,
) -> StimulationRemoval:
    """Remove the artifact of periodic stimulation, aliased or not, and find its rate.

    The artifact is a sum of harmonics of one rate, which all channels share. Harmonics above Nyquist are
    fitted where they fold back. The amplitude and the phase of each may drift slowly. Where the
    stimulation starts, stops or jumps, a new fit begins.

    Brain activity that is locked to the stimulation is removed with it.

    Parameters
    ----------
    x : array, Recording or mne.io.Raw
        One channel, or (channels, samples), at any sampling rate.
    fs : float, optional
        The sampling rate in Hz, if `x` does not have one.
    frequency : float, optional
        The nominal rate of the stimulator in Hz, from 0.5. It may be above Nyquist. The exact rate is then
        looked for within 2 % of it. By default, the rate is the one behind the strongest narrow line in
        the spectrum, which is mains hum if that is stronger than the stimulation.
    exclude : DataFrame or list of (onset, duration), optional
        Spans in seconds that are left as they are, and are not used in the fit.
    unit : str, optional
        The unit of `x`, such as "mV". Voltages are then returned in µV.

    Returns
    -------
    StimulationRemoval
        Its `cleaned` and `artifact` add up to the input, and `frequency` is the rate in Hz.

    See Also
    --------
    remove_artifacts : Removes large transients that do not repeat at a steady rate.

    Examples
    --------
    >>> brain = np.random.default_rng(0).normal(size=10_000)
    >>> pulses = 20 * np.cos(np.pi * 130.2 * np.arange(10_000) / 1000) ** 20
    >>> result = remove_stimulation(brain + pulses, 1000)
    >>> round(result.frequency, 2), bool(np.std(result.cleaned - brain) < 0.1)
    (130.2, True)
    """
    nominal = None if frequency is None else checks.number("frequency", frequency, low=LOWEST_RATE)
    signal = check_signal(x, fs, unit=unit, min_samples=FEWEST_SAMPLES)
    recording, fs = signal.recording, signal.fs
    checks.fits_in_memory(
        16 * math.prod(recording.shape),
        "The cleaned signal and the artifact",
        "Take part with .pick() or .crop().",
    )
    cleaned = np.array(recording.fetch(range(len(recording.channels)), 0, recording.n_samples))
    searched = check_signal(recording, None, exclude=exclude)
    runs = [trace.runs.tolist() for trace in searched.traces(min_samples=FEWEST_SAMPLES)]
    artifact = np.where(np.isfinite(cleaned), 0.0, np.nan)
    rate, clearest = _shared_rate(cleaned, runs, fs, nominal)
    found = math.nan if rate is None else _fit_channels(cleaned, runs, fs, rate, clearest, artifact)
    if nominal is None and min(abs(found - 50), abs(found - 60)) < 0.1:
        notify(f"The rate found, {found:.2f} Hz, may be mains hum. Give the stimulator's rate as frequency=.")
    cleaned -= artifact
    parts = signal.shaped(cleaned), signal.shaped(artifact)
    result = StimulationRemoval(*parts, found, fs, recording.channels, recording.units, recording)
    if rate is not None and exclude is None:  # excluded spans keep their lines
        _notify_remaining_lines(result)
    return result


def _notify_remaining_lines(result: StimulationRemoval) -> None:
    remaining = result.to_dataframe().query(f"after > {_REMAINING_LINE}")
    if len(remaining):
        notify(
            f"Lines of the stimulation still stand up to {remaining['after'].max():.0f} dB above their "
            f"surroundings on {listing(list(remaining['channel'].unique()))}. Its rate may not be steady. "
            "Look at the result's .plot(), and try shorter parts of the recording."
        )


def _stretches(runs: list[list[int]], fs: float, shortest: float) -> list[slice]:
    """The runs of at least `shortest` samples, cut into equal parts that are short enough for one fit."""
    parts = []
    for start, stop in runs:
        if stop - start >= shortest:
            count = math.ceil((stop - start) / max(_LONGEST_FIT * fs, 2 * shortest))
            parts += [slice(*ends) for ends in pairwise(np.linspace(start, stop, count + 1).astype(int))]
    return parts


def _shared_rate(
    samples: Array, runs: list[list[list[int]]], fs: float, nominal: float | None
) -> tuple[Rate | None, int]:
    """The rate, from the stretch where its lines stand out most, and the row of that stretch."""
    best, clearest = None, 0
    for row, own in enumerate(runs):
        longest = max((stop - start for start, stop in own), default=0)
        stretches = _stretches(own, fs, max(FEWEST_SAMPLES, min(longest, _LONGEST_FIT * fs) / 4))
        for stretch in stretches[:: max(1, len(stretches) // _SEARCHED)]:
            whole = samples[row, stretch]
            # Overlapping quarters as well, since the stimulation may be on for a small part of the time.
            quarters = sliding_window_view(whole, len(whole) // 4)[:: len(whole) // 8]
            for part in [whole, *quarters] if len(whole) >= 4 * FEWEST_SAMPLES else [whole]:
                rate = find_rate(LineSpectrum(part, fs), nominal)
                if rate and (best is None or rate.prominence > best.prominence):
                    best, clearest = rate, row
    if best is None and nominal is None:
        notify("No periodic stimulation was found, and nothing was removed. Give its rate as frequency=.")
    elif best is None and nominal is not None:
        notify(f"No clear line belongs to a rate near {nominal:g} Hz, so exactly that rate was tried.")
        best = Rate(nominal, np.empty(0, int), 0.0)
    elif best is not None and best.harmonics.max() > 0.9 * MOST_HARMONICS:
        notify(
            f"Only the first {MOST_HARMONICS} harmonics are removed, up to "
            f"{MOST_HARMONICS * best.frequency:.0f} Hz. For pulses this far apart, use remove_artifacts."
        )
    elif best is not None and has_untried_aliases(best, fs):
        notify(
            f"The pulses are too sharp for this sampling rate. Only their first {FOLDED_HARMONICS} harmonics "
            "are removed, and the aliases of the others remain."
        )
    return best, clearest


def _fit_channels(
    samples: Array, runs: list[list[list[int]]], fs: float, rate: Rate, clearest: int, artifact: Array
) -> float:
    """Write each channel's artifact into `artifact`. Returns the mean rate, weighted by artifact energy."""
    shortest = max(FEWEST_SAMPLES, FEWEST_PERIODS * fs / rate.frequency)
    changes = [
        start + change
        for start, stop in runs[clearest]
        for change in sudden_changes(samples[clearest, start:stop], fs, rate.frequency)
    ]
    fits, skipped = [], 0
    for row, own in enumerate(runs):
        pieces = [
            list(ends)
            for start, stop in own
            for ends in pairwise([start, *(change for change in changes if start < change < stop), stop])
        ]
        skipped += sum(stop - start for start, stop in pieces if stop - start < shortest)
        fits += [(row, stretch) for stretch in _stretches(pieces, fs, shortest)]
    if skipped:
        notify(
            f"Stretches shorter than {shortest / fs:.3g} s are too short to fit, and were left as they are "
            f"({skipped / fs:.3g} s over all channels)."
        )
    rates, energies = [rate.frequency], [np.finfo(float).tiny]
    with progress(len(fits), "Removing stimulation") as advance:
        for row, stretch in fits:
            spectrum = LineSpectrum(samples[row, stretch], fs)
            rates.append(refine_rate(spectrum, rate))
            artifact[row, stretch] = fit_artifact(samples[row, stretch], spectrum, rates[-1])
            energies.append(np.sum(artifact[row, stretch] ** 2))
            advance(1)
    return float(np.average(rates, weights=energies))
