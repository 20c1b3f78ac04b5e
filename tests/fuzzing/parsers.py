"""For each of tflab's own parsers: small, whole files, and what a user does with one."""

import functools
import json
import shutil
from pathlib import Path

import numpy as np

import tflab
import tflab_reports
from tests.io import scoring_files, test_edf_headers, test_headsets, test_recorders
from tests.io.test_headsets import rows
from tflab.batch import find_jobs
from tflab_reports import _manifest, runner
from tflab_reports.settings import load_settings, settings_text

TESTS = Path(__file__).parents[1]
X = test_recorders.X
NIGHT = tflab.Recording(np.zeros(600), 1, channels=["C3"], start_time=scoring_files.START)


def write(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def edf(folder):
    clean = test_edf_headers.CLEAN
    triggers = clean.replace(b"C4".ljust(16), b"Status".ljust(16)).replace(b"-200    200 ", b"-32768  200 ")
    return [
        write(folder, "a.edf", clean),
        write(folder, "b.edf", clean.replace(b"EDF+C", b"EDF+D")),
        write(folder, "c.bdf", b"\xffBIOSEMI" + triggers[8:236] + b"4" + triggers[237:]),
        write(folder, "d.edf", clean.replace(b"arousal", b"Stage 2")),
    ]


def plexon(folder):
    blocks = [(5, 40 * at, row, 0, X[row, at : at + 8]) for at in (0, 8, 30) for row in (0, 1)]
    return [test_recorders.plexon(folder / "a.plx", [*blocks, (4, 400, 1, 0, []), (4, 800, 257, 77, [])])]


def open_ephys(folder):
    test_recorders.open_ephys(folder / "binary", 9000 + np.r_[0:300, 320:532])
    (folder / "older").mkdir()
    test_recorders.continuous(folder / "older")
    test_recorders.continuous(folder / "older", "_2", "4-Mar-2020 220105")
    return [folder / "binary", folder / "older"]


def text(folder):
    few, times = np.arange(70), np.arange(70) / 100
    tables = [
        "# fs = 100\ntime (s),C3 (uV),marker\n" + rows(times, X[0, :70], few // 69),
        "# Sampling rate: 100 Hz\nsample;a;b\n" + rows(few, *X[:, :70], separator=";"),
        "Interval=\t10 ms\nChannelTitle=\tA\nRange=\t10 mV\n" + rows(times, X[0, :70], separator="\t"),
        "# Unit: mV\nSampling rate\n100\n[C3]\n" + rows(X[0, :70] / 8),
        '"time" "C3" "stage"\n' + rows(test_headsets.clocks(times), X[0, :70], ["N2"] * 70, separator=" "),
        test_headsets.BIOPAC + "CH1,CH2\n70,70\n" + rows(*X[:, :70] / 8),
        *(make(few) for make, _, _ in test_headsets.HEADSETS.values()),
    ]
    return [write(folder, f"{number}.csv", table) for number, table in enumerate(tables)]


def persyst(folder):
    layout = (
        "[FileInfo]\nFile=a.dat\nSamplingRate=100\nHeaderLength=0\nCalibration=0.5\nWaveformCount=2\nDataType=0\n"
        "[ChannelMap]\nC3=1\nC4=2\n[Comments]\n1.0,0.5,0,1,spike\n[SampleTimes]\n0=100\n200=110\n"
    )
    X.T.tofile(folder / "a.dat")
    return [write(folder, "a.lay", layout)]


def scorings(folder):
    stages, bouts = scoring_files.STAGES, scoring_files.BOUTS
    plain = {
        "list.txt": "\n".join(stages),
        "epochs.csv": "Epoch;Stage;Scorer\n" + rows(range(1, 21), stages, "a" * 20, separator=";"),
        "bouts.csv": "onset (s),duration,stage\n" + rows(*zip(*bouts, strict=True)),
        "marks.txt": "[spindles/C3]\n" + rows(*zip(*scoring_files.MARKS, strict=True), separator="  "),
        "elan.hyp": "time_base 30\nepoch_list\n" + rows([scoring_files.RK[stage] for stage in stages]),
        "list.json": json.dumps({"epoch": "30s", "start": "23:55:00", "stages": stages}),
    }
    texts = scoring_files.WITH_STAGES | scoring_files.WITH_MARKS | plain
    return [write(folder, name, content) for name, content in texts.items()]


def settings(folder):
    files = []
    for report in tflab_reports.names():
        defaults = {key: entry.default for key, entry in tflab_reports.parameters(report).items()}
        values = {key: value for key, value in defaults.items() if value is not None and key != "output_dir"}
        values |= {"exclude": write(folder, "spans.csv", "onset,duration\n1,2\n").name, "channels": ["C3"]}
        files.append(write(folder, f"{report}.json", settings_text(report, values, "night.edf")))
    return files


def manifests(folder):
    tables = [
        'file,name,hypnogram,offset,frequency,age\na.edf,A,a.txt,1.5,"11,16",35\nb.edf,B,,0,auto,\n',
        "File;channels;read_options;highpass;group\na.edf;C3,C4;variable=x;0,3;007\n",
    ]
    return [write(folder, f"{number}.csv", table) for number, table in enumerate(tables)]


def detectors(folder):
    stored = [TESTS / "patterns/detector-v1.json", TESTS / "artifacts/classifier_v1.json"]
    rat = tflab.simulate.rodent_eeg(60)
    fitted = tflab.PatternDetector(n_wavelets=1).fit(rat.recording, marks=rat.spindles)
    return [*(Path(shutil.copy(file, folder)) for file in stored), fitted.save(folder / "detector.json")]


def read_signal(path, **options):
    recording = tflab.read(path, **options)
    for start in (0, max(recording.n_samples - 50, 0)):
        assert recording.fetch([0], start, start + 50).shape == (1, min(50, recording.n_samples))
    assert np.isfinite(recording.annotations[["onset", "duration"]].to_numpy(float)).all()
    assert tflab.io.describe(path, **options)["channels"]


def read_scoring(read, path, **options):
    try:
        result = read(path, **options)
    except tflab.FileError as error:
        assert "damaged, truncated or not" not in str(error)  # noqa: PT017, since no library is involved
        raise
    assert np.isfinite(getattr(result, "table", result)[["onset", "duration"]].to_numpy(float)).all()


def read_settings(path):
    runner.checked_parameters(path.stem, load_settings(path, path.stem, "night.edf"))


def read_manifest(path):
    jobs = find_jobs(path)
    assert len(set(_manifest.own_columns("spindles", jobs).index)) == len(jobs) > 0
    assert all(_manifest.job_parameters("spindles", job)["file"] for job in jobs)


def apply_detector(path):
    noise = np.random.default_rng(0).normal(0, 30, (4, 1024))
    recording = tflab.Recording(noise, 102.4, channels=["Fp1", "T3", "EOG1", "EOG2"], units="µV")
    stored = tflab.load(path)
    detect = stored.predict if isinstance(stored, tflab.ArtifactClassifier) else stored.detect
    assert np.isfinite(detect(recording)[["onset", "duration"]].to_numpy(float)).all()


_SIGNAL = (read_signal, functools.partial(read_signal, allow_truncated=True))
_SCORING = tuple(
    functools.partial(read_scoring, read, **options)
    for options in ({"recording": NIGHT}, {})
    for read in (tflab.read_hypnogram, tflab.read_marks)
)
# Each parser's files, and the uses of one.
PARSERS = {
    "edf": (edf, _SIGNAL + _SCORING[:2]),
    "plexon": (plexon, _SIGNAL),
    "open_ephys": (open_ephys, _SIGNAL),
    "persyst": (persyst, _SIGNAL),
    "text": (text, (read_signal, functools.partial(read_signal, fs=100))),
    "scorings": (scorings, _SCORING),
    "settings": (settings, (read_settings, tflab.load)),
    "manifests": (manifests, (read_manifest,)),
    "detectors": (detectors, (apply_detector,)),
}
