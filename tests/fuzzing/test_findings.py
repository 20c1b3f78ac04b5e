"""The kinds of damage that fuzzing found, each with its right outcome."""

import struct

import numpy as np
import pytest

import tflab
from tests.fuzzing.parsers import PARSERS, write
from tests.fuzzing.trials import READ, outcome
from tests.io import test_edf_headers, test_headsets
from tflab.errors import collect_notices, notify

LONG = 300_000  # characters, on which a search that starts anew at each would take many minutes
HEADER = struct.pack("<3i", 40000, 0, 2)  # of a Plexon file: its clock rate, and two numbers of channels


def damaged(folder, parser, name, old, new):
    """A parser's first use, and the path to give it once `old` is replaced by `new` in the file `name`."""
    make, uses = PARSERS[parser]
    (path,) = [path for path in make(folder) if path.name == name.partition("/")[0]]
    whole = (folder / name).read_bytes()
    assert old in whole
    (folder / name).write_bytes(whole.replace(old, new, 1))
    return uses[0], path


STRUCTURE, STATES = "binary/structure.oebin", "binary/events/Board-100.0/TTL_1/states.npy"
DAMAGE = [
    ("edf", "a.edf", b"1       3   ", b"1       1e9 ", "truncated"),
    ("edf", "a.edf", b"100     100 ", b"1e308   100 ", "number of samples in a record of signal 1"),
    ("edf", "b.edf", b"+5\x14\x14" + bytes(8), b"+999999999\x14\x14", "time stamps are damaged"),
    ("plexon", "a.plx", HEADER, struct.pack("<3i", 40000, 2**31 - 1, 2), "its header"),
    ("plexon", "a.plx", HEADER, struct.pack("<3i", 0, 0, 2), "run at 0 Hz"),
    ("plexon", "a.plx", struct.pack("<2HI", 5, 0, 1200), struct.pack("<2HI", 5, 99, 1200), "stamps are"),
    ("persyst", "a.lay", b"Calibration=0.5", b"Calibration=1e308", "gain must be"),
    ("persyst", "a.lay", b"1.0,0.5", b"1e308,0.5", "impossible time"),
    ("persyst", "a.lay", b",0,1,spike", b"", "comment '1.0,0.5' is cut short"),
    ("open_ephys", STRUCTURE, b'"folder_name"', b'"folder"', "no usable 'folder_name'"),
    ("open_ephys", STRUCTURE, b'"events": [', b'"events": [1.5, ', "no usable 'folder_name'"),
    ("open_ephys", STRUCTURE, b'"CH1"', b"[]", "no usable 'channel_name'"),
    ("open_ephys", STRUCTURE, b'"channels": ', b'"channels": [], "x": ', "lists no channels"),
    ("open_ephys", STATES, b"(4,), }" + b" " * 21, b"(" + b"9" * 22 + b",), }", "states.npy is damaged"),
    ("open_ephys", STRUCTURE, b"1000", b"[]", "sample_rate must be"),
    ("open_ephys", STATES, b"(4,)", b"(2,)", "4 times and 2 states"),
    ("open_ephys", "older/100_CH1.continuous", b"bitVolts", b"bitVolt_", "states no bitVolts"),
    ("text", "2.csv", b"\tA", b"\tA\tB\tC", "2 values for 3 channels"),
    ("text", "2.csv", b"10 ms", b"0 ms", "interval is '0 ms'"),
    ("text", "7.csv", b"250 Hz", b"1e308 Hz", "rate that it states"),
    ("scorings", "bids_events.tsv", b"value\n", b"value", "line break missing"),
    ("detectors", "detector-v1.json", b"12.82120373974457", b"1e-9", "A wavelet at 1e-09 Hz would take"),
    ("detectors", "detector-v1.json", b"12.82120373974457", b"1e308", "frequency must be"),
    ("detectors", "detector-v1.json", b"0.07027827711467491", b"1e308", "weight must be"),
]


@pytest.mark.parametrize("case", DAMAGE, ids=lambda case: f"{case[0]}: {case[-1]}")
def test_damage_is_named(case, tmp_path):
    use, path = damaged(tmp_path, *case[:-1])
    assert case[-1] in outcome(use, path)[-1]
    # Whether a wavelet fits in memory is known only once the detector meets a recording.
    with pytest.raises(tflab.InputError if "would take" in case[-1] else tflab.FileError):
        use(path)


DIGITS = b"1" * LONG
LENGTHENED = [
    ("text", "0.csv", b"\n0.01,", b"\n" + DIGITS + b"x,", "which is not a number"),
    ("text", "0.csv", b"C3", b"C3" + b" (a" * (LONG // 3), READ),
    ("text", "5.csv", b"Secreta", DIGITS[:3000], READ),
    ("scorings", "remlogic.txt", b"Location", b"(" * LONG, READ),
    ("scorings", "luna.annot", b"70.25", DIGITS + b"x", "where a time should be"),
    ("scorings", "luna.annot", b"e:1", b"e:1:" + DIGITS + b"x", "where a time should be"),
    ("scorings", "luna.annot", b"e:1", b"e:" + DIGITS, "impossible onset"),
    ("scorings", "bouts.csv", b"N1", b'"' + DIGITS + b'"', "cannot be split: field larger than"),
    ("scorings", "domino.txt", b"; W\n", b"\t" * LONG + b"a\ta\ta\n", "not a time and a name"),
    ("manifests", "0.csv", b"age", b"age" + b"-" * LONG + b"x", READ),
]


@pytest.mark.parametrize("case", LENGTHENED, ids=lambda case: f"{case[1]}: {case[3][:6].decode()}")
def test_a_very_long_cell_is_read_or_refused(case, tmp_path):
    assert case[-1] in outcome(*damaged(tmp_path, *case[:-1]))[-1]


def test_a_message_that_quotes_much_keeps_its_cause_and_its_remedy():
    with collect_notices() as said:
        notify(message := f"It has {'x' * LONG}. Give fs=.")
    assert said == [str(tflab.FileError(message))] == [f"{message[:1000]} ... {message[-500:]}"]


def test_a_wild_counter_or_range_is_not_believed(tmp_path):
    wild = write(tmp_path, "a.csv", test_headsets.emotiv().replace(",7,0,", ",99999999,0,", 1))
    with pytest.warns(tflab.TflabWarning, match="counter claims"):
        assert tflab.read(wild).n_samples == 600
    wide = write(tmp_path, "a.edf", test_edf_headers.CLEAN.replace(b"-200    ", b"1e308   ", 1))
    with pytest.warns(tflab.TflabWarning, match="range of C3"):
        assert np.isfinite(tflab.read(wide).data).all()
