"""The rhythms of one channel, from its pruned leaves and its bursts."""

from dataclasses import dataclass

import numpy as np

from tflab._core.cached import cached_property
from tflab._core.types import Array
from tflab.rhythms import _bursts, _harmonics
from tflab.rhythms._pieces import Group, Piece, ResidualPiece, group_pieces, leaf_pieces
from tflab.rhythms._windows import Leaf, Window

_BLOCK_SECONDS = 5.0  # bursts within a block count as one occurrence of their rhythm
_FEWEST_BLOCKS = 12
_MOST_FUNDAMENTALS = 8


@dataclass(frozen=True, eq=False)
class ChannelRhythms:
    """`pruned` has each window with its pruned leaves. `variance` is that of the `n_samples` analysed.

    With `least_share`, which is "auto"'s βP, rhythms are also sought in what the leaves left over.
    """

    pruned: list[tuple[Window, list[Leaf]]]
    fs: float
    n_samples: int
    variance: float
    least_share: float | None

    @cached_property
    def groups(self) -> list[Group]:
        """The rhythms, strongest first."""
        pieces = [piece for window, leaves in self.pruned for piece in leaf_pieces(window, leaves)]
        if self.least_share is None:
            return self._named(pieces)
        for band in self._burst_bands:
            spans = _bursts.episodes(self._all_bursts, band)[["start", "stop"]].tolist()
            pieces += self._from_residual(band.centre, band.low, band.high, np.array(spans).reshape(-1, 2))
        groups = self._named(pieces)
        # In a short signal, the tree can find the harmonics of a spike train and miss the train's own rate.
        for group in groups:
            frequency = (
                None if group.is_mains or group.fundamental else _harmonics.unlisted_fundamental(group)
            )
            if frequency and not any(other.low <= frequency <= other.high for other in groups):
                return self._named(pieces + self._from_residual(frequency, 0.8 * frequency, 1.2 * frequency))
        return groups

    def add(self, total: Array) -> None:
        """Add the channel's rhythmic part to `total`."""
        for window, leaves in self.pruned:
            window.add(leaves, total)
        for group in [] if self.least_share is None else self.groups:
            for piece in group.pieces:
                if isinstance(piece, ResidualPiece):
                    piece.add(total)

    def episodes(self, group: Group) -> Array:
        """A rhythm's episodes, as records of `_bursts.BURST`."""
        own = [band for band in self._burst_bands if band.low <= group.frequency <= band.high]
        band = own[0] if own else _bursts.band_around(group.frequency)
        # A burst between two rhythms belongs to the nearer one.
        middles = [(other.frequency + group.frequency) / 2 for other in self.groups if other is not group]
        low = max([band.low, *(middle for middle in middles if middle < group.frequency)])
        high = min([band.high, *(middle for middle in middles if middle > group.frequency)])
        found = _bursts.episodes(self._all_bursts, band._replace(low=low, high=high))
        # Noise lifts a weak, steady rhythm over the threshold now and then. Such bursts hold little of it.
        energy = np.sum(found["amplitude"] ** 2 / 2 * (found["stop"] - found["start"]))
        return found if own or energy > group.energy / 2 else found[:0]

    @cached_property
    def _all_bursts(self) -> Array:
        return np.concatenate([np.empty(0, _bursts.BURST), *(window.bursts for window, _ in self.pruned)])

    @cached_property
    def _burst_bands(self) -> list[_bursts.BurstBand]:
        block = min(_BLOCK_SECONDS * self.fs, self.n_samples / _FEWEST_BLOCKS)
        return _bursts.burst_bands(self._all_bursts, self.n_samples, block)

    def _from_residual(
        self, centre: float, low: float, high: float, spans: Array | None = None
    ) -> list[Piece]:
        """A band's pieces in each window that has any of it, or none if they are too weak together."""
        pieces: list[Piece] = [
            ResidualPiece(window, leaves, low, high, centre, episodes=spans)
            for window, leaves in self.pruned
            if spans is None or np.any((spans[:, 0] < window.span.stop) & (spans[:, 1] > window.span.start))
        ]
        least = (self.least_share or 0) * self.variance * self.n_samples
        return [p for p in pieces if p.power > 0] if sum(p.energy for p in pieces) > least else []

    def _named(self, pieces: list[Piece]) -> list[Group]:
        groups = group_pieces(pieces, merge_bands=self.least_share is not None)
        ascending = sorted(groups, key=lambda group: group.frequency)
        for place, group in enumerate(ascending):
            group.is_mains = _harmonics.is_mains(group, self.fs)
            if not group.is_mains:
                # Fixed thresholds can list hundreds of rhythms, of which only the strongest have harmonics.
                slower = [other for other in groups[:_MOST_FUNDAMENTALS] if other in ascending[:place]]
                group.fundamental = _harmonics.listed_fundamental(group, slower)
        return groups
