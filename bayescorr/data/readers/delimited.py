"""Text files: their encoding, their delimiter and their rows."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

from bayescorr.data.readers.sheets import Row, Sheet, check_rows, clean
from bayescorr.errors import DataError

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(raw: bytes) -> str:
    """From a byte-order mark or the bytes themselves; Windows-1252 if they are not UTF-8."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:
        # UTF-8 with a stray byte is an error to report, not a reason to garble the rest.
        return "utf-8" if re.search(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]", raw) else "cp1252"
    return "utf-8"


def decode(raw: bytes, source: str, encoding: str) -> str:
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{source}, line {line}: this is not {encoding} text. Pass encoding=, or save the "
            "file as UTF-8."
        ) from None
    if "\0" in text:
        raise DataError(f"{source} is not a text file, a workbook or a Parquet file.")
    return text


def detect_delimiter(text: str) -> str:
    """The one that splits the most lines into the same number of fields."""
    if declared := re.match(r'"?sep=(.)"?\s*[\r\n]', text, re.IGNORECASE):
        return declared[1]

    def agreement(delimiter: str) -> float:
        try:
            lines = csv.reader(io.StringIO(text[:100_000], newline=None), delimiter=delimiter)
            widths = Counter(len(line) for line in islice(lines, 500) if len(line) > 1)
        except csv.Error:
            return 0
        # Decimal commas split lines evenly too, so any other delimiter that does so is preferred.
        return max(widths.values(), default=0) * (0.4 if delimiter == "," else 1)

    best = max(DELIMITERS, key=agreement)
    return best if agreement(best) else ","


def text_sheet(raw: bytes, source: str, encoding: str | None, notes: list[str]) -> Sheet:
    used = encoding or detect_encoding(raw)
    text = decode(raw, source, used)
    check_rows(max(text.count("\n"), text.count("\r")), source)
    delimiter = detect_delimiter(text)
    guessed = " (assumed; pass encoding= if labels look wrong)" * (
        used == "cp1252" and not encoding
    )
    notes.append(f"Read as {used} text{guessed}, split at {DELIMITERS.get(delimiter, delimiter)}.")
    lines = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows, first = [], 1
    try:
        for cells in lines:
            if lines.line_num - first > 10:
                raise csv.Error("a quotation mark is never closed")
            if any("\n" in cell and delimiter in cell.split("\n", 1)[1] for cell in cells):
                raise csv.Error("a quotation mark swallows the following row")
            rows.append(Row(f"row {first}", [*map(clean, cells)]))
            first = lines.line_num + 1
    except csv.Error as error:
        raise DataError(f"{source}, row {first}: {error}.") from None
    return Sheet("", rows, delimiter)
