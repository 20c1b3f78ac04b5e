"""Every option of every command and report changes the result, or says that it has no effect.

Each front runs once as it is, and once more for each option. A front with a preset does the same under
`published`. An option that is missing from the tables below fails the test, so a new one must be added here.
"""

import functools
import importlib
import itertools
import os
import pkgutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import tflab
import tflab_reports
from benchmarks.planted_waves import bumps, sharp_wave_ripples
from tests.reports.helpers import levels as levels
from tflab import cli as command_line
from tflab._support import ExcludeSettings, MarkSettings, RecordingSettings, ScoringSettings
from tflab.cli import options
from tflab.errors import collect_notices
from tflab_reports import catalogue, runner
from tflab_reports.page import _PageInMemory

# A shared group opens its input in one place. So `levels` tries all of its fields, and every other front one.
SHARED = {
    RecordingSettings: "lowpass=13",
    ScoringSettings: "hypnogram=stages.csv",
    ExcludeSettings: "exclude=spans.csv",
    MarkSettings: "marks=marks.csv",
}
SLEEP = (
    "stages=N3 frequency=13,14 duration=1,2 amplitude=45,none threshold=2.5 slow_wave_amplitude=20,none "
    "focus=Pz preset=published checkpoint=kept"
)
# For each report: what it always gets, and another value for each parameter. "+" adds what that needs,
# and "|" comes before the value to try under the published preset.
REPORTS = {
    "levels": (
        "file=sleep.npz",
        "file=rhythm.npz fs=50+file=bare.npy unit=mV channels=Fz read_options=variable=b+file=two.npz+fs=50 "
        "reference=average highpass=5 lowpass=13 notch=20 hypnogram=stages.csv scheme=rk epoch=20 offset=5 "
        "hypnogram_options=sheet=1 exclude=spans.csv exclude_options=label=a marks=marks.csv "
        "marks_options=label=a threshold=2",
    ),
    "spindles": ("file=sleep.npz", f"{SLEEP} scored=0,30 reviewed=reviewed.csv"),
    "topography": ("file=sleep.npz", f"{SLEEP} reviewed=reviewed.csv atom_minutes=2"),
    "night": (
        "file=sleep.npz",
        f"{SLEEP} staging=yasa+hypnogram=stages.csv lights_off=30 lights_on=30",
    ),
    "rhythms": (
        "file=rhythm.npz",
        "start=2 stop=8 focus=weak preset=published theta_lambda=0.05 beta_p=0.4 theta_prune=0.00001 "
        "melt=false window=5",
    ),
    "mesaclip": (
        "file=spikes.npz",
        "start=2 stop=4 focus=weak k=4 beta=3 synchrosqueeze=false two_sided=true baseline=0.1 lowest=2 "
        "highest=20 threshold=0.01 negative=true",
    ),
    "patterns": (
        "file=rat.npz label=spindle compare=false n_wavelets=1",
        "start=20 stop=70 label=half scored=0,60 fit_on=0,30 detector=detector.json "
        "functional=R_D+n_wavelets=2 n_wavelets=2 preset=published method=published "
        "follow_gain=false|true compare=true reviewed=marks.csv",
    ),
    "evoked": (
        "file=evoked.npz label=a",
        "start=10 stop=50 focus=weak label=b against=b groups=a,b,c+label=none window=0,0.5 "
        "reject=38 skip=weak "
        "marks=stimuli.csv preset=published alpha=0.5 correction=holm selection=own|shared wavelet=db4",
    ),
    "artifacts": (
        "file=wide.npz draws=1",
        "start=0.5 stop=1.5 focus=strong|weak stimulation=130 transients=false+stimulation=130 "
        "k_a=0.1 k_d=1 m=50 preset=published method=garrote|grow keep_ripples=false|true "
        "across_channels=false|true rivals=garrote draws=2",
    ),
}
COMMANDS = {
    "info": (
        "two.npz --read variable=a",
        "--json",
        "--fs 50",
        "--unit mV",
        "--channel ch1",
        "--read variable=b",
        "--out o",
    ),
    "decompose": (
        "rhythm.npz --n-iter 60 --segment 2 --out o.parquet",
        *("--preset published", "--n-iter 2", "--segment 4", "--explained-energy 0.5", "--until-flat"),
        *(
            "--dictionary dyadic|--dictionary continuous",
            "--oversampling 1",
            "--multichannel free_phase + --dictionary continuous",
            "--sleep",
        ),
    ),
    "spindles": (
        "sleep.npz --out o.csv",
        *("--preset published", "--frequency 13 14", "--auto-frequency", "--duration 1 2"),
        *("--min-amplitude 45", "--threshold 2.5", "--stages N3"),
    ),
    "rhythms": (
        "rhythm.npz --out o.csv",
        *("--preset published", "--theta-lambda 0.05", "--beta-p 0.4", "--theta-prune 0.00001", "--no-melt"),
        *("--spike-threshold 1000", "--bands + --theta-lambda 0.05", "--wavelet db4", "--window 5"),
        *("--nodes n.csv", "--episodes e.csv"),
    ),
    "mesaclip": (
        "spikes.npz --out o.csv",
        *("--track t.csv", "--lowest 2", "--highest 20", "--per-octave 4", "--k 4", "--two-sided"),
        *("--baseline 0.1", "--squeeze", "--figure f.png"),
    ),
    "clean": (
        "wide.npz --out o.npz",
        *(
            "--events e.csv",
            "--stimulation 130",
            "--no-transients + --stimulation 130",
            "--k-a 0.1 + sites.npz",
        ),
        *(
            "--k-d 1",
            "--m 50 + sites.npz",
            "--preset published",
            "--method garrote|--method grow",
            "--no-band-check",
        ),
        *(
            "--no-keep-ripples|--keep-ripples + sites.npz",
            "--no-across-channels|--across-channels + sites.npz",
        ),
    ),
    "patterns fit": (
        "rat.npz --label spindle --wavelets 1 --out o.json",
        *(
            "--label half",
            "--scored 0:50",
            "--wavelets 2",
            "--functional R_I",
            "--objective er-ac|--objective f1",
        ),
        *("--preset published", "--method published", "--fixed-gain|--follow-gain", "--frequencies 20 30"),
    ),
    "patterns detect": (
        "rat.npz --detector detector.json --out o.csv",
        *("--detector other.json", "--label spindle", "--scored 0:50 + --label spindle", "--gain 3"),
    ),
}
# These commands start a server or pass their flags on to a report. They have tests of their own.
PASSED_ON = {"batch", "demo", "explore", "lab", "report"}
# Results must not depend on the number of threads.
NEVER_CHANGE_RESULTS = {"--workers", "--help"}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """A folder with a short recording for each method, in which every option has something to act on."""
    folder, random = tmp_path_factory.mktemp("options"), np.random.default_rng(0)

    def write(name, strong, fs, noise, **more):
        rows = np.array([strong, 0.3 * np.roll(strong, 7)]) + random.normal(0, noise, (2, len(strong)))
        recording = tflab.Recording(rows, fs, channels=["strong", "weak"], units="µV", **more)
        tflab.io.write_recording(recording, folder / f"{name}.npz")

    night = tflab.simulate.sleep_night(300, channels=["Fz", "Pz"]).recording.crop(100, 160)
    tflab.io.write_recording(
        tflab.Recording(night.data, night.fs, channels=["Fz", "Pz"], units="µV"), folder / "sleep.npz"
    )
    time = np.arange(1500) / 150
    rhythm = 20 * np.sin(2 * np.pi * 6 * time) + 10 * np.sin(2 * np.pi * 19 * time)
    write("rhythm", rhythm + 400 * (np.arange(1500) % 500 == 250), 150, 5)
    write("spikes", tflab.simulate.impulse_train(6, 100, rate=5), 100, 0.01)
    onsets = np.arange(2, 62)
    waves = sum(20 * np.exp(-(((np.arange(64 * 64) / 64 - at - 0.3) / 0.05) ** 2)) for at in onsets[::3])
    write("evoked", waves, 64, 5, annotations=tflab.event_frame(onsets, 0, label=list("abc") * 20))
    wide = tflab.simulate.wideband_recording(2.5, 12_000).signal
    pulses = 300 * np.sin(2 * np.pi * 130 * np.arange(len(wide)) / 12_000) ** 9 / 10
    write("wide", tflab.simulate.add_artifacts(wide, 12_000).signal + pulses, 12_000, 5)
    sites = np.array([tflab.simulate.wideband_recording(4, 4000, seed=seed).signal for seed in range(8)])
    sites += 300 * bumps(16_000, 4000) + 100 * sharp_wave_ripples(16_000, 4000, every=0.9)
    sites[0] += 2000 * np.exp(-(((np.arange(16_000) / 4000 - 1.3) / 0.05) ** 2))
    tflab.io.write_recording(tflab.Recording(sites, 4000, units="µV"), folder / "sites.npz")
    rat = tflab.datasets.load("simulated-rodent").crop(0, 120)
    marks = rat.annotations.query("label == 'spindle'")
    rat = rat.replace(annotations=pd.concat([marks, marks[::2].assign(label="half")]))
    tflab.io.write_recording(rat, folder / "rat.npz")
    tflab.io.write_recording(rat.replace(3 * rat.data), folder / "louder.npz")
    tflab.PatternDetector(n_wavelets=1).fit(rat, marks=marks).save(folder / "detector.json")
    tflab.PatternDetector(n_wavelets=1, preset="published").fit(rat, marks=marks).save(folder / "other.json")
    marks[["onset", "duration"]][::2].assign(label="spindle").to_csv(folder / "marks.csv", index=False)
    tflab.event_frame(onsets[::3][:12], 0, label="a").to_csv(folder / "stimuli.csv", index=False)
    tflab.io.write_events(tflab.event_frame([10, 20], 1, night.channels[0]), folder / "reviewed.csv")
    np.save(folder / "bare.npy", night.data[0])
    np.savez(folder / "two.npz", a=night.data, b=night.data[1])
    (folder / "stages.csv").write_text("onset,duration,stage\n0,30,W\n30,30,N2\n")
    return folder


@pytest.fixture
def in_inputs(inputs, monkeypatch):
    monkeypatch.chdir(inputs)


def write_spans(file):
    """Spans that leave out a part of the recording in `file`."""
    duration = tflab.read(file).duration
    pd.DataFrame({"onset": [0.05 * duration], "duration": 0.3 * duration}).to_csv("spans.csv", index=False)


class Results(_PageInMemory):
    """A page that keeps only results: no notes, no methods and no list of parameters. It draws nothing."""

    def _show_notes(self):
        pass

    def end(self, methods, references):
        pass

    def figure(self, figure, name, caption):
        self.parts.append(name)

    def save_table(self, table, name):
        self.parts.append(table.to_csv())


def report_steps(name, texts, notices, folder):
    """What the page and the checkpoint hold after each section. A test stops at the first difference."""
    values = {key: catalogue.from_text(key, text, name) for key, text in texts.items()}
    page = Results(name, runner.checked_parameters(name, values) | {"output_dir": folder}, notices)
    report = catalogue.definition(name)
    with collect_notices() as fresh:
        analysis = report.analyse(page.settings)
    notices += fresh
    for section in report.sections:
        with collect_notices() as fresh:
            section(page, analysis)
        notices += fresh
        yield [*page.parts, "checkpoint" in texts and Path(texts["checkpoint"]).exists()]


def as_texts(words):
    return dict(word.split("=", 1) for word in words)


def is_noted(option, notices):
    word = option.lstrip("-").removeprefix("no-").replace("-", "_")
    return any("no effect" in notice and word in notice.replace("-", "_") for notice in notices)


def presets(fronts, has_preset):
    return [
        (name, preset) for name in fronts for preset in ("", "published") if not preset or has_preset(name)
    ]


@pytest.mark.usefixtures("in_inputs", "levels", "undrawn")
@pytest.mark.parametrize(("name", "preset"), presets(REPORTS, lambda name: "preset=" in REPORTS[name][1]))
def test_each_parameter_of_a_report_acts_or_says_that_it_does_not(name, preset, tmp_path, monkeypatch):
    sweep = tflab.artifacts.distortion_sweep  # one case of it shows a parameter's effect as well as all
    one_case = {"snrs": [15], "shares": [0.1]}
    monkeypatch.setattr(tflab.artifacts, "distortion_sweep", lambda x, **given: sweep(x, **given | one_case))
    always, changes = as_texts(REPORTS[name][0].split()), REPORTS[name][1].split()
    settings = catalogue.definition(name).settings
    groups = [group for group in SHARED if issubclass(settings, group)]
    tried = {change.partition("=")[0] for change in changes}
    if name != "levels":
        assert set(settings.parameters()) - tried <= {key for group in groups for key in group.parameters()}
        shared = [SHARED[group] for group in groups if SHARED[group].partition("=")[0] not in tried]
        changes += [] if preset else shared
    else:
        assert tried > {key for group in groups for key in group.parameters()}
    always |= {"preset": preset} if preset else {}
    write_spans(always["file"])

    @functools.cache
    def plain(*needs):
        """The steps without the change, which are taken only once and only as far as they are needed."""
        return itertools.tee(report_steps(name, always | as_texts(needs), [], tmp_path), 1)[0]

    silent = []
    for change, *needs in (change.split("+") for change in changes):
        (key, _, values), notices = change.partition("="), []
        change = f"{key}={values.split('|')[-1 if preset else 0]}"
        if preset and change.endswith("=published"):
            continue
        try:
            steps = report_steps(name, always | as_texts([*needs, change]), notices, tmp_path)
            first = next(steps)
        except tflab.InputError as error:
            # A refusal that names the parameter is as good as a notice.
            silent += [] if key in str(error) else [f"{change}: {error}"]
            continue
        try:
            pairs = zip(itertools.chain([first], steps), plain(*needs).__copy__(), strict=True)
            is_same = not is_noted(key, notices) and all(one == other for one, other in pairs)
        except tflab.TflabError:  # the report does not run without this parameter
            assert needs
            is_same = False
        if is_same and not is_noted(key, notices):
            silent.append(change)
    assert not silent, "\n".join(silent)


def flags_of_commands():
    """For each command, the spellings of each of its options."""
    app = typer.Typer(add_completion=False)
    for module in pkgutil.iter_modules(command_line.commands.__path__):
        importlib.import_module(f"{command_line.commands.__name__}.{module.name}").register(app)
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        for child, leaf in getattr(command, "commands", {"": command}).items():
            flags = {option.name: {*option.opts, *option.secondary_opts} for option in leaf.params}
            found[f"{name} {child}".strip()] = {key: own for key, own in flags.items() if min(own)[0] == "-"}
    return found


def test_every_command_and_report_is_in_the_sweep():
    assert set(flags_of_commands()) == {*COMMANDS, *PASSED_ON}
    assert set(tflab_reports.names()) == set(REPORTS) - {"levels"}
    shared = {key for group in SHARED for key in group.parameters()}
    assert shared == {*options._FLAGS, *options._DECLARED}


def read_result(path):
    """What a written file says, less any record of the options that made it."""
    if path.suffix == ".parquet":
        return tflab.load_book(path).atoms.to_csv()
    if path.suffix == ".json":
        detector = tflab.load_detector(path)
        return detector.wavelets_.to_csv(), detector.detect(tflab.read("louder.npz")).to_csv()
    return tflab.read(path).data.tobytes() if path.suffix == ".npz" else path.read_bytes()


@pytest.mark.usefixtures("in_inputs")
@pytest.mark.parametrize(
    ("name", "preset"), presets(COMMANDS, lambda name: "--preset published" in COMMANDS[name])
)
def test_each_flag_of_a_command_acts_or_says_that_it_does_not(name, preset, cli):
    always, *changes = COMMANDS[name]
    flags = flags_of_commands()[name]
    groups = [group for group, text in SHARED.items() if text.partition("=")[0] in flags]
    covered = {key for group in groups for key in group.parameters()}
    tried = {
        word for text in COMMANDS[name] for word in text.replace("|", " ").split()
    } | NEVER_CHANGE_RESULTS
    assert [key for key, spellings in flags.items() if key not in covered and not spellings & tried] == []
    changes += [] if preset else ["--" + SHARED[group].replace("=", " ") for group in groups]
    if groups:
        write_spans(always.split()[0])

    @functools.cache
    def run(more):
        before = set(os.listdir())  # noqa: PTH208
        file, *words = always.split() + (["--preset", preset] if preset else [])
        if more.startswith("sites.npz"):
            file, _, more = more.partition(" ")
        status, printed, error = cli(*name.split(), file, *words, *more.split())
        made = sorted(Path(file) for file in set(os.listdir()) - before)  # noqa: PTH208
        with collect_notices():
            results = {file.name: read_result(file) for file in made}
        for file in made:
            file.unlink()
        # The printed text may repeat an option, so it counts only where there is nothing else.
        return status, (results, printed if name in ("info", "patterns detect") else ""), error

    silent = []
    for change, _, needs in (change.partition(" + ") for change in changes):
        change = change.split("|")[-1 if preset else 0]
        flag = change.split()[0]
        if preset and change.endswith(" published"):
            continue
        status, result, error = run(f"{needs} {change}")
        if status != 0:
            is_named = any(
                word.strip("-").replace("-", "_") in error.replace("-", "_") for word in change.split()
            )
            silent += [] if is_named else [f"{change}: {error}"]
        elif not is_noted(flag, error.splitlines()) and (0, result) == run(needs)[:2]:
            silent.append(change)
    assert run("")[0] == 0
    assert not silent, "\n".join(silent)
