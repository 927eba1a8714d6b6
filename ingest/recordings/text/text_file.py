"""Opening text in whatever encoding it has, and splitting it into cells at whatever separator."""

import codecs
import csv
import io
import re
from pathlib import Path

from drivetrain.errors import InputError
from ingest.recordings.text.layout import HEAD_LINES, Line, content_of

LONGEST_LINE = 100_000
_HEAD_CHARACTERS = 2_000_000
# No line holds this, so each line is one cell.
NO_SEPARATOR = "\x1f"
BLANKS = " "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(byte < 9 for byte in start[:1000].rstrip(b"\0")) > 5:
        raise InputError("it is not text, xlsx, TDMS, MATLAB or Parquet; export it as one of these")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    broken = text.count("\ufffd")
    # A stray byte leaves UTF-8 what it is. Digits are the same in every code page, and so are µ and ° in Windows'.
    return "cp1252" if broken and 2 * broken >= len(text) - len(text.encode("ascii", "ignore")) else "utf-8"


def open_text(path: Path) -> io.TextIOWrapper:
    with path.open("rb") as file:
        encoding = _encoding(file.read(65_536))
    return io.TextIOWrapper(path.open("rb"), encoding=encoding, errors="replace")


def read_line(file: io.TextIOWrapper) -> str:
    line = file.readline(LONGEST_LINE + 1)
    if len(line) > LONGEST_LINE:
        raise InputError(f"a line is longer than {LONGEST_LINE:,} characters; expected one row for each sample")
    return line


def read_head(path: Path) -> list[str]:
    """The first lines of a text file, from which its layout is worked out."""
    lines: list[str] = []
    size = 0
    with open_text(path) as file:
        while len(lines) < HEAD_LINES and size < _HEAD_CHARACTERS and (line := read_line(file)):
            lines.append(line)
            size += len(line)
    if not any(line.strip() for line in lines):
        raise InputError("it is empty")
    return lines


def split_lines(lines: list[str], separator: str, first_number: int = 1) -> list[Line]:
    if separator == BLANKS:
        # A unit in brackets stays with its name.
        lines = [re.sub(r"(?<=[A-Za-z]{2}) +(?=[\[(])", "", line.strip().replace("\t", " ")) + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    split: list[Line] = []
    number = first_number
    try:
        for cells in reader:
            split.append(Line(number, cells))
            number = first_number + reader.line_num
    except csv.Error:
        raise InputError(f"line {number}: a quotation mark is never closed") from None
    return split


def find_separator(lines: list[str], decimal_mark: str | None) -> str:
    """The separator under which most cells are numbers or times."""
    sample = [line for line in lines if re.search(r"\d", line) and not line.lstrip().startswith("#")][-40:]
    best, best_share = NO_SEPARATOR, 0.0
    for separator in ("\t", ";", "|", ",", BLANKS):
        # Line by line, since the sample may hold one half of a quoted cell.
        rows = [cells for line in sample for _, cells in split_lines([line], separator) if len(cells) > 1]
        if 2 * len(rows) < len(sample) or not rows:
            continue
        if separator in "\t;|" and 3 * len(rows) >= 2 * len(sample):
            return separator
        contents = [content_of(cell) for cells in rows for cell in cells[:50]]
        share = 1 - contents.count("text") / len(contents)
        if share > best_share:
            best, best_share = separator, share
    return NO_SEPARATOR if best == "," and _is_one_column(lines, decimal_mark) else best


def _is_one_column(lines: list[str], decimal_mark: str | None) -> bool:
    """Is "12,5" one number, or two?"""
    numbered = [(number, line.strip()) for number, line in enumerate(lines, 1) if line.strip()]
    rows = [(number, line) for number, line in numbered if re.match(r"[-+]?\d", line)]
    if not rows or not all(re.fullmatch(r"[-+]?[\d.]+(,\d+([eE][-+]?\d+)?)?", line) for _, line in rows[-500:]):
        return False
    if any("." in line and not re.match(r"[-+]?[1-9]\d{0,2}(\.\d{3})+,", line) for _, line in rows[-500:]):
        return False
    first_number, first_row = rows[0]
    header = [line for number, line in numbered if number < first_number]
    if header:
        return "," not in header[-1]
    if decimal_mark:
        return decimal_mark == ","
    if any("," not in line or re.search(r",0\d", line) for _, line in rows):
        return True
    raise InputError(
        f"line {first_number}: {first_row!r} may be one number or two; "
        "give --decimal comma for one, or --decimal point for two columns"
    )
