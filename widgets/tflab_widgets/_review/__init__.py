"""Reviewing events: `review`, and the object that it returns."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pandas as pd

import tflab
from tflab._support import ArrayLike, EventsLike, PathLike, SignalLike, as_path, checks
from tflab.alignment import Exclude, aligned_hypnogram
from tflab.errors import InputError, collect_notices, notify
from tflab.hypnogram import Hypnogram
from tflab.patterns import BandEnergyDetector, PatternDetector
from tflab.preprocess import Preparation, Reference
from tflab.units import MICROVOLT
from tflab_widgets._internals import notebook_output
from tflab_widgets._review import files
from tflab_widgets._review.detection import Criteria, checked_method
from tflab_widgets._review.model import ReviewModel
from tflab_widgets.offline import load_into_notebook


class Review:
    """A page on which events are reviewed. `tflab_widgets.review` makes one.

    A notebook shows it when it is the last line of a cell. `layout` is the page as a Panel object.

    Parameters
    ----------
    model : ReviewModel
        The recording, the edits and the place in view.
    notices : list of str
        What the page says when it opens.
    is_example : bool
        Whether the page says that the recording is simulated.
    """

    def __init__(self, model: ReviewModel, notices: list[str], is_example: bool) -> None:
        from tflab_widgets._review.page import Page

        self.model, self._page = model, Page(model, notices, is_example)
        self.layout = self._page.layout

    def _repr_mimebundle_(self, include: object = None, exclude: object = None) -> object:
        load_into_notebook()
        return notebook_output(self.layout, include=include, exclude=exclude)

    @property
    def result(self) -> pd.DataFrame:
        """The edited events of the whole recording, in the channels that are in view or have edits.

        It waits until those channels are searched. `onset` and `duration` are in seconds, and `channel` is
        empty for an artifact in all channels. `label` is "spindle", "pattern" or "artifact". `origin` is
        "detected", "marks" or "added". `verdict` is "accepted", "rejected" or "unreviewed". Rejected events
        stay in the table, and `tflab.analyse_sleep(..., reviewed=table)` leaves them out.
        """
        table = self.model.table()
        for notice in self.model.notices:
            notify(notice)
        return table

    def go_to(self, start: float, channel: str | None = None, window: float | None = None) -> None:
        """Show another place.

        Parameters
        ----------
        start : float
            Where the page begins, in seconds.
        channel : str, optional
            The channel to review. If the recording has none of this name, the channel stays as it is.
        window : float, optional
            The length of a page, in seconds.
        """
        self.model.review_channel(self.model.find(channel or "") or self.model.channel)
        self.model.go_to(checks.number("start", start), window and checks.number("window", window, low=0))
        self._page.refresh()

    def save(self, folder: PathLike) -> Path:
        """Write the table as reviewed.csv, with the settings for a report of it.

        Parameters
        ----------
        folder : str or Path
            The folder. It is made if it does not exist. The stages, the excluded spans and the pattern
            detector are written there too, if the review has them.

        Returns
        -------
        Path
            The file settings.json, which `tflab report --settings` accepts.
        """
        return files.save(self.model, as_path(folder))

    def report(self, folder: PathLike) -> Path:
        """Save the review, and write the spindle or the patterns report of its events.

        Parameters
        ----------
        folder : str or Path
            The folder, as for `save`. The report goes into its subfolder "report", in place of an earlier
            one. A recording that is not simply a file's contents is saved there too.

        Returns
        -------
        Path
            The report's page.
        """
        return files.write_report(self.model, as_path(folder))


def review(
    recording: SignalLike | None = None,
    fs: float | None = None,
    *,
    hypnogram: Hypnogram | None = None,
    marks: EventsLike | None = None,
    scored: ArrayLike | None = None,
    events: EventsLike | PathLike | None = None,
    exclude: Exclude = None,
    method: Literal["spindles", "patterns"] | None = None,
    detector: PatternDetector | BandEnergyDetector | None = None,
    unit: str | None = None,
    reference: Reference | None = None,
    highpass: float | None = None,
    lowpass: float | None = None,
    notch: float | None = None,
    channels: str | Sequence[str] | None = None,
    channel: str | None = None,
    start: float = 0.0,
    window: float | None = None,
) -> Review:
    """Page through a recording, and accept, reject, add and resize its events.

    Parameters
    ----------
    recording : Recording, mne.io.Raw or array, optional
        The signal. Without it, the page opens on a simulated night.
    fs : float, optional
        The sampling rate in Hz. Only an array needs it.
    hypnogram : Hypnogram, optional
        The sleep stages. Spindles are not sought in wake.
    marks : DataFrame or mne.Annotations, optional
        A scorer's marks, to show beside the detections and to compare with them.
    scored : (float, float) or list of such spans, optional
        The (start, stop) seconds that the marks cover. By default, from a channel's first mark to its last.
    events : DataFrame, str or Path, optional
        A table to go on with, or its file: an earlier review, or the events of any detector. It takes the
        place of detection in its channels, until you move a slider.
    exclude : DataFrame, "auto" or "bad", optional
        Spans in which nothing is detected. See `tflab.detect_spindles`.
    method : {"spindles", "patterns"}, optional
        Whether `tflab.detect_spindles` or a `tflab.PatternDetector` proposes the events. By default, spindles
        are sought unless you give a detector.
    detector : PatternDetector, optional
        A fitted detector. Without one, mark some examples and press "Fit to my marks".
    unit : str, optional
        The unit of an array, such as "uV", "mV" or "V".
    reference : str, list of str or dict, optional
        How to re-reference, such as "average" or "C3-M2". See `tflab.preprocess.Preparation`.
    highpass, lowpass, notch : float, optional
        The lowest and the highest frequency to keep, and the mains frequency to remove, in Hz.
    channels : str or list of str, optional
        The channels in view at first. By default, up to four EEG channels.
    channel : str, optional
        The channel to review first. By default, that of the marks, or a central one.
    start, window : float, optional
        Where the first page begins and how long a page is, in seconds. By default, a page is 20 s.

    Returns
    -------
    Review
        A notebook shows it. Its `.result` is the edited event frame.

    Examples
    --------
    >>> import tflab
    >>> night = tflab.simulate.sleep_night(120, channels=["Cz"])
    >>> page = review(night.recording, marks=night.spindles)
    >>> list(page.result)
    ['onset', 'duration', 'channel', 'label', 'origin', 'verdict']
    """
    method = checked_method(method or ("patterns" if detector else "spindles"))
    if detector and method == "spindles":
        raise InputError('A detector is for method="patterns". Spindles have criteria of their own.')
    with collect_notices() as notices:
        if recording is None:
            night = tflab.simulate.sleep_night(channels=["Fz", "Cz", "Pz"])
            given, hypnogram = night.recording, hypnogram or night.hypnogram
            marks = night.spindles if marks is None else marks
        else:
            given = tflab.as_recording(recording, fs, unit=unit)
        model = ReviewModel(
            given,
            preparation=Preparation(reference, highpass, lowpass, notch),
            hypnogram=None if hypnogram is None else aligned_hypnogram(hypnogram, given, clip=True),
            marks=marks,
            scored=scored,
            exclude=exclude,
            criteria=Criteria(method, detector=detector),
            channels=channels,
            channel=channel,
            # The samples are converted by now. A stated unit still vouches for values that are unlike EEG.
            unit="uV" if unit is not None and set(given.units) == {MICROVOLT} else None,
        )
        if window is not None:
            window = checks.number("window", window, low=32 / given.fs)
        model.go_to(checks.number("start", start), window)
        if isinstance(events, str | os.PathLike):
            model.load(tflab.read_marks(events, recording=given))
        elif events is not None:
            model.load(events)
    return Review(model, notices, recording is None)
