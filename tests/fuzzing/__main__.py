"""Fuzz the parsers for minutes, under limits of time and memory. It runs on Linux.

The first file of each kind of fault is kept in out/fuzzing, and the exit status is then 1.
"""

import argparse
import contextlib
import os
import resource
import secrets
import shutil
import signal
import tempfile
import time
import traceback
from pathlib import Path

from tests.fuzzing.parsers import PARSERS
from tests.fuzzing.trials import READ, outcome, trials

MOST_SECONDS = 10  # of processor time, for all uses of one file
MOST_BYTES = 2**30  # of address space, beyond what the process has once it has read the whole files


class TooSlow(BaseException):
    """It is no Exception, which a reader would turn into a FileError."""


def too_slow(*_):
    raise TooSlow(f"over {MOST_SECONDS} s")


class Watch:
    """Notes the faults and the slowest file of one parser."""

    def __init__(self, name, out):
        self.name, self.out, self.faults, self.slowest = name, out, set(), 0.0

    @contextlib.contextmanager
    def __call__(self, path):
        start = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
        try:
            try:
                yield
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
        except (Exception, TooSlow) as error:
            self._keep(error, path)
        self.slowest = max(self.slowest, time.process_time() - start)

    def _keep(self, error, path):
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if "tflab" in frame.filename] or frames
        fault = f"{type(error).__name__}-{Path(own[-1].filename).stem}-{own[-1].lineno}"
        if fault not in self.faults:
            self.faults.add(fault)
            folder = shutil.copytree(path.parent, self.out / self.name / fault, dirs_exist_ok=True)
            print(f"{folder / path.name}: {error!s:.200}", flush=True)


@contextlib.contextmanager
def limited_memory():
    before = resource.getrlimit(resource.RLIMIT_AS)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + MOST_BYTES, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def fuzz(name, seconds, seed, out):
    """Returns the number of kinds of fault."""
    (make, uses), watch, count, read = PARSERS[name], Watch(name, out), 0, 0
    with tempfile.TemporaryDirectory() as whole, tempfile.TemporaryDirectory() as folder:
        for path in make(Path(whole)):  # imports and compiling belong to no file
            for use in uses:
                outcome(use, path)
        end = time.process_time() + seconds
        with limited_memory():
            for said in trials(name, Path(folder), seed, watch=watch):
                count, read = count + 1, read + (READ in said)
                if time.process_time() > end:
                    break
    print(f"{name}: {count} files, {read} read, slowest {watch.slowest:.1f} s, {len(watch.faults)} faults")
    return len(watch.faults)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="PARSER", help=f"default: all of {', '.join(PARSERS)}")
    parser.add_argument("--seconds", type=float, default=240, help="processor time for each parser")
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    options = parser.parse_args()
    if unknown := set(options.names) - set(PARSERS):
        parser.error(f"there is no parser {min(unknown)}")
    os.environ["TFLAB_MAX_GB"] = str(MOST_BYTES / 2e9)  # tflab's own limit must be reached first
    signal.signal(signal.SIGPROF, too_slow)
    print(f"Seed {options.seed}")
    names = options.names or PARSERS
    return sum(fuzz(name, options.seconds, options.seed, Path("out/fuzzing")) for name in names) > 0


if __name__ == "__main__":
    raise SystemExit(main())
