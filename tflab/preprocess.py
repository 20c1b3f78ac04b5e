"""Preparing a recording: reference, filter and rate. Every step reads lazily, and keeps gaps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from tflab import intervals
from tflab._core import checks, montage
from tflab._core.inputs import split_runs
from tflab._core.timeline import place
from tflab._core.types import Array, SignalLike
from tflab.channels import channel_kind, find_channels
from tflab.convert import as_recording
from tflab.errors import InputError, RateError
from tflab.recording import Recording
from tflab.units import MICROVOLT, UNSTATED

Reference: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str]]

_NAMED_REFERENCES = {
    "average": "re-referenced to the average of all EEG channels",
    "linked_ears": "re-referenced to the mean of the two ears or mastoids",
    "contralateral": "re-referenced to the contralateral mastoid (midline electrodes to the mean of both)",
    "transverse": "derived in the transverse bipolar montage",
} | dict.fromkeys(("longitudinal", "double_banana", "bipolar"), "derived in the longitudinal bipolar montage")
_ZERO_CROSSINGS, _CUTOFF = 24, 0.9  # of the low-pass filter, whose cut-off is a share of the lower Nyquist


def _with_rate(x: SignalLike) -> Recording:
    if type(x) in (np.ndarray, list):
        raise RateError("An array has no rate of its own. Give it one first: tflab.Recording(x, fs).")
    return as_recording(x)


def resample(x: SignalLike, fs: float) -> Recording:
    """Change the sampling rate, with a low-pass filter that prevents aliasing.

    Each stretch between gaps is filtered alone. Nothing is read until the samples are used.

    Parameters
    ----------
    x : Recording or mne.io.Raw
        The recording.
    fs : float
        The new rate in Hz. If the ratio of the two rates is no fraction of whole numbers up to 20,000, the
        nearest such rate is used.

    Returns
    -------
    Recording
        The same channels at the new rate, which is in `.fs`.

    Examples
    --------
    >>> resample(Recording(np.ones(512), 256), 100).shape
    (1, 200)
    """
    recording = _with_rate(x)
    wanted = checks.number("The new rate fs", fs, low=recording.fs / 20_000, high=recording.fs * 1000)
    ratio = Fraction(wanted / recording.fs).limit_denominator(int(20_000 / max(1, wanted / recording.fs)))
    up, down = ratio.numerator, ratio.denominator
    if up == down:
        return recording
    from scipy.signal import firwin, upfirdn

    # The half-length is a whole number of output samples, so that the delay can be cut off exactly.
    half = -(-_ZERO_CROSSINGS * max(up, down) // down) * down
    taps = firwin(2 * half + 1, _CUTOFF / max(up, down), window=("kaiser", 8.0))
    for phase in range(up):
        taps[phase::up] /= taps[phase::up].sum()  # or an offset would come out as a ripple
    margin = half // up + 1

    def read(piece: int, rows: Sequence[int], start: int, stop: int) -> Array:
        low = max(start * down // up - margin, 0)
        high = min(stop * down // up + margin + 1, recording.n_samples)
        out = np.full((len(rows), stop - start), np.nan)
        breaks = recording.breaks[(recording.breaks > low) & (recording.breaks < high)] - low
        for samples, result in zip(recording.fetch(rows, low, high), out, strict=True):
            for first, last in (split_runs(np.isfinite(samples), breaks) + low).tolist():
                opens, closes = max(-(-first * up // down), start), min(-(-last * up // down), stop)
                if opens < closes:
                    lead = margin + (first - margin) % down
                    run = samples[first - low : last - low]
                    filtered = upfirdn(
                        taps, np.pad(run, (lead, margin), "reflect", reflect_type="odd"), up, down
                    )
                    origin = (first - lead) // down * up - half // down
                    result[opens - start : closes - start] = filtered[opens - origin : closes - origin]
            for first, last in -(-(intervals.from_mask(~np.isfinite(samples)) + low) * up // down):
                if first == last and start <= first < stop:
                    result[first - start] = np.nan  # a gap that falls between two new samples is still a gap
        return out

    source = place(read, [-(-recording.n_samples * up // down)], len(recording.channels))
    # Reads are short even for one channel, since work can stop only between them.
    source = replace(source, load=max(1, down // up) * max(1, 8 // len(recording.channels)))
    return recording.replace(
        source, fs=float(recording.fs * up / down), breaks=-(-recording.breaks * up // down)
    )


def rereference(x: SignalLike, to: Reference) -> Recording:
    """Give the EEG channels a new reference, or derive a montage from them.

    EOG, EMG, ECG and channels that are not voltages stay as they are. Nothing is read until the samples are
    used. A1 and M1 name the same electrode, as do A2 and M2, T3 and T7, and so on.

    Parameters
    ----------
    x : Recording or mne.io.Raw
        The recording.
    to : str, list of str or dict
        These choices subtract one common reference, and the channels keep their names:

        - "average": the mean of all EEG channels.
        - "linked_ears": the mean of A1 and A2.
        - The name of a channel, or a list of names: that channel, or the mean of those.

        These choices replace the EEG channels by derivations, with names such as `C3-M2`:

        - "contralateral": left electrodes against M2, right ones against M1, and the midline against the
          mean of both (`Cz-M1+M2`).
        - "longitudinal" (also "double_banana" or "bipolar") and "transverse": the 18 pairs of that bipolar
          montage. A warning names the pairs that lack an electrode.
        - Your own pairs, as `{"C3": "M2", "Cz": ["M1", "M2"]}` or "C3-M2,Cz-M1+M2". A name that is a
          channel of the recording is taken as a common reference, so prefer the dict.

    Returns
    -------
    Recording
        The re-referenced channels. A channel that was recorded as the wanted pair is taken as it is. An
        annotation on one electrode passes to each derivation that uses the electrode.

    Examples
    --------
    >>> recording = Recording(np.eye(4), 100, channels=["C3", "C4", "M1", "M2"])
    >>> rereference(recording, "contralateral").channels
    ['C3-M2', 'C4-M1']
    """
    recording = _with_rate(x)
    if isinstance(to, Mapping):
        return _with_pairs(recording, _pairs_of(to))
    if isinstance(to, str) and to in _NAMED_REFERENCES:
        return _with_named_reference(recording, to)
    try:
        sources = find_channels(recording.channels, to)
    except InputError as error:
        names = str(_reference_text(to)).split(",") if isinstance(to, str) else to
        if pairs := _parse_pairs(names):
            return _with_pairs(recording, pairs)
        if isinstance(to, str) and (len(names) > 1 or names[0] in _NAMED_REFERENCES):
            return Preparation(to).apply(recording)  # as it is typed: "M1,M2" or "double banana"
        raise InputError(
            f"The reference cannot be used. {error} A reference is a channel, pairs such as C3-M2, "
            f"or one of: {', '.join(_NAMED_REFERENCES)}."
        ) from None
    return _with_common_reference(recording, sources)


def _pairs_of(mapping: Mapping[str, str | Sequence[str]]) -> list[montage.Pair]:
    pairs: list[montage.Pair] = []
    for active, given in mapping.items():
        references = [given] if isinstance(given, str) else given
        if not (isinstance(references, Sequence) and references):
            raise InputError(f"The reference of {active} must be a channel or a list of them, not {given!r}.")
        pairs.append((str(active), [str(name) for name in references]))
    if not pairs:
        raise InputError("The reference names no pair. Give pairs such as {'C3': 'M2'}.")
    return pairs


def _parse_pairs(names: Sequence[str]) -> list[montage.Pair]:
    """The pairs that the names spell, or an empty list unless every name is a pair."""
    parsed = [montage.parse_pair(str(name)) for name in names] if np.iterable(names) else []
    return [pair for pair in parsed if pair] if all(parsed) else []


def _eeg_rows(recording: Recording) -> list[int]:
    return [
        row
        for row, (name, unit) in enumerate(zip(recording.channels, recording.units, strict=True))
        if unit in (MICROVOLT, UNSTATED) and channel_kind(name) in ("eeg", "unknown")
    ]


def _with_named_reference(recording: Recording, name: str) -> Recording:
    channels, eeg = recording.channels, _eeg_rows(recording)
    if name == "average":
        if len(eeg) < 2:
            raise InputError(
                f"The average reference needs at least two EEG channels, and there are {len(eeg)}."
            )
        return _with_common_reference(recording, eeg)
    if name == "linked_ears":
        return rereference(recording, ["A1", "A2"])
    if name == "contralateral":
        return _with_derivations(recording, montage.contralateral(channels, eeg))
    return _with_derivations(recording, montage.bipolar(channels, eeg, name))


def _with_pairs(recording: Recording, pairs: Sequence[montage.Pair]) -> Recording:
    return _with_derivations(recording, [montage.derive(recording.channels, pair) for pair in pairs])


def _with_common_reference(recording: Recording, sources: Sequence[int]) -> Recording:
    eeg = _eeg_rows(recording)
    derivations = [
        montage.Derivation(name, row, tuple(sources) if row in eeg else ())
        for row, name in enumerate(recording.channels)
    ]
    return recording.replace(_Derived(recording, derivations))


def _with_derivations(recording: Recording, derivations: list[montage.Derivation]) -> Recording:
    """The derivations, followed by the channels that are not EEG and that no derivation uses."""
    used = {row for new in derivations for row in (new.active, *new.references)} | set(_eeg_rows(recording))
    others = [montage.Derivation(name, row) for row, name in enumerate(recording.channels) if row not in used]
    derivations = derivations + others
    heirs: dict[str, list[str]] = {}
    for new in derivations:
        for row in dict.fromkeys((new.active, *new.references)):
            heirs.setdefault(recording.channels[row], []).append(new.name)
    notes = recording.annotations
    notes = notes.assign(channel=[heirs.get(name, [name]) for name in notes["channel"]]).explode("channel")
    return recording.replace(
        _Derived(recording, derivations),
        channels=[new.name for new in derivations],
        units=[recording.units[new.active] for new in derivations],
        annotations=notes,
    )


@dataclass(frozen=True)
class _Derived:
    """A `Source` of derivations. It reads each electrode once, and averages each reference once."""

    parent: Recording
    derivations: Sequence[montage.Derivation]

    def __post_init__(self) -> None:
        rows = {row for new in self.derivations if new.references for row in (new.active, *new.references)}
        for row in sorted(rows):
            if (unit := self.parent.units[row]) not in (MICROVOLT, UNSTATED):
                raise InputError(
                    f"{self.parent.channels[row]} is in {unit!r}, and cannot be a reference or be given one. "
                    "If it is a voltage, state its unit when you read the file."
                )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.derivations), self.parent.n_samples

    def fetch(self, rows: Sequence[int], start: int, stop: int) -> Array:
        wanted = [self.derivations[row] for row in rows]
        references = {new.references for new in wanted if new.references}
        needed = sorted({new.active for new in wanted}.union(*references))
        out = np.empty((len(rows), max(stop - start, 0)))
        step = max(1, 2**22 // max(len(needed), 1))
        for first in range(start, stop, step):
            read = dict(zip(needed, self.parent.fetch(needed, first, min(first + step, stop)), strict=True))
            with np.errstate(invalid="ignore"):  # infinite samples are gaps
                means = {group: sum(read[row] for row in group) / len(group) for group in references}
                for new, result in zip(wanted, out[:, first - start : first - start + step], strict=True):
                    np.subtract(read[new.active], means.get(new.references, 0.0), out=result)
        return out


@dataclass(frozen=True)
class Preparation:
    """The step before an analysis: re-reference, pick channels, and filter, in that order.

    Commands, explorers, reports and manifests all prepare a recording with this class. So each setting can
    also be text, as it is typed on a command line or in a spreadsheet. Empty text and NaN mean None.

    Parameters
    ----------
    reference : str, list of str or dict, optional
        Anything that `tflab.rereference` takes. Text can hold several names, separated by commas or
        semicolons: "M1,M2" is the mean of two channels, and "C3-M2,C4-M1" is two derivations.
    highpass : float, optional
        The lowest frequency to keep, in Hz.
    lowpass : float, optional
        The highest frequency to keep, in Hz.
    notch : float, optional
        The mains frequency in Hz. It is removed together with its harmonics.

    Examples
    --------
    >>> recording = Recording(np.ones((4, 6000)), 200, channels=["C3", "C4", "M1", "M2"])
    >>> preparation = Preparation(reference="contralateral", highpass=0.3, lowpass=35)
    >>> preparation.apply(recording, channels="C3").channels
    ['C3-M2']
    """

    reference: Reference | None = None
    highpass: float | None = None
    lowpass: float | None = None
    notch: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "reference", _reference_text(self.reference))
        for name in ("highpass", "lowpass", "notch"):
            object.__setattr__(self, name, _frequency(name, getattr(self, name)))

    def __bool__(self) -> bool:
        return bool(self.to_dict())

    def apply(self, x: SignalLike, channels: str | Sequence[str] | None = None) -> Recording:
        """Prepare a recording. Nothing is read until the samples are used.

        Parameters
        ----------
        x : Recording or mne.io.Raw
            The recording, with the electrodes that the reference needs.
        channels : str or list of str, optional
            The channels to keep. They are picked after re-referencing, and "C3" finds `C3-M2`.

        Returns
        -------
        Recording
            The prepared channels.
        """
        recording, names = _with_rate(x), self._names()
        if pairs := _parse_pairs(names):
            recording = _with_pairs(recording, pairs)
        elif names:
            recording = rereference(recording, names[0] if len(names) == 1 else names)
        if channels is not None and len(channels):
            recording = recording.pick(channels)
        if (self.highpass, self.lowpass, self.notch) == (None, None, None):
            return recording
        return recording.filter(self.highpass, self.lowpass, notch=self.notch)

    def describe(self) -> str:
        """State what is done, for a methods text.

        Returns
        -------
        str
            One sentence for the reference and one for the filter. It is empty if nothing is done.
        """
        sentences, names = [], self._names()
        if _parse_pairs(names):
            sentences.append(f"The EEG was derived as {', '.join(names)}.")
        elif names:
            common = names[0] if len(names) == 1 else f"the mean of {' and '.join(names)}"
            sentences.append(f"The EEG was {_NAMED_REFERENCES.get(common, f're-referenced to {common}')}.")
        filters = [
            text.format(value)
            for text, value in (
                ("a high-pass edge at {:g} Hz", self.highpass),
                ("a low-pass edge at {:g} Hz", self.lowpass),
                ("notches 2 Hz wide at {:g} Hz and its harmonics", self.notch),
            )
            if value is not None
        ]
        if filters:
            listed = " and ".join(filter(None, [", ".join(filters[:-1]), filters[-1]]))
            edges = ", edges given for the pass band" if self.highpass or self.lowpass else ""
            sentences.append(
                "Signals were filtered with a zero-phase FIR filter (Kaiser window, 60 dB attenuation"
                f"{edges}), with {listed}."
            )
        return " ".join(sentences)

    def to_dict(self) -> dict[str, str | float]:
        """List the settings that are in use, for a settings file.

        Returns
        -------
        dict
            Text and numbers only. `Preparation(**settings)` gives the same preparation again.
        """
        return {name: value for name, value in vars(self).items() if value is not None}

    def _names(self) -> list[str]:
        return str(self.reference).split(",") if self.reference else []


def _is_blank(value: object) -> bool:
    if isinstance(value, str):
        return value.strip().casefold() in ("", "none")
    return value is None or (isinstance(value, float) and np.isnan(value))


def _reference_text(reference: Reference | None) -> str | None:
    """Any form of a reference as one text: a keyword, or names or pairs joined by commas."""
    if _is_blank(reference):
        return None
    if isinstance(reference, str) and reference.lstrip().startswith(("{", "[")):
        reference = checks.parse_value(reference.strip())
    if isinstance(reference, Mapping):
        # "C3-Ref" and "C3" find the same channel, and only the second can stand in a pair.
        names = [
            f"{active.partition('-')[0]}-{'+'.join(name.partition('-')[0] for name in references)}"
            for active, references in _pairs_of(reference)
        ]
    elif isinstance(reference, str):
        if (keyword := re.sub(r"[\s-]+", "_", reference.strip().casefold())) in _NAMED_REFERENCES:
            return keyword
        names = re.split("[,;]", reference)
    elif isinstance(reference, Sequence):
        names = [str(name) for name in reference]
    else:
        raise InputError(f"reference must be text such as contralateral or C3-M2, not {reference!r}.")
    return ",".join(name.strip() for name in names if name.strip()) or None


def _frequency(name: str, value: float | str | None) -> float | None:
    if _is_blank(value):
        return None
    if isinstance(value, str) and (match := re.fullmatch(r"(?i)\s*((\d*[.,])?\d+)(\s*hz)?\s*", value)):
        value = float(match[1].replace(",", "."))
    return checks.number(f"{name} (in Hz)", value, above=0)
