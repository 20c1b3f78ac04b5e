from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import tflab
from tflab._support import RepeatedSearch, watch_progress
from tflab.sleep import _spindle_search

CRITERIA = [
    {},
    {"threshold": 1.1},
    {"threshold": 2.0, "duration": (0.5, 2)},
    {"threshold": 99},
    {"frequency": (9, 17)},
    {"frequency": (12, 15), "amplitude": (25, None)},
    {"preset": "published"},
    {},
]


def test_each_step_gives_the_table_of_a_fresh_detection(data, monkeypatch):
    x = np.loadtxt(data / "sleep/dreams/excerpt1.txt", skiprows=1, max_rows=40_000)
    recording, inputs = tflab.Recording(x, 100), {"exclude": tflab.event_frame([100], 20)}
    expected = [tflab.detect_spindles(recording, **inputs, **criteria) for criteria in CRITERIA]
    assert len({len(table) for table in expected}) > 4
    bands, find_peaks = [], _spindle_search.find_peaks
    monkeypatch.setattr(
        _spindle_search, "find_peaks", lambda *given: bands.append(given[1]) or find_peaks(*given)
    )
    search = RepeatedSearch(recording, **inputs)
    for criteria, table in zip(CRITERIA, expected, strict=True):
        pd.testing.assert_frame_equal(search.detect(**criteria), table, rtol=1e-5, atol=1e-5)
    assert bands == [(11, 16), (9, 14), (12, 17)]


def test_a_band_above_the_rate_is_refused_as_in_a_fresh_detection():
    search = RepeatedSearch(tflab.Recording(20 * tflab.simulate.power_law_noise(30, 42), 42))
    with pytest.raises(tflab.errors.RateError, match="too low"):
        search.detect(frequency=(11, 18))


def test_a_search_that_rests_holds_up_no_other(night):
    """An explorer's search of the whole channel rests at each step, while the page searches its window."""
    x, labels = night.recording.pick("Cz").crop(400, 460), []

    def search_meanwhile(label, share):
        labels.append(label)
        assert len(pool.submit(tflab.detect_spindles, x).result(timeout=60))

    with ThreadPoolExecutor(1) as pool, watch_progress(search_meanwhile):
        RepeatedSearch(x).detect()
    assert "Reading" in labels
