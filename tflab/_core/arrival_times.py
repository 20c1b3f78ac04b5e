"""A time grid for samples that were stamped when they reached a computer, not when they were taken.

Wireless headsets send packets, which come late by a varying time. A late packet is followed by early ones,
whereas lost samples make all later stamps later. So a gap is a lasting rise in the least delay.
"""

import numpy as np

from tflab._core.types import Array
from tflab.errors import InputError, RateError, notify

_USUAL_RATES = (100, 125, 128, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 1600, 2000, 2048)
SLOWEST = 50  # Hz, of any headset's raw EEG
_CATCH_UP = 1.0  # seconds within which late samples are followed by punctual ones


def in_seconds(stamps: Array, size: float | None) -> Array:
    """Stamps in units of `size` seconds. With no unit, they are seconds or else milliseconds since 1970."""
    return stamps * (size or (1e-3 if stamps[0] > 1e11 else 1.0))


def grid_of_arrivals(
    stamps: Array, size: float | None, fs: float | None, stated: float | None
) -> tuple[float, Array]:
    """The rate and the samples' places for an unknown recorder, whose stamps have proved uneven."""
    times = in_seconds(stamps, size)
    rate = rate_of_arrivals(times, fs, stated)
    if rate < SLOWEST and not (fs or stated):
        raise InputError("The samples are not evenly spaced, or their time stamps are not in seconds.")
    places = places_of_arrivals(times, rate, np.arange(len(times)))
    if np.ptp(np.percentile(times - places / rate, [1, 99])) > _CATCH_UP + 0.005 * np.ptp(times):
        raise InputError(f"The samples are not evenly spaced: their time stamps do not fit {rate:g} Hz.")
    notify(
        f"Its time stamps are uneven, and were taken for the times at which samples of {rate:g} Hz arrived."
    )
    return rate, places


def rate_of_arrivals(times: Array, fs: float | None, stated: float | None) -> float:
    """The user's rate, or the one that the file states, or else the usual rate that fits the times."""
    if not np.isfinite(times).all():
        raise InputError(f"Sample {np.isfinite(times).argmin() + 1} has no time stamp.")
    # Long lags average out the jitter, and short ones seldom span a lost packet. Each is a multiple of 60,
    # and so of the usual sizes of a packet.
    longest = len(times) // 180 * 60 or max(1, len(times) // 2)
    lags = [min(lag, longest) for lag in (480, 60)]
    periods = [np.median(times[lag:] - times[:-lag]) / lag for lag in lags] if len(times) > 1 else []
    seen = [float(1 / period) for period in periods if period > 0]
    if claimed := fs or stated:
        # Lost samples lower the rate that is seen.
        if np.ptp(times) > 2 * _CATCH_UP and seen and not any(0.8 < rate / claimed < 1.02 for rate in seen):
            if fs:
                raise RateError(f"fs={fs:g} contradicts the time stamps, which give {seen[0]:.4g} Hz.")
            notify(f"It states {claimed:g} Hz, which was used, but its time stamps give {seen[0]:.4g} Hz.")
        return claimed
    if not seen:
        raise RateError("The time stamps give no rate. Give it in Hz with fs= (--fs on the command line).")
    for rate in seen:
        if abs((usual := min(_USUAL_RATES, key=lambda usual: abs(usual - rate))) / rate - 1) < 0.01:
            return float(usual)
    notify(f"The rate was estimated from uneven time stamps as {seen[0]:.4g} Hz. If you know it, give fs=.")
    return float(f"{seen[0]:.4g}")


def places_of_arrivals(times: Array | None, fs: float, counter: Array) -> Array:
    """Each sample's place on the grid, from a counter that may wrap, and any times of arrival in seconds."""
    places, period = _counted(counter)
    if times is None or len(times) < 2:
        return places
    if (back := np.flatnonzero(np.diff(times) < -_CATCH_UP)).size:
        raise InputError(
            f"Time runs backwards after sample {back[0] + 1}. Was the clock set, or files joined?"
        )
    if places[-1] > max(len(places), 1.05 * fs * (np.ptp(times) + _CATCH_UP)):
        notify("Its counter claims more lost samples than its time stamps leave room for, and was not used.")
        places, period = np.arange(len(times)), 0
    lost = _lost_before(times - times[0] - places / fs, times, fs, period / 2 / fs)
    if period:  # the counter misses only whole turns, unless it was reset
        turns = period * np.rint(lost / period)
        lost = np.where(np.abs(lost - turns) < period / 10, turns, lost)
    return np.asarray(places + np.cumsum(lost))


def _counted(counter: Array) -> tuple[Array, int]:
    """The places that a counter gives, and the samples in one of its turns: 0 if it does not count."""
    steps = np.diff(counter)
    step = float(np.median(steps)) if len(steps) else 0.0
    if step not in (1, 2) or not np.mean(steps == step) > 0.8 or not np.isfinite(counter).all():
        return np.arange(len(counter)), 0
    turn = counter.max() - counter.min() + step
    advances = np.maximum(np.rint(np.where(steps < 0, steps + turn, steps) / step), 1)
    return np.r_[0, np.cumsum(advances)], int(turn / step) if np.any(steps < 0) else 0


def _lost_before(delays: Array, times: Array, fs: float, shortest: float) -> Array:
    """The number of samples missing before each one. Gaps under `shortest` seconds are not sought."""
    from scipy.ndimage import minimum_filter1d

    count = len(delays)
    width = int(min(_CATCH_UP * fs / 2, count)) * 2 + 1
    ahead = minimum_filter1d(delays, width, mode="nearest", origin=-(width // 2))
    behind = minimum_filter1d(delays, width, mode="nearest", origin=width // 2)
    least = max(shortest, 0.5 / fs + 2 * float(np.median(delays - ahead)))
    latest, lost, last_gap = np.maximum.accumulate(times), np.zeros(count), 0
    for index in 1 + np.flatnonzero((ahead[1:] - behind[:-1] > least) & (np.diff(delays) > 0.5 / fs)):
        stop = np.searchsorted(latest, latest[index] + _CATCH_UP, side="right")
        rise = delays[index:stop].min() - delays[max(last_gap, index - width) : index].min()
        # The last packets had no time to catch up.
        if rise > (least if count - index > width / 4 else max(least, _CATCH_UP / 4)):
            lost[index], last_gap = np.rint(rise * fs), int(index)
    return lost
