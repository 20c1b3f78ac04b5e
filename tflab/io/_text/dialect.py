"""The one place that decodes text and splits it into cells, for signals, hypnograms and marks."""

import codecs
import csv
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tflab._core import checks
from tflab.errors import InputError, notify
from tflab.io._text.clock_times import CLOCK

COMMENT = ("#", "%", "//")
_NO_NUMBER = ("nan", "NaN", "NAN", "-nan", "-nan(ind)", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")
MISSING = ("", "-", "--", "?", *_NO_NUMBER)
FAILED_FORMULA = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans(
    "\N{MINUS SIGN}\xa0\u202f（）［］０１２３４５６７８９．", "-  ()[]0123456789.", "\ufeff\u200b"
)
_COMMA_NUMBER = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?|inf(inity)?)", re.IGNORECASE)


def decode_label(raw: bytes) -> str:
    """UTF-8, with each byte that does not fit it read as Windows-1252."""
    text = raw.decode("utf-8", "surrogateescape")
    return re.sub(
        "[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), text
    )


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """A text file's lines, whatever its encoding and line ends."""
    checks.fits_in_memory(10 * path.stat().st_size, "Reading this text file", "Convert it to NPY or EDF.")
    raw = path.read_bytes()
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError("It is a workbook or an archive, not text. Save it as .csv.")
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:400].rstrip(b"\0"):
        even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
        if min(even, odd) > max(even, odd) // 8 or max(even, odd) < len(raw[:400]) // 3:
            raise InputError(
                "It is not text. For flat binary, give dtype= and n_channels= (-r dtype=int16 ...)."
            )
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}.") from None
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"It is not valid {encoding}. Give its encoding with encoding=.") from None
        raw = re.sub(rb"(?<![a-zA-Z\x80-\xff])\xe6(?=V)", b"\xb5", raw)  # the micro sign of the IBM code page
        text = decode_label(raw)
        if re.search(r"[^\x00-\x7fµ°\xa0]", text):
            notify("It is not UTF-8, and was read as Windows-1252. If names look wrong, give encoding=.")
    text = text if text.isascii() else unicodedata.normalize("NFC", text.translate(_PLAIN))
    return text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n").split("\n")


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # a space stands for any run of white space
    decimal: str

    def split(self, line: str) -> list[str]:
        text = " ".join(line.split()) if self.delimiter == " " else line
        if '"' in line:
            try:
                cells = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True), [])
            except csv.Error as error:
                raise InputError(f"The line that begins {line[:40]!r} cannot be split: {error}.") from None
        else:
            cells = text.split(self.delimiter)
        cells = [cell.strip() for cell in cells]
        # PhysioNet's exports put text in single quotes.
        return [re.sub(r"^'([^']*)'$", r"\1", cell) for cell in cells] if line.startswith("'") else cells

    def number(self, cell: str) -> float | None:
        """A cell's value: NaN if it is marked as missing, and None if it is not a number."""
        if self.decimal == "." and _NUMBER.fullmatch(cell):
            return float(cell)
        if cell in MISSING:
            return np.nan
        text = cell.removeprefix("'")
        if _GROUPED[self.decimal].fullmatch(text):
            text = re.sub(rf"[^-+\d{self.decimal}]", "", text)
        elif self.decimal == "," and "." in text:
            return None
        text = text.replace(self.decimal, ".")
        return float(text) if _NUMBER.fullmatch(text) else None

    def is_value(self, cell: str) -> bool:
        return cell not in MISSING and (self.number(cell) is not None or bool(CLOCK.fullmatch(cell)))


def is_content(line: str) -> bool:
    """Whether a line is neither blank nor a comment. A spreadsheet's #N/A or #DIV/0! is no comment."""
    text = line.lstrip(' "')
    return bool(line.strip()) and (not text.startswith(COMMENT) or bool(FAILED_FORMULA.match(text)))


def sniff(lines: list[str], delimiter: str | None, decimal: str | None) -> Dialect:
    """The delimiter and decimal mark, judged from lines all through the file."""
    step = max(1, len(lines) // 400)
    sample = [line[:4000].strip(" ") for line in lines[::step] if is_content(line) and re.search(r"\w", line)]
    numeric = [line for line in sample if re.match(r"""[\s"',;|]*[-+.]?\d""", line)]
    body = numeric if 2 * len(numeric) >= len(sample) - 20 and numeric else sample
    if not body:
        raise InputError("It holds no data.")
    if delimiter is None:
        bare = [re.sub(r'"[^"]*"', "x", line).strip("\t") for line in body]
        votes = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
        # In a very short file, the heading breaks a tie.
        delimiter = next((d for d in votes if 2 * votes[d] + (d in sample[0]) > len(bare) and votes[d]), " ")
        if delimiter == "," and _commas_are_decimal(bare, lines, decimal):
            delimiter = " "
    elif len(delimiter := {"tab": "\t", "\\t": "\t"}.get(delimiter, delimiter)) != 1:
        raise InputError(f"delimiter must be one character, not {delimiter!r}.")
    if decimal is not None:
        return Dialect(delimiter, checks.choice("decimal", decimal, (".", ",")))
    cells = [cell for line in body for cell in Dialect(delimiter, ".").split(line)[:50]]
    numbers = [cell for cell in cells if re.fullmatch(r"[-+\d.,eE '’]+", cell)]
    return Dialect(delimiter, _decimal_mark(numbers, delimiter))


def _commas_are_decimal(body: list[str], lines: list[str], decimal: str | None) -> bool:
    """`1,5` may be one number or two."""
    words = [word for line in body for word in line.split() if "," in word and re.match(r"[-+]?\d", word)]
    if decimal is not None or not words or not all(_COMMA_NUMBER.fullmatch(word) for word in words):
        return decimal == ","
    if any(len(line.split()) > 1 for line in body if re.match(r"[-+]?\d", line)):
        return True
    if any(re.search(r",0\d|^-0,|[eE]", word) for word in words):
        return True
    first = next(row for row, line in enumerate(lines) if re.match(r"\s*[-+]?\d", line))
    if headings := [line for line in lines[:first] if is_content(line)]:
        return "," not in headings[-1]
    raise InputError(
        f"A line such as {words[0]!r} may be one number or two. "
        "Give decimal=',' for one, or decimal='.' for two."
    )


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    with_comma = [cell for cell in cells if "," in cell]
    if not with_comma:
        return "."
    if not all(_GROUPED["."].fullmatch(cell) for cell in with_comma):
        return ","
    if any("." in cell for cell in cells):
        return "."
    if delimiter == ";":
        return ","
    raise InputError(
        f"{with_comma[0]!r} may have a decimal comma or a thousands separator. Give decimal=',' or '.'."
    )
