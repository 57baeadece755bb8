"""Text files as editors and spreadsheets save them. Every reader decodes here."""

import codecs
from pathlib import Path

from backtest.base.errors import BacktestError

MAX_TEXT_BYTES = 64 * 2**20

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes, complete: bool = True) -> str:
    """The encoding of a text that begins with `head`, which may end in mid-character."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:4096]
    if sample.count(0) > len(sample) / 4:
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=complete)
    except UnicodeDecodeError:
        return "cp1252"  # What Windows uses in every shipped zone; it covers Latin-1 text too.
    return "utf-8"


def tidy_text(text: str) -> str:
    """`text` with Unix line ends, and without the marks that joined files and DOS leave in it."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a\0")


def decode(data: bytes, name: str) -> str:
    """The text in `data`; `name` is what an error calls it."""
    try:
        text = tidy_text(data.decode(detect_encoding(data)))
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise BacktestError(f"{name} is not text in a known encoding. Save it as UTF-8.")
    return text


def read_text(path: Path | str) -> str:
    """The text of a small file in UTF-8, UTF-16, UTF-32 or the Western Windows code page."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise BacktestError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_TEXT_BYTES:
        raise BacktestError(
            f"{path} is larger than {MAX_TEXT_BYTES // 2**20} MB. Check that it is the right file."
        )
    return decode(data, str(path))
