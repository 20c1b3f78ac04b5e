"""Nothing that a recording or a scoring says about the patient reaches a report."""

import shutil

import pytest

import tflab_reports
from tests.io import scoring_files as made
from tests.reports.helpers import contents


@pytest.mark.usefixtures("undrawn")
def test_no_patient_field_of_a_recorder_or_a_scoring_program(data, tmp_path):
    folder = shutil.copytree(data / "formats/persyst", tmp_path / "in", copy_function=shutil.copyfile)
    folder.chmod(0o700)
    path = next(folder.glob("*.lay"))
    path.write_bytes(path.read_bytes().replace(b"No_Name", made.PATIENT.encode()))
    files = {"hypnogram": "profusion.xml", "marks": "remlogic.txt", "exclude": "wonambi.xml"}
    for name in files.values():
        assert made.PATIENT in made.WITH_BOTH[name]
        (folder / name).write_text(made.WITH_BOTH[name], "utf-8")
    settings = {option: folder / name for option, name in files.items()}
    report = tflab_reports.run(
        "spindles", path, out=tmp_path / "out", kernel=False, channels="Fp1", **settings
    )
    assert not any(made.PATIENT.encode() in content for content in contents(report.parent).values())
