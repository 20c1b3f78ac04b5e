"""Each scoring format gives the night that was written into it, however the file was saved."""

import dataclasses
import datetime
import json
import unicodedata

import edfio
import numpy as np
import openpyxl
import pandas as pd
import pytest

import tflab
from tests.io import scoring_files as made
from tests.io.scoring_files import BOUTS, EPOCHS, MARKS, RK, STAGES, START
from tflab import read_hypnogram, read_marks
from tflab.alignment import align

NIGHT = tflab.Recording(np.zeros(600), 1, channels=["C3"], start_time=START)
EARLIER = NIGHT.replace(np.zeros(660), start_time=START - datetime.timedelta(seconds=60))


@pytest.fixture
def saved(tmp_path):
    def write(text, name="a.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def bouts(path, **options):
    return read_hypnogram(path, **options).table.to_numpy().tolist()


def spans(path, **options):
    return read_marks(path, **options)[["onset", "duration"]].to_numpy().round(6).tolist()


def table(heading, rows, delimiter=","):
    return "\n".join([heading, *(delimiter.join(map(str, row)) for row in rows)])


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def resaved(text):
    yield text, "utf-8"
    yield text.replace("\n", "\r\n"), "utf-16"
    yield unicodedata.normalize("NFD", text).replace("\n", "\r") + "\r\r", "utf-8-sig"


@pytest.mark.parametrize("name", made.WITH_STAGES)
def test_each_format_gives_the_night(saved, name):
    for text, encoding in resaved(made.WITH_STAGES[name]):
        assert bouts(saved(text, name, encoding)) == BOUTS
    assert bouts(saved(made.WITH_STAGES[name], "renamed.txt"), recording=NIGHT) == BOUTS


@pytest.mark.parametrize("name", made.WITH_MARKS)
def test_each_format_gives_its_marks_and_nothing_of_the_patient(saved, name):
    for text, encoding in resaved(made.WITH_MARKS[name]):
        assert spans(saved(text, name, encoding), recording=NIGHT, label="Arousal") == MARKS
    marks = read_marks(saved(made.WITH_MARKS[name], name), recording=NIGHT)
    assert made.PATIENT not in marks.to_csv() + str(marks.attrs)
    assert set(marks["channel"]) <= {"", "C3"}


@pytest.mark.parametrize(
    "name", ["nsrr.xml", "wonambi.xml", "luna.xml", "remlogic.txt", "nox.csv", "domino.txt", "sirenia.txt"]
)
def test_a_stated_start_places_the_scoring_in_every_way(saved, name):
    path, later = saved(made.WITH_STAGES[name], name), [[t + 60, d, s] for t, d, s in BOUTS]
    assert bouts(path, recording=EARLIER) == later
    assert bouts(path, origin="23:54:00") == later
    assert bouts(path, origin=EARLIER.start_time) == later
    assert bouts(path, recording=EARLIER, offset=60) == later
    assert align(read_hypnogram(path), EARLIER.crop(60)).table.to_numpy().tolist() == BOUTS


@pytest.mark.parametrize(
    "form", ["%H.%M.%S", "%I:%M:%S %p", "%Y-%m-%dT%H:%M:%S.000000", "%d-%b-%y %H:%M:%S", "%H:%M:%S,000"]
)
def test_any_spelling_of_the_clock(saved, form):
    assert bouts(saved(made.remlogic(form)), recording=NIGHT) == BOUTS
    rows = [(made.clock(t, form), stage) for t, stage in EPOCHS]
    assert bouts(saved(table("", [(time, RK[s]) for time, s in rows], "\t")), scheme="rk") == BOUTS
    assert bouts(saved(table("Time;Stage", rows, ";")), recording=NIGHT) == BOUTS


def test_a_date_in_a_column_of_its_own(saved):
    rows = [(made.clock(t, "%m/%d/%Y"), made.clock(t), 44000.1, t, 2 + (t > 299)) for t, _ in EPOCHS]
    path = saved(
        "Channel Count:\t1\n\n" + table("Date\tTime\tTime Stamp\tTime from Start\tme_Numeric", rows, "\t")
    )
    assert bouts(path, recording=EARLIER) == [[60, 300, "NREM"], [360, 300, "REM"]]


@pytest.mark.parametrize(
    "text",
    [
        made.domino("%d.%m.%Y %H:%M:%S,000", "%d.%m.%Y %H:%M:%S"),
        made.domino(start="%m/%d/%Y %I:%M:%S %p"),
        made.nox("Anfangszeit,Endzeit,Ereignis,Dauer"),
        made.nox("Start Time,End Time,Event,Duration"),
        json.dumps({"values": STAGES, "n_stages": 5, "freq": "30s", "start": START.isoformat()}),
        json.dumps({"epoch_length": 30, "stages": STAGES}),
        pd.DataFrame(BOUTS, columns=["onset", "duration", "stage"]).to_json(),
        json.dumps({"epochs": [{"startTime": t, "sleepStage": stage} for t, stage in EPOCHS]}),
        table("onset,stage", [(t, {"W": "Wach", "N2": "Stadium 2"}.get(s, s)) for t, s in EPOCHS]),
        "\n".join(f"{n + 1}\t{made.clock(t)}\t{stage}" for n, (t, stage) in enumerate(EPOCHS)),
        table("time_base 30.0\nepoch_nb 20\nepoch_list", [[RK[stage]] for stage in STAGES]),
        made.bids().replace("\t", ";"),
        table("onset,stage", EPOCHS).replace("\n", "\n\n"),
    ],
    ids=range(13),
)
def test_more_spellings_of_the_night(saved, text):
    assert bouts(saved(text), recording=NIGHT) == BOUTS


def test_nrem_is_a_stage_wherever_it_lies(saved):
    path = saved("onset\tduration\ttrial_type\n0\t120\tNREM\n120\t40\tREM\n160\t60\tWake\n220\t120\tNREM")
    assert read_hypnogram(path).minutes()["NREM"] == 4
    path = saved(made.sirenia(["Wake", "Non REM", "Non REM X", "Unscored", "REM"]))
    assert bouts(path) == [[0, 30, "W"], [30, 60, "NREM"], [120, 30, "REM"]]
    assert bouts(saved(table("onset,duration,label", [*BOUTS, [120, 420, "NREM"]]))) == BOUTS


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize(
    "heading", ["onset,duration,stage", "onset,duration,label", "onset,x,stage", "onset,x,label"]
)
def test_an_unknown_stage_is_named_wherever_it_lies(saved, heading, place):
    rows = [(30 * n, 30, "Dozing" if n == place else "N2") for n in range(5)]
    with pytest.warns(tflab.TflabWarning, match="'Dozing'"):
        assert read_hypnogram(saved(table(heading, rows))).minutes().sum() == 2


def test_runs_clash_until_one_is_chosen(saved):
    rows = [
        (7, run, 30 * n, stage)
        for run, stages in (("a", "WWW1"), ("b", "2221"))
        for n, stage in enumerate(stages)
    ]
    second = [[0, 90, "N2"], [90, 30, "N1"]]
    path = saved(table("subject,session,epoch_start_time_sec,30-sec_epoch_sleep_stage", rows))
    with pytest.raises(tflab.FileError, match=r"clash: 'a', 'b'.*run='a'"):
        read_hypnogram(path, scheme="rk")
    assert bouts(path, scheme="rk", run="b") == second
    path = saved(table("onset,stage", [row[2:] for row in rows]))
    with pytest.raises(tflab.FileError, match=r"both W and N2 at 0 s.*run=1"):
        read_hypnogram(path, scheme="rk")
    assert bouts(path, scheme="rk", run=2) == second
    path = saved(made.wonambi("Wake"))
    with pytest.raises(tflab.FileError, match="2 raters"):
        read_hypnogram(path)
    assert bouts(path, run="second") == BOUTS


def test_columns_by_name(saved):
    rows = [(t, 30, 0, 0, min(RK[stage], 4)) for t, stage in EPOCHS]
    path = saved(table("onset\tduration\toffset\tstage_ai\tstage_hum", rows, "\t"), "x_events.tsv")
    with pytest.raises(tflab.FileError, match=r"stage_ai, stage_hum.*columns='stage=stage_ai'"):
        read_hypnogram(path, scheme="yasa")
    for columns in (
        "stage=stage_hum",
        {"stage": "Stage_Hum"},
        "stage_hum",
        "stage=5",
        "onset,duration,,,stage",
    ):
        assert bouts(path, scheme="yasa", columns=columns) == BOUTS
    path = saved("Schlaflabor\n" + table("Art;bis;von", [("x", t + d, t) for t, d in MARKS], ";"))
    assert spans(path, columns="onset=von, end=bis") == MARKS
    with pytest.raises(tflab.FileError, match="no column 'Begin'"):
        read_marks(path, columns="onset=Begin")


def test_own_codes_as_text(saved):
    path = saved(table("onset\tduration\tstage", [(4 * n, 4, code) for n, code in enumerate("11224")], "\t"))
    with pytest.warns(tflab.TflabWarning, match="left unscored: 4"):
        assert bouts(path, scheme="1=W, 2=NREM, 3=REM") == [[0, 8, "W"], [8, 8, "NREM"]]
    for scheme, message in {"1=W,2": "Each part", "1=W,2=N9": "stage of '2'", "1=W,1=REM": "both"}.items():
        with pytest.raises(tflab.TflabError, match=message):
            read_hypnogram(path, scheme=scheme)


def test_codes_in_a_file_beside_the_scoring(saved):
    saved(json.dumps({"stage": {"Levels": {"1": "Wake", "2": "NREM"}}}), "a_events.json")
    saved("time 10.0\nWake 0\nN2 7\nArt -1", "b_description.txt")
    with pytest.warns(tflab.TflabWarning, match="codes"):
        assert bouts(saved("onset\tduration\tstage\n0\t4\t2", "a_events.tsv")) == [[0, 4, "NREM"]]
    with pytest.warns(tflab.TflabWarning, match="codes"):
        assert bouts(saved("0\n-1\n7", "b.txt")) == [[0, 10, "W"], [20, 10, "N2"]]


@pytest.mark.parametrize("more", ["", "\t0"])
def test_flags_beside_each_stage(saved, more):
    path = saved("\n".join(f"{RK[stage]}\t{int(t == 90)}{more}" for t, stage in EPOCHS))
    with pytest.warns(tflab.TflabWarning, match="first column"):
        assert bouts(path, scheme="rk", epoch=30) == BOUTS
    with pytest.raises(tflab.FileError, match="both"):
        read_hypnogram(path, scheme="rk", columns="onset,label")


def test_workbooks_with_notes_and_totals(tmp_path):
    rows = [["Epoch", "Stage", "SpO2", None, "ID:", 7], *([n + 1, s, 96] for n, s in enumerate(STAGES)), []]
    assert bouts(workbook(tmp_path / "a.xlsx", [*rows, [None, None, 3]]), epoch=30) == BOUTS
    with pytest.warns(tflab.TflabWarning, match="line 23 on"):
        assert bouts(workbook(tmp_path / "a.xlsx", [*rows, ["Total", 20]]), epoch=30) == BOUTS
    rows = [line.split(",") for line in made.nox().splitlines()]
    assert bouts(workbook(tmp_path / "a.xlsx", rows)) == BOUTS
    rows = [["onset", "label"], [1, 're\N{COMBINING ACUTE ACCENT}veil\n"2"']]
    assert read_marks(workbook(tmp_path / "a.xlsx", rows))["label"].tolist() == ['réveil\n"2"']


def test_a_stage_channel_in_an_edf(tmp_path):
    codes = np.repeat([float(RK[stage]) for stage in STAGES], 30)
    signals = [
        edfio.EdfSignal(codes, 1, label=name, physical_range=(-1, 10)) for name in ("Hypnogram", "Other")
    ]
    edfio.Edf([edfio.EdfSignal(np.zeros(6000), 10, label="C3"), *signals]).write(tmp_path / "a.edf")
    assert bouts(tmp_path / "a.edf", scheme="rk") == BOUTS
    assert bouts(tmp_path / "a.edf", scheme="rk", columns="stage=Other") == BOUTS
    with pytest.raises(tflab.FileError, match="Name the scheme"):
        read_hypnogram(tmp_path / "a.edf")


@pytest.mark.parametrize(
    ("times", "span"),
    [
        ("5 +30", [5, 30]),
        ("5 12.5", [5, 7.5]),
        ("5 .", [5, 0]),
        ("e:2 .", [30, 30]),
        ("e:2 e:4", [30, 90]),
        ("0+00:00:30 0+00:01:00.5", [30, 30.5]),
        ("23:59:50 00:00:10", [290, 20]),
        ("23.55.01.5 +2", [1.5, 2]),
        ("05-03-21-00:00:10 +2", [310, 2]),
        ("d2-00:00:10 +2", [310, 2]),
        ("100 ...", [100, 400]),
    ],
)
def test_lunas_notation_for_times(saved, times, span):
    assert spans(saved(f"x {times}\ny 500 ...", "a.annot"), recording=NIGHT) == [span, [500, 100]]


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
def test_every_column_of_a_written_table_comes_back(tmp_path, suffix):
    measures = {"time": [1.25, 7.5], "frequency": [12.5, np.nan], "segment": [0, 3], "is_pair": [True, False]}
    events = tflab.event_frame([1, 7], 0.5, "C3", stage=["N2", "NREM"], kind=["=a", "b"], **measures)
    marks = read_marks(tflab.io.write_events(events, tmp_path / f"a.{suffix}"))
    pd.testing.assert_frame_equal(marks, events.assign(label=""), check_like=True)


def test_automatic_stages_stay_labelled_in_a_file(tmp_path):
    night = dataclasses.replace(tflab.Hypnogram.from_epochs(STAGES), automatic="YASA")
    assert read_hypnogram(tflab.io.write_table(night.to_dataframe(), tmp_path / "a.csv")).automatic == "YASA"


def test_clock_times_that_count_from_the_start(saved):
    path = saved("onset,duration\n00:06:55,9")
    with pytest.warns(tflab.TflabWarning, match="taken to count from the recording's start"):
        assert spans(path, recording=NIGHT) == MARKS[1:]
    with pytest.warns(tflab.TflabWarning, match="taken as times of day"):
        assert spans(saved("onset,duration\n00:01:55,9"), recording=NIGHT) == MARKS[1:]


def test_a_format_keeps_its_own_codes(saved):
    with pytest.warns(tflab.TflabWarning, match="scheme='yasa' has no effect"):
        assert bouts(saved(made.profusion()), scheme="yasa") == BOUTS
    assert bouts(saved(made.profusion()), scheme="1=W")[:2] == [[0, 180, "W"], BOUTS[2]]


def test_times_in_samples(saved):
    path = saved(table("onset (samples),stage", [(4 * t, stage) for t, stage in EPOCHS]))
    assert bouts(path, fs=4) == BOUTS
    with pytest.warns(tflab.TflabWarning, match="rate of 4 Hz"):
        assert bouts(path, recording=tflab.Recording(np.zeros(2400), 4)) == BOUTS
    assert spans(saved("onset,duration\n1e99,1")) == [[1e99, 1]]


def test_an_option_with_no_effect_is_named(saved):
    with pytest.warns(tflab.TflabWarning, match="no effect: (sheet|columns)"):
        assert bouts(saved(made.nsrr()), sheet="Night 1", columns="onset,stage") == BOUTS


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xml", '<!DOCTYPE a [<!ENTITY b "c">]><PSGAnnotation>&b;</PSGAnnotation>', "declares entities"),
        ("a.xml", "<a>" * 10**5, "deeper than the limit of 32"),
        ("a.xml", "<a>" + " " * 32 * 10**6, "limit of 32 MB"),
        ("a.xml", "<study/>", "not that of the NSRR"),
        ("a.xml", made.nsrr()[:-40], "cut short"),
        ("a.xml", made.nsrr().replace("<Start>120", "<Start>soon"), "'soon'"),
        ("a.json", "[" * 10**5, "deeper than the limit of 32"),
        ("a.json", '{"name": "x"}', "no list of stages"),
        ("a.json", '{"values": ["W"], "freq": "<"}', "epoch length"),
        ("a.vis", "0\n1 0\n5 1\n9 2 B\n19 r", "Zurich"),
        ("a.txt", "0\n0 0\0\0\0\0\1", "binary file"),
        ("a.txt", made.domino().replace("23:57:00,000", "23:57"), "Line 12"),
        ("a.txt", made.domino_marks().replace(",", ";"), "Line 6"),
        ("a.txt", "time,stage\n23:61:00,W", "no such time"),
        ("a.annot", "N2 5 soon", "Line 1 has 'soon'"),
    ],
    ids=range(15),
)
def test_a_refusal_names_its_cause(saved, name, text, message):
    with pytest.raises(tflab.FileError, match=message):
        read_hypnogram(saved(text, name))


def test_real_scorings_agree_with_a_count_of_their_rows(data):
    folder = data / "formats" / "scorings"
    events = pd.read_csv(folder / "noxturnal.csv", encoding="utf-16", skiprows=[1]).iloc[:, 2]
    recording = tflab.Recording(np.zeros(45000), 1, start_time=datetime.datetime(2016, 1, 15, 22, 29))
    night = read_hypnogram(folder / "noxturnal.csv", recording=recording)
    assert night.table["onset"][0] == 60
    assert (2 * night.minutes()).tolist() == events.value_counts()[
        ["Éveil", "N1", "N2", "N3", "REM"]
    ].tolist()
    rows = pd.read_csv(path := folder / "mouse_sub-001_events.tsv", sep="\t")
    with pytest.warns(tflab.TflabWarning, match="unscored: 4"):
        minutes = read_hypnogram(path, scheme="1=W,2=NREM,3=REM").minutes()
    np.testing.assert_allclose(
        60 * minutes[["W", "NREM", "REM"]], rows.groupby("stage")["duration"].sum()[:3]
    )
    rows = pd.read_csv(path := folder / "eegfmri_sub-01-sleep-stage.tsv", sep="\t")
    for run, own in rows.groupby("session"):
        stages = read_hypnogram(path, scheme="rk", run=run).stage_at(own["epoch_start_time_sec"])
        assert [stage[-1] for stage in stages] == own.iloc[:, 3].tolist()


@pytest.mark.parametrize("form", ["e:{}:20", "e:20:{}", "e:{}:20:20", "e:20:20:{}"])
def test_lunas_epochs_as_its_manual_and_its_program_have_them(saved, form):
    path = saved(f"x {form.format(2)} .\ny {form.format(4)} {form.format(5)}", "a.annot")
    assert spans(path) == [[20, 20], [60, 40]]


def test_a_lone_epoch_of_luna_can_be_read_two_ways(saved):
    with pytest.warns(tflab.TflabWarning, match="as in Luna's manual"):
        assert spans(saved("x e:2:30:15 .", "a.annot")) == [[15, 30]]


def test_lunas_further_columns_and_marks_with_no_time(saved):
    path = saved("note a . . . . 1 2\nx . . 5 - . 1 2\ny . . 9 +1 . 3 4", "a.annot")
    assert spans(path) == [[0, 0], [5, 4], [9, 1]]


@pytest.mark.parametrize("day", [4, 30])
@pytest.mark.parametrize("header", ["3/{}/2021 11:55:00 PM", "{:02}.03.2021 23:55:00"])
def test_domino_with_dates_in_two_orders_and_a_column_of_stages(saved, header, day):
    night = NIGHT.replace(start_time=START.replace(day=day))
    top = f"Signal ID: FlowD\\flow\nStart Time: {header.format(day)}\nUnit: s\n"
    path = saved(f"{top}\n{day:02}.03.2021 23:59:45,500-00:00:01,500; 16;Hypopnea; N1\n")
    for marks in (read_marks(path), read_marks(path, recording=night)):
        assert marks.to_numpy().tolist() == [[285.5, 16, "", "Hypopnea"]]
    path = saved(f"{top}Rate: 30000 ms\n\n{day:02}.03.2021 23:55:30,000; N2\n")
    assert bouts(path) == bouts(path, recording=night) == [[30, 30, "N2"]]


@pytest.mark.parametrize(
    "names",
    [
        [
            "SDO:WakeState",
            *(f"SDO:NonRapidEyeMovementSleep-N{n}" for n in "124"),
            "SDO:RapidEyeMovementSleep",
        ],
        ["SRO:Wake", *(f"SRO:Stage{n}Sleep" for n in (1, 2, 34)), "SRO:RapidEyeMovement"],
    ],
)
def test_the_older_names_of_the_nsrr(saved, names):
    rows = [*((*bout[:2], name) for bout, name in zip(BOUTS, names, strict=True)), (5, 2, "SDO:Hypopnea")]
    event = (
        "<ScoredEvent><Start>{}</Start><Duration>{}</Duration><EventConcept>{}</EventConcept></ScoredEvent>"
    )
    path = saved(f"<PSGAnnotation>{''.join(event.format(*row) for row in rows)}</PSGAnnotation>")
    assert (bouts(path), spans(path)) == (BOUTS, [[5, 2]])


def test_sirenias_codes_from_two_scorers(saved):
    codes = [1, 129, 2, 130, 0, 255, 3, 131]
    rows = [
        ("03/04/2021", f"23:5{5 + n}:00", 0, 60 * n, 1, f"{code:.2E}") for n, code in enumerate(codes[:5])
    ]
    rows += [("03/05/2021", f"00:0{n}:00", 0, 300 + 60 * n, 1, code) for n, code in enumerate(codes[5:])]
    path = saved(table("Date\tTime\tTime Stamp\tTime from Start\ta_0_Numeric\tb_0_Numeric", rows, "\t"))
    with pytest.raises(tflab.FileError, match=r"2 scorers.*run='a_0_Numeric'"):
        read_hypnogram(path)
    for options in ({"run": "b_0_Numeric"}, {"run": 2}, {"columns": "stage=b_0_Numeric"}):
        assert bouts(path, **options) == [[0, 120, "W"], [120, 120, "NREM"], [360, 120, "REM"]]


@pytest.mark.parametrize("name", ["remlogic.txt", "nox.csv"])
def test_marks_with_clock_times_need_no_recording_to_be_read(saved, name):
    path = saved(made.WITH_BOTH[name], name)
    with pytest.warns(tflab.TflabWarning, match="count from its first entry"):
        marks = read_marks(path)
    for recording in (NIGHT, EARLIER, EARLIER.crop(400)):
        assert align(marks, recording)["onset"].tolist() == [t for t, _ in spans(path, recording=recording)]


def test_commas_in_another_column_never_change_the_times_without_a_word(saved):
    text = "trial_type\tonset\tduration\tvalue\ngo\t1.125\t0\t1,5\nstop\t2.250\tn/a\t2,5\n"
    assert (
        spans(saved(text, "sub-1_events.tsv")) == spans(saved(text), decimal=".") == [[1.125, 0], [2.25, 0]]
    )
    with pytest.warns(tflab.TflabWarning, match="taken to mark thousands"):
        assert spans(saved(text)) == [[1125, 0], [2250, 0]]


def test_more_of_the_json_that_pandas_writes(saved):
    frame = pd.DataFrame(BOUTS, columns=["onset", "duration", "stage"])
    for text in (frame.to_json(orient="split"), frame.to_json(orient="index"), pd.Series(STAGES).to_json()):
        assert bouts(saved(text, "a.json"), epoch=30) == BOUTS


def test_stages_written_out_in_words():
    names = ["Active Wake", "quiet wake", "Slow wave sleep"]
    assert tflab.Hypnogram.from_epochs(names).table["stage"].tolist() == ["W", "N3"]


def test_a_visbrain_hypnogram_has_no_marks(saved):
    with pytest.raises(tflab.FileError, match="stages and no marks"):
        read_marks(saved(made.visbrain()))
