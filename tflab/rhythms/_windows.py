"""Overlapping windows whose weights add up to one, and the bands that a window may be cut into."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from tflab._core.cached import cached_property
from tflab._core.types import Array
from tflab.rhythms._bursts import find_bursts
from tflab.rhythms._growth import MeasuredTree
from tflab.transforms import packets
from tflab.transforms.packets import Node

_SHOULDER = 0.15  # a band's edge at f fades over f ± this fraction


@dataclass(frozen=True)
class Span:
    """Samples [start, stop), of which the first `rise` and the last `fall` are shared with a neighbour."""

    start: int
    stop: int
    rise: int
    fall: int

    def add(self, series: Array, total: Array) -> None:
        """Fade the window's `series` in and out, in place, and add it to the channel's `total`."""
        series[: self.rise] *= _ramp(self.rise)
        series[len(series) - self.fall :] *= 1 - _ramp(self.fall)
        total[self.start : self.stop] += series


def _ramp(n: int) -> Array:
    return np.sin(np.pi / 2 * (np.arange(n) + 0.5) / max(n, 1)) ** 2


def cut(start: int, stop: int, longest: int) -> list[Span]:
    """The fewest equal windows of at most `longest` samples that cover a run and overlap by a quarter."""
    if stop - start <= longest:
        return [Span(start, stop, 0, 0)]
    overlap = longest // 4
    count = math.ceil((stop - start - overlap) / (longest - overlap))
    starts = [start + (stop - start - overlap) * k // count for k in range(count + 1)]
    return [
        Span(first, following + overlap, overlap * (k > 0), overlap * (k < count - 1))
        for k, (first, following) in enumerate(itertools.pairwise(starts))
    ]


def band_pass(samples: Array, edges: Sequence[float]) -> list[tuple[Array, tuple[float, float]]]:
    """Zero-phase bands that add up to the samples, each with its reach. Edges are in cycles per sample."""
    if not edges:
        return [(samples, (0.0, 0.5))]
    extended = packets.extend(samples)
    spectrum, freqs = fft.rfft(extended), fft.rfftfreq(len(extended))
    below = [np.cos(np.pi / 4 * (1 + np.clip((freqs / edge - 1) / _SHOULDER, -1, 1))) ** 2 for edge in edges]
    gains = np.diff(below, axis=0, prepend=0, append=1)
    return [
        (fft.irfft(spectrum * gain)[: len(samples)], (low * (1 - _SHOULDER), high * (1 + _SHOULDER)))
        for gain, (low, high) in zip(gains, itertools.pairwise([0, *edges, 0.5]), strict=True)
    ]


Leaf = tuple[int, Node]  # the number of a window's tree, and a node of it


@dataclass(frozen=True, eq=False)
class Window:
    """One window of one channel, with a tree for each band."""

    row: int
    span: Span
    trees: list[MeasuredTree]

    @property
    def period(self) -> int:
        """The length in samples to which the window was extended."""
        return self.trees[0].packets.period

    @property
    def spectrum(self) -> Array:
        """The real DFT of the extended window."""
        first, *others = (tree.packets.spectrum for tree in self.trees)
        return sum(others, first)

    @cached_property
    def bursts(self) -> Array:
        """The window's bursts, timed in samples of the channel."""
        found = find_bursts(self.spectrum, self.span.stop - self.span.start)
        for name in ("start", "stop", "peak"):
            found[name] += self.span.start
        return found

    def band(self, leaf: Leaf) -> tuple[float, float]:
        """The part of a leaf's band that its tree was given, in cycles per sample."""
        low, high = packets.band(leaf[1], 1)
        first, last = self.trees[leaf[0]].passband
        return max(low, first), min(high, last)

    def projection(self, leaves: Sequence[Leaf]) -> Array:
        """The spectrum of what these leaves hold."""
        parts = [
            tree.packets.projection([node for owner, node in leaves if owner == number])
            for number, tree in enumerate(self.trees)
        ]
        return sum(parts[1:], parts[0])

    def add(self, leaves: Sequence[Leaf], total: Array) -> None:
        """Add what these leaves hold to the channel's `total`."""
        if leaves:
            self.span.add(fft.irfft(self.projection(leaves))[: self.span.stop - self.span.start], total)


def silence(samples: Array) -> Array:
    """Zeros, with NaN in the gaps of `samples`."""
    return np.where(np.isfinite(samples), 0.0, np.nan)
