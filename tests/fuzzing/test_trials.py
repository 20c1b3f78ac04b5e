"""A few of the trials that `make fuzz` runs for minutes."""

import itertools

import pytest

import tflab
from tests.fuzzing import trials
from tests.fuzzing.parsers import PARSERS
from tests.io.scoring_files import PATIENT
from tflab.io._stream import reading


@pytest.mark.parametrize("name", PARSERS)
def test_damage_gives_a_result_or_a_clear_error(name, tmp_path):
    count = 120 if name == "scorings" else 40  # about six for each of its formats
    outcomes = list(itertools.islice(trials.trials(name, tmp_path, long=2000), count))
    assert {trials.READ in said for said in outcomes} == {True, False}
    assert PATIENT not in str(outcomes)


def test_a_trial_tells_a_refusal_from_a_fault_that_was_only_given_a_files_name(tmp_path):
    def failing(error):
        def use(path):
            with reading(path, "a recording"):
                raise error

        return use

    assert trials.outcome(failing(tflab.InputError("It is odd.")), tmp_path / "a") == ["a: It is odd."]
    with pytest.raises(IndexError):
        trials.outcome(failing(IndexError()), tmp_path / "a")
