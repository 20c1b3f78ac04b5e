"""Growing one packet tree under given thresholds, with every node measured only once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from tflab._core.cached import cached_property
from tflab._core.types import Array
from tflab.rhythms._background import Background
from tflab.rhythms._measure import Measurer
from tflab.transforms import packets
from tflab.transforms.packets import ROOT, Node


@dataclass(frozen=True)
class Thresholds:
    """None stands for a λ threshold calibrated node by node."""

    theta_lambda: float | None
    beta_p: float
    theta_prune: float | None


class Decision(NamedTuple):
    node: Node
    variance: float  # λ
    power: float
    threshold: float  # the λ under which the node is rhythmic; NaN if no λ would do
    excess: float
    leaf: bool
    pruned: bool


class MeasuredTree:
    """A packet tree that remembers λ and the power of each node it has visited.

    `size` is the largest magnitude of the recording, which sets the rounding error. Only leaves that reach
    into `passband`, in cycles per sample, can be rhythmic.
    """

    def __init__(
        self,
        samples: Array,
        size: float,
        passband: tuple[float, float],
        *,
        wavelet: str,
        smoothing: int,
        chi: float,
        seed: int,
    ) -> None:
        self._nodes = Measurer(samples, size, wavelet, smoothing, chi)
        self.packets, self.measures = self._nodes.tree, self._nodes.measures
        self.passband, self._seed = passband, seed
        self.power = self.measures[ROOT][1]
        self._noise_limits: dict[Node, float] = {}

    @cached_property
    def _background(self) -> Background:
        return Background(self.packets, self._seed)

    def _noise_limit(self, node: Node) -> float:
        """The most λ that the background would give in this node, allowing for the scatter of one draw."""
        if node not in self._noise_limits:
            typical = self._nodes.variance(self._background.noise(node))
            coefficients = self.packets.n_samples / 2 ** node[0]
            self._noise_limits[node] = typical * (2 + 8 / math.sqrt(coefficients))
        return self._noise_limits[node]

    def grow(self, thresholds: Thresholds) -> list[Decision]:
        """Every node of the tree, parents first and leaves in order of frequency."""
        if thresholds.theta_lambda is None and self.power > 0:
            decide = self._calibrated(thresholds)
        else:
            decide = self._published(thresholds)
        decisions, unopened = self._walk(decide)
        if unopened:
            self._nodes.open(unopened, lambda node: not decide(node).leaf)
            decisions, _ = self._walk(decide)
        return decisions

    def _walk(self, decide: Callable[[Node], Decision]) -> tuple[list[Decision], list[Node]]:
        """The tree as far as it is measured, and the nodes at which it should go on."""
        decisions, unopened, pending = [], [], [ROOT]
        while pending:
            level, index = node = pending.pop()
            decisions.append(decision := decide(node))
            if not decision.leaf:
                halves = [(level + 1, 2 * index + 1), (level + 1, 2 * index)]
                if all(half in self.measures for half in halves):
                    pending += halves
                else:
                    unopened.append(node)
        return decisions, unopened

    def _published(self, thresholds: Thresholds) -> Callable[[Node], Decision]:
        """Eqs. 3 to 5 of Zalay et al. (2009). A node whose λ is undefined counts as irregular."""
        theta = thresholds.theta_lambda or 0.0
        limit = theta if thresholds.theta_prune is None else thresholds.theta_prune

        def decide(node: Node) -> Decision:
            variance, power = self.measures[node]
            leaf = (
                variance <= theta or power <= thresholds.beta_p * self.power or node[0] == self.packets.depth
            )
            low, high = packets.band(node, 1)
            inside = low < self.passband[1] and high > self.passband[0]
            return Decision(
                node, variance, power, limit, math.nan, leaf, leaf and inside and variance < limit
            )

        return decide

    def _calibrated(self, thresholds: Thresholds) -> Callable[[Node], Decision]:
        """A rhythmic node is stronger than the background, and no less regular."""
        background = self._background
        basis = background.best_basis(thresholds.beta_p)

        def decide(node: Node) -> Decision:
            level, index = node
            variance, power = self.measures[node]
            limit, leaf = math.nan, not basis.better_split[level][index]
            if leaf and basis.stands_out[level][index] and power > thresholds.beta_p * self.power:
                limit = self._noise_limit(node)
                leaf = variance <= limit or not basis.hides_more[level][index]
                if thresholds.theta_prune is not None:
                    limit = thresholds.theta_prune
            excess = background.excess[level][index]
            return Decision(node, variance, power, limit, excess, leaf, leaf and variance <= limit)

        return decide
