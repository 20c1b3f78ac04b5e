"""From samples to the energy trace (eqs. 3, 4 and 7), and from the trace to runs (eq. 6)."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from tflab._core import checks
from tflab._core.inputs import split_runs
from tflab._core.types import Array
from tflab.errors import RateError, notify
from tflab.patterns._kernels import accept, find_runs, running_mean
from tflab.patterns.model import Bank, Rule, Wavelet

_BYTES_PER_TAP = 100  # a wavelet, the padded signal and their spectra


def check_rate(bank: Bank, fs: float) -> None:
    top = max(bank.wavelets, key=lambda wavelet: wavelet.lowest_rate)
    if fs < top.lowest_rate:
        raise RateError(
            f"The detector has a wavelet at {top.frequency:.3g} Hz, which needs a sampling rate of at least "
            f"{math.ceil(top.lowest_rate)} Hz, not {fs:g}. Fit it at this rate, or on lower frequencies."
        )
    if lost := [f"{flank.frequency:.3g} Hz" for flank in bank.flanks if flank.frequency >= fs / 2]:
        notify(f"The detector's flank at {' and '.join(lost)} is too high for {fs:g} Hz, and is left out.")


def _taps(wavelet: Wavelet, fs: float, half: int) -> Array:
    times = np.arange(-half, half + 1) / fs
    bell = np.exp(-0.5 * (times / wavelet.sigma) ** 2) * (np.abs(times) <= wavelet.reach)
    wave = np.exp(2j * np.pi * wavelet.frequency * times)
    return np.asarray(2 * bell / bell.sum() * (wave - np.average(wave, weights=bell)))


def respond(samples: Array, fs: float, bank: Bank) -> Array:
    """The unsmoothed energy of an unbroken stretch, which is mirrored at its ends."""
    energy = _weighted_sum(samples, fs, bank.wavelets, bank.response)
    if flanks := [flank for flank in bank.flanks if flank.frequency < fs / 2]:
        level = _weighted_sum(samples, fs, flanks, "envelope") / len(flanks)
        energy /= (
            np.maximum(running_mean(level, int(bank.flank_smoothing * fs / 2), 1), 1) ** bank.flank_power
        )
    return energy


def _weighted_sum(samples: Array, fs: float, wavelets: Sequence[Wavelet], response: str) -> Array:
    longest = max(wavelets, key=lambda wavelet: wavelet.reach)
    checks.fits_in_memory(
        _BYTES_PER_TAP * 2 * longest.reach * fs,
        f"A wavelet at {longest.frequency:.3g} Hz",
        "Fit the detector on higher frequencies.",
    )
    half = math.ceil(longest.reach * fs)
    hop = min(len(samples), max(2048, 12 * half))
    size = fft.next_fast_len(hop + 2 * half)
    padded = np.pad(samples - samples[0], (half, half + -len(samples) % hop), mode="reflect")
    spectra = fft.fft(np.lib.stride_tricks.sliding_window_view(padded, hop + 2 * half)[::hop], size)
    energy = np.zeros((len(spectra), hop))
    for wavelet in wavelets:
        product = spectra * fft.fft(_taps(wavelet, fs, half), size)
        coefs = fft.ifft(product, overwrite_x=True)[:, 2 * half : 2 * half + hop]
        magnitude = np.abs(coefs.imag if response == "rectified" else coefs)
        energy += wavelet.weight * (magnitude**2 if response == "power" else magnitude)
    return energy.ravel()[: len(samples)]


def energy_of(samples: Array, breaks: Array, fs: float, bank: Bank) -> Array:
    """The unsmoothed energy of a channel, with NaN in its gaps."""
    energy = np.full(len(samples), np.nan)
    for start, stop in split_runs(np.isfinite(samples), breaks):
        energy[start:stop] = respond(samples[start:stop], fs, bank)
    return energy


def smooth(energy: Array, breaks: Array, fs: float, rule: Rule) -> Array:
    """The running mean of each unbroken stretch."""
    trace = np.array(energy)
    for start, stop in split_runs(np.isfinite(energy), breaks):
        trace[start:stop] = running_mean(trace[start:stop], rule.half_window(fs), rule.passes)
    return trace


def runs_of(trace: Array, breaks: Array, rule: Rule) -> Array:
    """The runs that may be events, cut at the breaks."""
    floor, ceiling = rule.edge * rule.lower, math.inf if rule.whole_events else rule.upper
    parts = zip([0, *breaks], np.split(trace, breaks), strict=True)
    return np.concatenate([find_runs(part, floor, ceiling) + np.array([at, at, 0]) for at, part in parts])


def select(runs: Array, fs: float, rule: Rule) -> Array:
    """The runs that are events."""
    lengths = rule.min_duration * fs, rule.max_duration * fs, rule.guard * fs
    return np.asarray(runs[accept(runs, rule.lower, rule.upper, *lengths)])
