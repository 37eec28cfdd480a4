"""Delimited text: find the table of numbers below any title and header, and parse it."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ._dialect import decode, find_decimal, find_delimiter, split_cells
from ._entries import Contents, Entry, Refusal, check_size, describe, option
from ._numbers import is_number, parse_number

Line = tuple[int, str]

_DELIMITER_BY_NAME = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_BLANK = re.compile(r'[\s,;|]*|[\s,;"]*[,;\t][\s,;"]*|```\w*')
# A spreadsheet's #N/A or #DIV/0! is a cell, so its row must not be dropped as a comment.
_COMMENT = re.compile(r'\s*"?(?:%|//|#(?!N/A|NV\b|#+\s*(?:[,;\t]|$)|[A-Z/0]+[!?]))')
# Two characters beyond ASCII start a word, even where a code page has garbled them.
_STARTS_LIKE_NUMBER = re.compile(r"(?![^\0-\x7f]{2})\W*\d|#")
_PLAIN_REALS = re.compile(r"[0-9eE+\-.]*")
_PLAIN_COMPLEX = re.compile(r"\(?[0-9eE+\-.]*[0-9][ij]\)?")
_NO_NUMBERS = "holds no table of numbers; check that it is the right file"


@dataclass(frozen=True)
class Layout:
    """What the user has said about a text file. None is left to detection."""

    decimal: str | None
    delimiter: str | None
    skip_rows: int | None
    skip_columns: int | None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise Refusal(f"{option('decimal')} is {self.decimal!r}; use '.' or ','")
        if self.delimiter not in (None, *_DELIMITER_BY_NAME) and not re.fullmatch(
            r'[^\w.+\-"\r\n]', str(self.delimiter)
        ):
            raise Refusal(
                f"{option('delimiter')} is {self.delimiter!r}; "
                "use 'tab', 'space' or one character that is no part of a number"
            )
        for keyword in ("skip_rows", "skip_columns"):
            if (getattr(self, keyword) or 0) < 0:
                raise Refusal(f"{option(keyword)} is negative; use 0 or more")


def contents(path: Path, layout: Layout, max_memory: float) -> Contents:
    with path.open("rb") as file:
        decode(file.read(4096))  # a big file of another format is wrong, not too big
    check_size("the text", path.stat().st_size, max_memory)
    lines, declared = _content_lines(decode(path.read_bytes()), layout.skip_rows or 0)
    delimiter = layout.delimiter or declared or find_delimiter(lines, layout.decimal)
    splitter = _Splitter(_DELIMITER_BY_NAME.get(delimiter, delimiter), layout.skip_columns or 0)
    header: list[str] = []
    if layout.skip_rows is None:
        start = _first_data_line(lines, splitter)
        _check_for_counting_header(lines[start:], splitter)
        header = splitter.cells(lines[start - 1][1]) if start else []
        if header and layout.skip_columns is None:
            _check_for_row_labels(lines[start - 1], lines[start], splitter)
        lines = lines[start:]
    cells = ((number, cell) for number, line in lines for cell in splitter.cells(line))
    decimal = layout.decimal or find_decimal(cells, splitter.delimiter)
    table = _parse_table(lines, header, splitter, decimal, max_memory)
    return [Entry(describe("", table.shape, table.dtype), lambda: table)]


@dataclass(frozen=True)
class _Splitter:
    delimiter: str
    skip_columns: int

    def cells(self, line: str) -> list[str]:
        return split_cells(line, self.delimiter)[self.skip_columns :]

    def filled_cells(self, line: str) -> list[str]:
        return [cell for cell in self.cells(line) if cell]


def _content_lines(text: str, skip_rows: int) -> tuple[list[Line], str | None]:
    """Give the numbered lines that hold something, and the delimiter of Excel's sep= line."""
    # These mark their structure in comments, and what remains would pass for one table.
    if text.startswith("%%MatrixMarket"):
        raise Refusal("is a Matrix Market file; read it with scipy.io.mmread and save it as .npy")
    if "# type: " in text and (text.count("# name: ") > 1 or re.search("# (nnz|ndims):", text)):
        raise Refusal("is in Octave's text format; in Octave, save it with -v7")
    raw = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[\s,;]*', raw[0], re.IGNORECASE)
    first = max(skip_rows, 1 if declared else 0)
    lines = [
        (number, line)
        for number, line in enumerate(raw[first:], start=first + 1)
        if not _BLANK.fullmatch(line) and not _COMMENT.match(line)
    ]
    if not lines:
        raise Refusal(_NO_NUMBERS)
    return lines, declared[1] if declared else None


def _first_data_line(lines: list[Line], splitter: _Splitter) -> int:
    """Pass over titles and headers, but never over what may be a row with a mistyped cell."""
    rows = (splitter.filled_cells(line) for _, line in lines)
    width = next((len(row) for row in rows if row and all(map(is_number, row))), None)
    for index, (_, line) in enumerate(lines):
        row = splitter.filled_cells(line)
        numeric = [is_number(cell) or bool(_STARTS_LIKE_NUMBER.match(cell)) for cell in row]
        if not any(numeric):
            continue
        is_note = not is_number(row[0]) and (not numeric[0] or len(row) == 1)
        if not is_note or width in (None, len(row)):
            return index
    raise Refusal(_NO_NUMBERS)


def _check_for_counting_header(lines: list[Line], splitter: _Splitter) -> None:
    """pandas heads unnamed columns with 0, 1, 2, ..., which would pass for data."""
    number, line = lines[0]
    row = splitter.filled_cells(line)
    counts = [[str(first + i) for i in range(len(row))] for first in (0, 1)]
    if len(lines) == 1 or row not in (counts if len(row) > 1 else counts[:1]):
        return
    below = (splitter.filled_cells(line) for _, line in lines[1:])
    has_whole_row = any(all(cell.lstrip("-").isdigit() for cell in cells) for cells in below)
    if len(row) >= 8 or not has_whole_row:
        raise Refusal(
            f"line {number} counts the columns from {row[0]}, so it may be a header; "
            f"set {option('skip_rows')} to {number} if it is, or to {number - 1} if it is data"
        )


def _check_for_row_labels(header: Line, first: Line, splitter: _Splitter) -> None:
    names, row = splitter.cells(header[1]), splitter.cells(first[1])
    if len(names) == len(row) > 1 and not names[0] and all(names[1:]) and row[0]:
        raise Refusal(
            f"the first column has no heading on line {header[0]}, so it may number the rows; "
            f"set {option('skip_columns')} to 1 if it does, or to 0 if it is data"
        )


def _parse_table(
    lines: list[Line], header: list[str], splitter: _Splitter, decimal: str, max_memory: float
) -> np.ndarray:
    first = shortest = lines[0][0], len(splitter.cells(lines[0][1]))
    width = first[1]
    check_size("the table", len(lines) * width * 8, max_memory)
    table = np.full((len(lines), width), np.nan)
    is_used = (
        np.array(header, object).astype(bool) if len(header) == width else np.zeros(width, bool)
    )
    for index, (number, line) in enumerate(lines):
        row = splitter.cells(line)
        values = _parse_row(number, row, decimal)
        if any(row[width:]):
            raise _ragged((number, len(row)), first)
        if len(row) < shortest[1]:
            shortest = number, len(row)
        if values.dtype.kind == "c" and table.dtype.kind != "c":
            check_size("the table", 2 * table.nbytes, max_memory)
            table = table.astype(complex)
        table[index, : len(row)] = values[:width]
        is_used[: len(row)] |= np.array([bool(cell) for cell in row[:width]], bool)
    used = np.flatnonzero(is_used)
    if not used.size:
        raise Refusal(_NO_NUMBERS)
    if used[-1] >= shortest[1]:  # lines may differ only in their trailing delimiters
        raise _ragged(shortest, first)
    return np.ascontiguousarray(table[:, used[0] : used[-1] + 1])


def _ragged(odd: tuple[int, int], first: tuple[int, int]) -> Refusal:
    return Refusal(
        f"line {odd[0]} has {odd[1]} values but line {first[0]} has {first[1]}; mend the file if "
        f"it is cut short, or set {option('delimiter')} or {option('skip_rows')}"
    )


def _parse_row(number: int, row: list[str], decimal: str) -> np.ndarray:
    if decimal == ".":
        with suppress(ValueError):  # an empty or a bad cell, which the slower way deals with
            if _PLAIN_REALS.fullmatch("".join(row)):
                return np.array(row, float)
            if all(map(_PLAIN_COMPLEX.fullmatch, row)):
                return np.array([complex(cell.replace("i", "j")) for cell in row])
    values = [parse_number(cell, decimal) for cell in row]
    if None not in values:
        return np.array(values)
    cell = row[values.index(None)]
    if is_number(cell):
        raise Refusal(
            f"line {number} has {cell[:40]!r} but the decimal mark is {decimal!r}; "
            f"use one mark throughout, or set {option('decimal')}"
        )
    raise Refusal(
        f"line {number} has {cell[:40]!r}, which is not a number; mend it, or set "
        f"{option('skip_rows')}, {option('skip_columns')} or {option('delimiter')}"
    )
