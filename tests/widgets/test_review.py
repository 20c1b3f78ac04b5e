"""The review without a browser: its edits against planted cases, and its table against the library."""

import html
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tflab
import tflab_widgets
from tflab.errors import InputError, collect_notices
from tflab.events import event_frame, event_spans
from tflab.preprocess import Preparation
from tflab_reports.standard import patterns, topography
from tflab_widgets._review import files
from tflab_widgets._review.detection import Criteria
from tflab_widgets._review.edits import History
from tflab_widgets._review.model import ReviewModel


@pytest.fixture(scope="module")
def night():
    return tflab.simulate.sleep_night(600, channels=["Cz", "Pz"])


@pytest.fixture
def planted():
    """Events at 10, 30 and 50 s, and marks at 10, 40 and 50 s: two hits, a false alarm and a miss."""
    recording = tflab.Recording(np.zeros((2, 10_000)), 100, channels=["Cz", "Pz"], units="uV")
    model = ReviewModel(recording, marks=event_frame([10.1, 40, 50.1], 1, "Cz"), channels="Cz")
    model.load(event_frame([10, 30, 50], 1, "Cz"))
    model.table()
    return model


def rows(model):
    return model.table()[["onset", "duration", "origin", "verdict"]].round(3).to_numpy().tolist()


def counts(model):
    score = model.comparison().agreement
    return score.true_positives, score.false_positives, score.false_negatives


def test_verdicts_on_the_disagreements_correct_the_table_and_the_score(planted):
    assert counts(planted) == (2, 1, 1)
    planted.step_disagreement(1)
    planted.accept()
    assert counts(planted) == (3, 0, 1)
    planted.step_disagreement(1)
    planted.reject()
    assert (counts(planted), planted.comparison().disagreements) == ((3, 0, 0), [])
    planted.accept()
    assert counts(planted) == (3, 0, 1)
    assert rows(planted) == [
        [10, 1, "detected", "unreviewed"],
        [30, 1, "detected", "accepted"],
        [40, 1, "marks", "accepted"],
        [50, 1, "detected", "unreviewed"],
    ]
    with pytest.raises(InputError, match="no later disagreement"):
        planted.step_disagreement(1)


def test_a_drag_adds_resizes_or_joins_and_an_artifact_hides_what_it_touches(planted):
    planted.mark_event(10.5, 9.5, "Cz")
    planted.move_borders(0, 2)
    planted.mark_event(12, 13, "Cz")
    assert rows(planted)[:2] == [[9.5, 1.1, "detected", "accepted"], [12, 1, "added", "accepted"]]
    planted.mark_event(9.4, 12.2, "Cz")
    planted.mark_artifact(30.9, 35, "")
    planted.mark_event(70, 71, "Pz")
    planted.review_channel("Cz")
    assert rows(planted)[0] == [9.4, 3.6, "detected", "accepted"]
    assert planted.table()[["channel", "label"]].to_numpy().tolist() == [
        ["Cz", "spindle"],
        ["", "artifact"],
        ["Cz", "spindle"],
        ["Pz", "spindle"],
    ]
    with pytest.raises(InputError, match="no channel Cz, Pz, in which you have made edits"):
        planted.prepare(Preparation("Cz-Pz"))


def test_only_a_page_with_no_unreviewed_event_counts_as_reviewed(planted):
    planted.go_to(0, 40)
    planted.step_event(1)
    planted.reject()
    assert not len(planted.comparison().reviewed)
    planted.finish_page()
    planted.step_event(1)
    planted.accept()
    assert planted.comparison().reviewed.tolist() == [[0, 80]]
    assert [row[3] for row in rows(planted)] == ["rejected", "accepted", "accepted"]


COMMANDS = st.sampled_from(["accept", "reject", "clear", "finish_page", "start_over"]).map(
    lambda name: (name,)
)
COMMANDS |= st.tuples(
    st.sampled_from(["step_event", "step_disagreement", "turn_page"]), st.sampled_from([-1, 1])
)
COMMANDS |= st.tuples(
    st.sampled_from(["mark_event", "mark_artifact"]), st.floats(5, 35), st.floats(5, 35), st.just("Cz")
)


def test_any_edits_can_be_saved_undone_and_redone(planted):
    first = planted.work

    @settings(max_examples=25, derandomize=True, deadline=None, database=None)
    @given(st.lists(COMMANDS, min_size=4, max_size=12))
    def check(commands):
        planted.history = History(first)
        planted.go_to(0)
        planted.selected = None
        for name, *arguments in commands:
            try:
                getattr(planted, name)(*arguments)
            except InputError:
                continue
        last, table = planted.work, rows(planted)
        kept = event_spans(planted.table().query("label == 'spindle' and verdict != 'rejected'"))
        assert (kept[1:, 0] >= kept[:-1, 1] - 1e-9).all()
        for _ in commands:
            planted.undo()
        assert planted.work == first
        for _ in commands:
            planted.redo()
        assert planted.work == last
        files.load_upload(planted, "reviewed.csv", files.table_text(planted).encode())
        assert rows(planted) == table

    check()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (event_frame([1], 1, "O1"), "events in O1"),
        (event_frame([1], 1, "Cz", verdict="rejetced"), "not 'rejetced'"),
        (event_frame([1], 0, "Cz"), "needs a duration"),
        (event_frame([1, 5000], 1, "Cz"), "1 of the table's 2 rows lie outside"),
    ],
)
def test_a_table_that_does_not_fit_is_refused_and_nothing_is_lost(planted, table, cause):
    before = planted.work
    with collect_notices(), pytest.raises(InputError, match=cause):
        planted.load(table)
    assert planted.work is before


@pytest.mark.parametrize("window", [10, 30])
def test_stepping_through_gives_the_librarys_events(data, window):
    folder = data / "sleep" / "dreams"
    with collect_notices():
        recording = tflab.read(folder / "excerpt3.edf")
        stages = tflab.read_hypnogram(
            folder / "Hypnogram_excerpt3.txt", scheme="dreams", epoch=5, recording=recording
        )
        expected = tflab.detect_spindles(recording.pick("C3"), hypnogram=stages)
    model, seen = ReviewModel(recording, hypnogram=stages, channels="C3"), []
    model.go_to(0, window)
    model.table()
    for _ in range(len(expected)):
        model.step_event(1)
        seen.append((model.selected.onset, model.selected.stop))
        assert model.start <= seen[-1][0] < seen[-1][1] <= model.span[1]
    np.testing.assert_allclose(seen, event_spans(expected))
    assert len(model.table()) == len(expected) > 20


def test_the_fit_is_the_librarys_in_the_time_that_was_reviewed(night):
    channel = night.recording.pick("Cz")
    model = ReviewModel(channel, criteria=Criteria(threshold=2.2))
    strict = model.table()
    with pytest.raises(InputError, match="No time of Cz is reviewed"):
        model.signal.fit(model.comparison(), model.criteria)
    for _ in range(25):
        model.finish_page()
    marks = strict[strict["onset"] + strict["duration"] / 2 < 500]
    criteria, _ = model.signal.fit(model.comparison(), model.criteria)
    assert criteria.spindle_options == tflab.sleep.fit_criteria(channel, marks=marks, scored=(0, 500)).options
    model.use(Criteria(threshold=1.0))
    assert (model.table()["verdict"] == "accepted").sum() == len(marks) < len(model.table())


def test_what_a_browser_keeps_restores_the_work_and_is_checked(night):
    model, again = (ReviewModel(night.recording) for _ in range(2))
    opening = files.settings_of(model)
    model.prepare(Preparation(highpass=0.5))
    model.use(Criteria(threshold=1.2))
    model.mark_event(100, 101, "Pz")
    model.go_to(95, 10)
    work, place = files.work_text(model, opening), files.place_text(model)
    for damaged in (work[:-9], "[]", json.dumps(json.loads(work) | {"loaded": ["O1"]})):
        with pytest.raises(InputError, match="could not be restored"):
            files.restore(again, opening, damaged, place)
    assert not again.work.rows
    files.restore(again, opening, work, place)
    assert (rows(again), again.channel, again.span) == (rows(model), "Pz", (95, 105))
    filtered = ReviewModel(night.recording, preparation=Preparation(lowpass=30))
    files.restore(filtered, files.settings_of(filtered), work, place)
    assert (filtered.preparation, filtered.work) == (Preparation(lowpass=30), model.work)


@pytest.mark.parametrize("method", ["spindles", "patterns"])
@pytest.mark.usefixtures("undrawn")
def test_the_report_of_a_cropped_recording_holds_the_edited_events(night, tmp_path, method):
    with collect_notices():
        part = night.recording.crop(30)
        marks = tflab.align(night.spindles, part, counted_from="file", clip=True)
        model = ReviewModel(part, marks=marks, criteria=Criteria(method), channels="Cz")
        model.table()
        model.use(model.signal.fit(model.comparison(), model.criteria)[0])
        model.table()
        model.step_event(1)
        model.reject()
        model.step_event(1)
        model.move_borders(-2, 3)
        model.step_event(1)
        model.mark_artifact(model.selected.onset, model.selected.stop + 1, "")
        model.mark_event(1, 2, "Cz")
        page = files.write_report(model, tmp_path, kernel=False)
    expected = model.table().query("verdict != 'rejected' and label != 'artifact'")
    written = pd.read_csv(page.parent / ("spindles.csv" if method == "spindles" else "events.csv"))
    np.testing.assert_allclose(event_spans(written), event_spans(expected), atol=1e-6)
    assert written["origin"].tolist() == expected["origin"].tolist()
    text = html.unescape(page.read_text("utf-8"))
    assert "accepted: 2 (of which 1 had not been detected); rejected and left out: 1" in text
    assert "a table of reviewed events took the place of this detection" in text


@pytest.mark.parametrize("module", [topography, patterns])
def test_a_table_alone_replaces_detection_in_its_channel_and_no_other(night, tmp_path, module):
    table = night.spindles.query("channel == 'Cz'")[["onset", "duration", "channel"]][1:]
    table = table.sort_values("onset")
    with collect_notices():
        result = module.analyse(
            module.Settings(
                file=tflab.io.write_recording(night.recording, tmp_path / "night.npz"),
                reviewed=tflab.io.write_events(table, tmp_path / "table.csv"),
            )
        )
    events = result.events if module is patterns else result.analysis.spindles
    np.testing.assert_allclose(event_spans(events.query("channel == 'Cz'")), event_spans(table), atol=1e-6)
    assert len(events.query("channel == 'Pz'")) > 5


def test_each_control_changes_what_the_page_shows(night):
    review = tflab_widgets.review(night.recording, marks=night.spindles, start=400)
    page = review._page

    def shown():
        sources = page.figures._sources.values()
        return [
            np.nansum(np.abs(part))
            for own in sources
            for name in ("y", "left", "image")
            for part in own.data.get(name, [])
        ]

    changes = {"channel": "Pz", "shown": ["Pz"], "start": 300, "window": 10, "sigma": True, "threshold": 2.5}
    changes |= {
        "frequency": (13, 14),
        "highpass": "1",
        "lowpass": "30",
        "notch": "25",
        "reference": "average",
    }
    changes |= {"gain": page.controls.widgets["gain"].values[0], "method": "patterns"}
    for name, value in changes.items():
        before = shown()
        page.controls.widgets[name].value = value
        assert (shown() != before, page.messages) == (True, []), name
    page.controls.widgets["lowpass"].value = "fast"
    assert "lowpass" in page.messages[0]
    assert page.controls.value("lowpass") == "30"
    page.do(page.keys["x"])
    page.do(lambda: page._mark(301, 302, "Pz"))
    assert review.result[["channel", "label"]].to_numpy().tolist() == [["Pz", "artifact"]]
