"""Files, folders and archives opened as documents, within stated limits."""

import gzip
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any, cast
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from backtest.base.errors import BacktestError
from backtest.base.text import decode, detect_encoding, tidy_text

MB = 2**20
MAX_FILE_BYTES = 8192 * MB  # Also what one archive may unpack to.
MAX_WHOLE_BYTES = 256 * MB  # For formats that cannot be read in blocks.
MAX_PACKING_RATIO = 300
MAX_MEMBERS = 50_000
MAX_ARCHIVE_DEPTH = 3
MAX_NESTING = 64
HEAD_BYTES = 256 * 1024
_NOT_DATA = re.compile(r"(^|/)(\.|__macosx|readme|licen[cs]e|~\$)|\.(pdf|md|html?|png|docx?)$")


@dataclass
class Document:
    """One file, on disk, inside an archive or in a reply."""

    name: str
    open: Callable[[], IO[bytes]]

    @classmethod
    def of_bytes(cls, name: str, data: bytes) -> "Document":
        return cls(name, partial(io.BytesIO, data))

    @cached_property
    def head(self) -> bytes:
        with self.open() as file:
            return file.read(HEAD_BYTES)

    @cached_property
    def encoding(self) -> str:
        return detect_encoding(self.head, complete=len(self.head) < HEAD_BYTES)

    @cached_property
    def head_text(self) -> str:
        return tidy_text(self.head.decode(self.encoding, "replace"))

    @cached_property
    def kind(self) -> str:
        """zip, gzip, excel, parquet, xml, json or text, judged by content."""
        if self.head.startswith(b"PK\x03\x04"):
            with self.open() as file, zipfile.ZipFile(file) as archive:
                is_workbook = re.compile(r"xl/workbook\.|content\.xml").match
                return "excel" if any(map(is_workbook, archive.namelist())) else "zip"
        for magic, kind in (
            (b"\x1f\x8b", "gzip"),
            (b"\xd0\xcf\x11", "excel"),
            (b"PAR1", "parquet"),
        ):
            if self.head.startswith(magic):
                return kind
        text = self.head_text.lstrip()
        if not text:
            raise BacktestError("it is empty. Download it again.")
        if "\0" in text or text.startswith("%PDF"):
            raise BacktestError("it is not CSV, Excel, Parquet, XML, JSON, zip or gzip.")
        if re.match(r"<(!doctype html|html)", text, re.IGNORECASE):
            raise BacktestError("it is a web page, not data. Download it again.")
        if re.match(r'\{|\[\s*[\[\]{"]', text):
            return "json"
        return "xml" if text.startswith("<") else "text"

    def whole(self) -> bytes:
        with self.open() as file:
            data = file.read(MAX_WHOLE_BYTES + 1)
        check_size(len(data), MAX_WHOLE_BYTES, "it is")
        return data

    def text(self) -> str:
        return decode(self.whole(), "it")

    def json(self) -> Any:
        text = self.text()
        try:
            return json.loads(text)
        except RecursionError:
            raise BacktestError("its JSON is nested far deeper than any data file.") from None
        except ValueError as error:
            raise BacktestError(f"it is damaged JSON ({error}). Download it again.") from None

    def xml(self) -> Element:
        """The root, with namespaces taken off. Entities are refused, never expanded."""
        depth = 0
        events = iterparse(io.StringIO(self.text().lstrip()), ("start", "end"))
        try:
            for event, element in events:
                depth += 1 if event == "start" else -1
                element.tag = element.tag.rpartition("}")[2]
                if depth > MAX_NESTING:
                    raise BacktestError(f"its XML is nested over {MAX_NESTING} levels deep.")
        except DefusedXmlException:
            raise BacktestError("it declares XML entities, which are never expanded.") from None
        except ParseError as error:
            raise BacktestError(f"it is damaged XML ({error}). Download it again.") from None
        return element


def check_size(size_bytes: int, limit_bytes: int, subject: str) -> None:
    if size_bytes > limit_bytes:
        raise BacktestError(f"{subject} over the limit of {limit_bytes // MB:,} MB. Split it.")


def documents_at(path: Path) -> Iterator[Document]:
    """The file at `path`, or the data files directly in that folder."""
    if not path.exists():
        raise BacktestError(f"{path} does not exist. Check the path.")
    paths = [path]
    if path.is_dir():
        paths = [p for p in sorted(path.iterdir()) if p.is_file() and _is_data(p.name)]
    for file in paths:
        if not file.is_file():
            raise BacktestError(f"{file} is not a regular file. Save the data to one first.")
        check_size(file.stat().st_size, MAX_FILE_BYTES, f"{file} is")
        yield Document(str(file), partial(_open_binary, file))


def _open_binary(path: Path) -> IO[bytes]:
    return path.open("rb")


def _is_data(name: str) -> bool:
    return not _NOT_DATA.search(name.lower())


@dataclass
class _Unpacked:
    size_bytes: int = 0
    members: int = 0


def unpack(
    document: Document, depth: int = 0, total: _Unpacked | None = None
) -> Iterator[Document]:
    """`document`, or what it holds if it is an archive. Nothing is written to disk."""
    if document.kind not in ("zip", "gzip"):
        yield document
        return
    if depth == MAX_ARCHIVE_DEPTH:
        raise BacktestError(f"its archives are nested over {depth} deep. Unpack it first.")
    total = total or _Unpacked()
    if document.kind == "gzip":
        with document.open() as file:
            _check_ratio(len(_gunzip(file).read(32 * MB)), file.tell())
            yield from unpack(Document(document.name, partial(_gunzip, file)), depth + 1, total)
        return
    source = io.BytesIO(document.whole()) if depth else document.open()
    with source, zipfile.ZipFile(source) as archive:
        for member in _members(archive, total):
            inner = Document(f"{document.name}/{member.filename}", partial(archive.open, member))
            yield from unpack(inner, depth + 1, total)


def _gunzip(file: IO[bytes]) -> IO[bytes]:
    file.seek(0)
    return cast(IO[bytes], gzip.GzipFile(fileobj=file))


def _members(archive: zipfile.ZipFile, total: _Unpacked) -> list[zipfile.ZipInfo]:
    # Declared sizes can be trusted: zipfile never returns more than they say.
    members = [m for m in archive.infolist() if not m.is_dir() and _is_data(m.filename)]
    total.size_bytes += sum(member.file_size for member in members)
    total.members += len(members)
    check_size(total.size_bytes, MAX_FILE_BYTES, "unpacked, it is")
    if total.members > MAX_MEMBERS:
        raise BacktestError(f"it holds over {MAX_MEMBERS:,} files. Split it.")
    for member in members:
        if member.flag_bits & 1:
            raise BacktestError("it is locked with a password. Unpack it first.")
        _check_ratio(member.file_size, member.compress_size)
    return sorted(members, key=lambda member: member.filename)


def _check_ratio(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(16 * MB, MAX_PACKING_RATIO * packed_bytes):
        raise BacktestError(
            f"it unpacks to over {MAX_PACKING_RATIO} times its size, which no data file does."
        )
