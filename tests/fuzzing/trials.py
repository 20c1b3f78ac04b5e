"""Trials of a parser on damaged files."""

import contextlib
import re
import warnings

import numpy as np

import tflab
from tests.fuzzing.damage import LONG, damage
from tests.fuzzing.parsers import PARSERS
from tflab.errors import collect_notices

READ = "It was read."
# Behind a FileError, these stand for damage that no check foresaw. Their own words would help no user.
_UNFORESEEN = (ArithmeticError, AssertionError, AttributeError, LookupError, MemoryError, TypeError)


def outcome(use, path):
    """What one use of a file tells its user. Anything but a result or a clear refusal is raised."""
    with collect_notices() as said, warnings.catch_warnings(action="error"):
        try:
            use(path)
            said.append(READ)
        except tflab.TflabError as error:
            if isinstance(error.__cause__, _UNFORESEEN):
                raise error.__cause__ from None
            said.append(str(error))
    assert max(map(len, said)) < 2000
    return said


def trials(name, folder, seed=0, long=LONG, watch=contextlib.nullcontext):
    """Yield, without end, what the uses of one damaged file say. `watch` is a context around those uses.

    A file that brings out a new message is kept, and damaged further in later trials.
    """
    make, uses = PARSERS[name]
    rng, known = np.random.default_rng(seed), set()
    paths = make(folder)
    files = [(path, file) for path in paths for file in sorted(path.rglob("*")) or [path] if file.is_file()]
    whole = {file: file.read_bytes() for _, file in files}
    first, kept = [(path, file, whole[file]) for path, file in files], []
    while True:
        pool = kept if kept and rng.random() < 0.4 else first
        path, file, content = pool[rng.integers(len(pool))]
        file.write_bytes(content := damage(content, rng, long))
        said = []
        with watch(path):
            said = [message for use in uses for message in outcome(use, path)]
        file.write_bytes(whole[file])
        kinds = {re.sub(r"""'.*'|".*"|[^a-z]""", "", message)[:60] for message in said}
        if not kinds <= known and len(content) < long // 2:
            kept.append((path, file, content))
        known |= kinds
        yield said
