"""Files and streams: their limits, and what their bytes are."""

import codecs
import csv
import io
import os
from pathlib import Path
from typing import IO, Any

from bayescorr.data.readers.delimited import detect_delimiter, text_sheet
from bayescorr.data.readers.encodings import detect_encoding
from bayescorr.data.readers.sheets import MAX_BYTES, Sheet
from bayescorr.data.readers.workbooks import is_workbook, workbook_sheets
from bayescorr.errors import DataError

MAX_RECORD_BYTES = 4 * 2**30
_FOREIGN = {
    (
        b"RDX2",
        b"RDX3",
        b"RDA2",
        b"RDA3",
        b"X\n\0\0\0",
    ): "an R data file. Export it as CSV, with write.csv",
    (b"\x1f\x8b",): "compressed with gzip, as R's data files are. Unpack it, or export it as CSV",
    (b"BZh9", b"\xfd7zXZ"): "compressed, as R's data files may be. Unpack it, or export it as CSV",
    (b"<stata_dta>",): "a Stata file. Export it as CSV",
    (b"$FL2", b"$FL3"): "an SPSS file. Export it as CSV",
    (bytes(12) + b"\xc2\xea\x81\x60",): "a SAS file. Export it as CSV",
    (b"%PDF",): "a PDF document. Export its table as CSV",
}


def existing_file(source: str | os.PathLike[str], limit: int) -> Path:
    path = Path(source).expanduser()
    if path.is_dir():
        raise DataError(f"{source} is a folder, not a file.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {source}.")
    if path.stat().st_size > limit:
        raise DataError(f"{path.name} is larger than the limit of {limit >> 20:,} MB.")
    return path


def stream_bytes(stream: IO[Any], name: str) -> bytes:
    raw = stream.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise DataError(f"{name} is larger than the limit of {MAX_BYTES >> 20:,} MB.")
    return raw.encode() if isinstance(raw, str) else raw


def _refuse_foreign(raw: bytes, name: str) -> None:
    for marks, what in _FOREIGN.items():
        if raw.startswith(marks):
            raise DataError(f"{name} is {what}.")


def file_sheets(raw: bytes, name: str, encoding: str | None, notes: list[str]) -> list[Sheet]:
    """By what the bytes are, whatever the file is called."""
    _refuse_foreign(raw, name)
    if raw.startswith(b"PAR1"):
        from bayescorr.data.readers.frames import parquet_sheet

        notes.append("Read as Parquet.")
        return [parquet_sheet(raw, name)]
    if is_workbook(raw):
        return workbook_sheets(raw, name, notes)
    return [text_sheet(raw, name, encoding, notes)]


def first_lines(path: Path, encoding: str | None) -> tuple[list[list[str]], str, str]:
    """The first rows of a text file that may be huge, its encoding and its delimiter."""
    with path.open("rb") as file:
        head = file.read(2**20)
    _refuse_foreign(head, path.name)
    used = encoding or detect_encoding(head, path.name)
    try:
        text = codecs.getincrementaldecoder(used)().decode(head)
        delimiter = detect_delimiter(text)
        lines = (
            csv.reader(io.StringIO(line), delimiter=delimiter) for line in text.splitlines()[:50]
        )
        return [next(line, []) for line in lines], used, delimiter
    except (UnicodeError, LookupError, csv.Error) as error:
        raise DataError(f"{path.name} cannot be read as delimited {used} text: {error}") from None


def first_rows(path: Path, encoding: str | None) -> list[list[Any]]:
    """Enough of a text or Parquet file to find its header; nothing for a workbook."""
    with path.open("rb") as file:
        magic = file.read(4)
    try:
        if magic == b"PAR1":
            import pyarrow.parquet

            return [pyarrow.parquet.read_schema(path).names]
        return [] if is_workbook(magic) else first_lines(path, encoding)[0]
    except (ValueError, OSError):  # reading the whole file names the fault better
        return []


def workbook_rows(path: Path) -> list[list[Any]]:
    """The first rows of a workbook's longest sheet; nothing for any other file."""
    with path.open("rb") as file:
        if not is_workbook(file.read(4)):
            return []
    sheets = workbook_sheets(existing_file(path, MAX_BYTES).read_bytes(), path.name, [])
    return [row.cells for row in max(sheets, key=lambda sheet: len(sheet.rows)).rows[:50]]
