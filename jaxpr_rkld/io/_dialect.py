"""How a text file is spelled: its encoding, delimiter and decimal mark."""

import codecs
import csv
import re
from collections.abc import Iterable

from ._entries import Refusal, option
from ._numbers import is_number, parse_number

_ENCODING_BY_MARK = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",  # starts with the mark of UTF-16, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TO_ASCII = _FULL_WIDTH | {0x2212: ord("-"), 0x3000: ord(" "), 0xFEFF: None}
_SPACED_SIGN = re.compile(r" +([+-]) +(?=[\w.,+-]+[ijm]\b)")
_LOOSE_IMAGINARY = re.compile(r"\d +[+-][\d.,]+(?:e[+-]?\d+)?[ij]\b", re.IGNORECASE)
_SAMPLE_LINES = 200


def decode(data: bytes) -> str:
    encoding = next((e for mark, e in _ENCODING_BY_MARK.items() if data.startswith(mark)), None)
    if encoding is None:
        even, odd = data[0:4096:2], data[1:4096:2]
        if odd.count(0) > len(odd) / 2 > even.count(0):
            encoding = "utf-16-le"
        elif even.count(0) > len(even) / 2 > odd.count(0):
            encoding = "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:
        # Every legacy code page spells numbers in ASCII, so it does not matter which this is.
        text = data.decode("latin-1")
    text = text.removesuffix("\x1a")  # how DOS ends a file
    if re.search("[\0-\x08]", text):
        raise Refusal(
            "is not text or a known format; save it as NumPy, MAT, HDF5, TIFF, PNG or CSV"
        )
    return text if text.isascii() else text.translate(_TO_ASCII)


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if "+ " in line or "- " in line:
            line = _SPACED_SIGN.sub(r"\1", line)
        return [cell.strip('"') for cell in re.findall(r"[^ \t]+", line)]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def find_delimiter(lines: list[tuple[int, str]], decimal: str | None) -> str:
    """Judge by the lines of numbers, since a title may hold any punctuation."""
    tail = lines[-_SAMPLE_LINES:]
    sample = [(number, line) for number, line in tail if _only_numbers(line)] or tail[-1:]
    unquoted = [re.sub(r'"[^"]*"', "nan", line) for _, line in sample]

    def anywhere(pattern: str) -> bool:
        return any(re.search(pattern, line) for line in unquoted)

    if anywhere(r";.*\w") or (anywhere(";") and (decimal == "," or not anywhere(","))):
        return ";"
    if anywhere(r"\|"):
        return "|"
    if anywhere(r",\s|\s,"):
        return ","
    if anywhere(r"\S *\t\s*\S"):
        return "\t"
    if not anywhere(","):
        for number, line in sample:
            if loose := _LOOSE_IMAGINARY.search(line):
                raise _one_or_two(number, loose[0], "delimiter", "','", "'space'")
        return " "
    rows = [split_cells(line, " ") for line in unquoted]
    if decimal == "." or not all(is_number(cell) for row in rows for cell in row):
        return ","
    spaced = [line for line, row in zip(sample, rows, strict=True) if len(row) > 1]
    if spaced and all(is_number(line.strip()) for _, line in spaced):
        raise _one_or_two(*spaced[0], "delimiter", "';'", "'space'")
    if decimal == "," or spaced:
        return " "
    if any(parse_number(row[0], ",") is None for row in rows):
        return ","
    number, line = next((number, line) for number, line in sample if "," in line)
    raise _one_or_two(number, line, "decimal", "','", "'.'")


def _one_or_two(number: int, text: str, keyword: str, for_one: str, for_two: str) -> Refusal:
    return Refusal(
        f"line {number} has {text.strip()!r}, which may be one number or two; "
        f"set {option(keyword)} to {for_one} for one or to {for_two} for two"
    )


def _only_numbers(line: str) -> bool:
    pieces = re.split(r'[\s,;|"()+-]+', line[:1000])[:20]
    return all(is_number(piece.rstrip("eEdD")) for piece in pieces) and any(pieces)


def find_decimal(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """Settle the mark by the first cell that only one mark can explain."""
    doubtful = None
    for number, cell in cells:
        if "." in cell or "," in cell:
            with_point, with_comma = parse_number(cell, "."), parse_number(cell, ",")
            if (with_point is None) != (with_comma is None):
                return "," if with_point is None else "."
            if with_point is not None and (doubtful is None or "," in cell):
                doubtful = number, cell
    # Semicolons come from the countries that write 1.234 for 1234. Elsewhere it is a fraction.
    if doubtful is None or ("," not in doubtful[1] and delimiter != ";"):
        return "."
    raise Refusal(
        f"line {doubtful[0]} has {doubtful[1]!r}, whose mark may separate decimals or thousands; "
        f"set {option('decimal')} to the file's decimal mark, ',' or '.'"
    )
