"""Random damage to the bytes of a file."""

import json
import re

import numpy as np

NUMBERS = b"0 -1 1 2 99999999 1e308 1e-300 1e-9 1e9 nan inf -0.5 0,5 9999999999999999999999 x".split()
WORDS = [0, 1, 2**15, 2**16 - 1, 2**31 - 1, 2**32 - 1, 2**39, 2**63 - 1]
TOKENS = [*"\n\r\t ,;\"'-+.:=#<>[](){}\\/\0\x14\x15²٣µ", "", "1e999", "n/a", "e:0", "+99:99", " PM"]
VALUES = [None, True, 0, -1, 0.5, 1e-300, 1e9, 1e308, 10**30, float("nan"), "", "x", "\0", [], [[]], {}]
LONG = 200_000  # bytes: a parser whose time grows with the square of a length then takes minutes


def damage(whole, rng, long=LONG):
    """The bytes with one to three changes. One in thirty repeats a piece until it has `long` bytes."""
    for _ in range(rng.choice([1, 1, 2, 3])):
        at = _place(whole, rng)
        if rng.random() < 1 / 30 and len(whole) < long:
            whole = _lengthen(whole, at, rng, long)
        else:
            whole = _pick(_CHANGES + [_json_value] * 8 * whole.startswith(b"{"), rng)(whole, at, rng)
    return whole


def _pick(choices, rng):
    return choices[rng.integers(len(choices))]


def _place(whole, rng):
    """Mostly where the file has something, since binary headers are largely padding."""
    filled = np.flatnonzero(np.frombuffer(whole[: _pick([300, 10_000], rng)], np.uint8) > 32)
    return int(rng.choice(filled) if len(filled) and rng.random() < 0.7 else rng.integers(len(whole) + 1))


def _line_at(whole, at):
    return whole.rfind(b"\n", 0, at) + 1, whole.find(b"\n", at) + 1 or len(whole)


def _lengthen(whole, at, rng, long):
    start, stop = _pick([(at, at + 1), (at, at + 2), (at, at + 9), _line_at(whole, at)], rng)
    piece = _pick([whole[start:stop], _pick(TOKENS, rng).encode()], rng) or b"1"
    return whole[:start] + piece * (long // len(piece)) + whole[start:]


def _byte(whole, at, rng):
    return whole[:at] + rng.bytes(1) + whole[at + 1 :]


def _token(whole, at, rng):
    token = _pick(TOKENS, rng).encode()
    return whole[:at] + token + whole[at + _pick([0, len(token), 3], rng) :]


def _binary_number(whole, at, rng):
    size = _pick([2, 4, 8], rng)
    at -= at % size
    return whole[:at] + _pick(WORDS, rng).to_bytes(8, "little")[:size] + whole[at + size :]


def _written_number(whole, at, rng):
    if not (old := re.compile(rb"-?\d[\d.]* {0,7}").search(whole, at)):
        return whole
    return whole[: old.start()] + _pick(NUMBERS, rng).ljust(len(old[0])) + whole[old.end() :]


def _cut(whole, at, rng):
    return whole[:at] + whole[at + _pick([1, 5, 50, len(whole)], rng) :]


def _copy(whole, at, rng):
    source = _place(whole, rng)
    return whole[:at] + whole[source : source + _pick([4, 16, 60], rng)] + whole[at:]


def _line(whole, at, rng):
    """A line is dropped, or another stands in its place or beside it."""
    (start, stop), other = _line_at(whole, at), whole[slice(*_line_at(whole, _place(whole, rng)))]
    return whole[:start] + _pick([b"", other, other + whole[start:stop]], rng) + whole[stop:]


def _json_value(whole, at, rng):
    """The document stays valid JSON, with one member dropped or replaced."""
    try:
        document = parent = json.loads(whole)
        key = None
        while key is None or (isinstance(parent[key], dict | list) and parent[key] and rng.random() < 0.85):
            parent = parent if key is None else parent[key]
            key = _pick(list(parent) if isinstance(parent, dict) else range(len(parent)), rng)
    except (ValueError, RecursionError):
        return whole
    if rng.random() < 0.1:
        del parent[key]
    else:
        parent[key] = _pick(VALUES, rng)
    return json.dumps(document).encode()


_CHANGES = [_byte, _token, _token, _binary_number, _written_number, _written_number, _cut, _copy, _line]
