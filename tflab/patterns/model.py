"""What a fitted detector consists of: its wavelets, and the rule that turns their energy into events."""

import math
from dataclasses import dataclass
from typing import Literal

from tflab._core import checks

Limit = float | Literal["keep"] | None

_WIDTHS = 4.5  # a wavelet is cut off this many standard deviations from its centre


@dataclass(frozen=True)
class Wavelet:
    """A Morlet wavelet at `frequency` Hz, under a Gaussian of `cycles / (2π · frequency)` seconds.

    It answers a sinusoid of its own frequency with that sinusoid's amplitude, times `weight`.
    """

    frequency: float
    cycles: float
    weight: float = 1.0

    def __post_init__(self) -> None:
        checks.number("A wavelet's frequency", self.frequency, above=0, high=1e9)
        checks.number("A wavelet's cycles", self.cycles, low=1, high=1000)
        checks.number("A wavelet's weight", self.weight, low=1e-100, high=1e100)

    @property
    def sigma(self) -> float:
        """The standard deviation in seconds, which is the paper's 1/ρ."""
        return self.cycles / (2 * math.pi * self.frequency)

    @property
    def bandwidth(self) -> float:
        """The standard deviation in Hz."""
        return self.frequency / self.cycles

    @property
    def lowest_rate(self) -> float:
        """The lowest sampling rate that holds its band, in Hz."""
        return 2 * (self.frequency + self.bandwidth)

    @property
    def reach(self) -> float:
        """Seconds from the centre to either end."""
        return _WIDTHS * self.sigma


@dataclass(frozen=True)
class Rule:
    """How an energy trace becomes events.

    Attributes
    ----------
    lower : float
        The energy that an event must reach.
    upper : float
        An event whose energy passes this level is rejected. Infinity sets no limit.
    smoothing : float
        The window of the running mean that smooths the trace, in seconds.
    passes : int
        How many times the running mean is applied. This is the paper's v2.
    edge : float
        An event lasts while the trace stays above `edge` times `lower`.
    min_duration, max_duration : float
        The shortest and the longest event, in seconds.
    guard : float
        An event within this many seconds of one that is too high or too long is rejected with it.
    whole_events : bool
        If False, only the samples above `upper` are rejected, as in the paper's equation 6.
    """

    lower: float
    upper: float = math.inf
    smoothing: float = 0.0
    passes: int = 1
    edge: float = 1.0
    min_duration: float = 0.0
    guard: float = 0.0
    max_duration: float = math.inf
    whole_events: bool = True

    def __post_init__(self) -> None:
        checked = {
            "lower": checks.number("lower", self.lower, above=0),
            "passes": checks.integer("passes", self.passes, low=1, high=20),
            "edge": checks.number("edge", self.edge, above=0, high=1),
        }
        for name in ("smoothing", "min_duration", "guard"):
            checked[name] = checks.number(name, getattr(self, name), low=0, high=3600)
        for name, floor in (("upper", self.lower), ("max_duration", self.min_duration)):
            value = getattr(self, name)
            checked[name] = math.inf if value in (None, math.inf) else checks.number(name, value, above=floor)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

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
    ) -> "Rule":
        """Make a copy with some fields changed.

        Parameters
        ----------
        lower, smoothing, passes, edge, min_duration, guard, whole_events : optional
            New values of these fields of `Rule`. A field that you leave out stays as it is.
        upper, max_duration : float or None, optional
            New limits. None removes the limit.

        Returns
        -------
        Rule
            The changed rule.
        """
        return self._changed(
            lower, upper, smoothing, passes, edge, min_duration, guard, max_duration, whole_events
        )

    def _changed(self, *values: float | str | None) -> "Rule":
        """A copy with the arguments of `adjust`, which come in the order of the fields."""
        fields = dict(vars(self))
        for name, value in zip(vars(self), values, strict=True):
            if value != "keep" if name in ("upper", "max_duration") else value is not None:
                fields[name] = value
        return Rule(**fields)

    def half_window(self, fs: float) -> int:
        """Convert `smoothing` to the paper's v1.

        Parameters
        ----------
        fs : float
            The sampling rate in Hz.

        Returns
        -------
        int
            The running mean spans twice this many samples, plus one.
        """
        return int(self.smoothing * fs / 2 + 1e-9)


@dataclass(frozen=True)
class Bank:
    """Wavelets whose weighted responses add up to the energy trace.

    `response` is "envelope" (the modulus of the complex wavelet), "rectified" (that of the sine wavelet,
    eq. 4) or "power" (the squared envelope, eq. 3). `flanks` lie below and above the wavelets, and are
    weighted to give 1 on the background. Where their mean over `flank_smoothing` seconds is higher, the
    activity is broadband, and the energy is divided by that mean to the power of `flank_power`.
    """

    wavelets: tuple[Wavelet, ...]
    response: str = "envelope"
    flanks: tuple[Wavelet, ...] = ()
    flank_smoothing: float = 0.0
    flank_power: float = 0.0

    def __post_init__(self) -> None:
        checks.integer("The number of wavelets", len(self.wavelets), low=1)
        checks.choice("response", self.response, ("envelope", "rectified", "power"))
        checks.number("flank_smoothing", self.flank_smoothing, low=0, high=3600)
        checks.number("flank_power", self.flank_power, low=0, high=4)

    @property
    def reach(self) -> float:
        """How many seconds away a sample can still change the energy."""
        return max(wavelet.reach for wavelet in self.wavelets + self.flanks) + self.flank_smoothing / 2
