"""An HTML page as a whole: writing it with its head and style sheet, and reading its boxes of text back."""

import re
from html import unescape
from pathlib import Path

_SHELL = Path(__file__).parent / "page.html"


def in_shell(name: str, body: str) -> str:
    """A whole page of the report `name`, with its style sheet."""
    return _SHELL.read_text("utf-8").replace("{{name}}", name).replace("{{body}}", body)


def write_page(path: Path, name: str, body: str) -> None:
    path.write_bytes(in_shell(name, body).encode(errors="replace"))  # a file's name need not be Unicode


def paragraphs_in(page: str, kind: str) -> list[str]:
    """The text of a report's boxes of one kind, as `Page` writes them."""
    boxes = "".join(re.findall(rf'<div class="{kind}">(.*?)</div>', page, re.DOTALL))
    return [unescape(text) for text in re.findall("<p>(.*?)</p>", boxes, re.DOTALL)]


def notes_in(page: str) -> list[str]:
    """What a report says that it left out or assumed."""
    return [note.removeprefix("Note: ") for note in paragraphs_in(page, "notes")]
