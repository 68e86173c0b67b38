"""A table of numbers from text, however a person, a spreadsheet or a script has saved it.

Where the text can be read in two ways, it is refused with the line and the remedy. No guess is made.
"""

import codecs
import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Typeset minus signs and quotes; marks of byte order, of no width and of the end of a DOS file.
_PLAIN = str.maketrans("−–“”'", '--"""', "\ufeff\u200b\x1a")
_DECIMAL = r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[ed][+-]?[0-9]+)?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:/({_DECIMAL})|\s*(%))?", re.IGNORECASE)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)|n/?a", re.IGNORECASE)
_BETWEEN_WORDS = r'[\s,;|"]+'


class Row(NamedTuple):
    """The cells of one line, and its number in the file."""

    line: int
    cells: list[str]


def parse_table(data: bytes) -> NDArray[np.float64]:
    """Parse the bytes of a text file into a 2-D array of finite numbers, or raise ValueError."""
    lines = _lines(_decode(data))
    start = next((index for index, (_, text) in enumerate(lines) if _holds_numbers(text)), None)
    if start is None:
        raise ValueError("it has no row of numbers")
    separator = _separator(lines[start:])
    rows = _without_margins([Row(line, _split(text, separator)) for line, text in lines[start:]])
    rows = _without_labels(rows, lines[start - 1][1] if start else "")
    _check_marks(rows, separator)
    if start:
        _check_title(*lines[start - 1], width=len(rows[0].cells))
    table = [[_number(cell, row.line) for cell in row.cells] for row in rows]
    for row in rows:
        if len(row.cells) != len(table[0]):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} values, but line {rows[0].line} has {len(table[0])}"
            )
    return np.array(table)


def _decode(data: bytes) -> str:
    encoding = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:  # UTF-16 with no mark: each digit has a zero byte
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Digits and separators are the same in every legacy code page, so the wrong one can only garble a title.
        text = data.decode(encoding or "cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise ValueError("it is neither text nor an image of a known kind")
    return unicodedata.normalize("NFC", text.rstrip("\0")).translate(_PLAIN)


def _lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines that hold something, without comments and without the brackets of a pasted array."""
    lines = []
    for line, content in enumerate(text.splitlines(), 1):
        content = re.sub(r"(?:^|\s)(?:#(?![A-Z/0]+[!?]|N/A)|//).*|^\s*(?:%|```).*", "", content)
        parts = [content]
        if re.search(r"[\[\]]", content) or re.search(r"[0-9]\s+[-+.0-9]", content.rpartition(";")[0]):
            # Rows as NumPy, JSON or MATLAB print them, perhaps several on one line.
            content = re.sub(r"^\s*(?:\w+\s*=\s*)?(?:[\w.]+\()?(?=\[)|(?<=\])\)", "", content)
            parts = [part.replace("[", " ").strip(" ,\t") for part in re.split(r"[\];]", content)]
            parts = parts if any(map(_holds_numbers, parts[:1])) else [" ".join(parts)]
        lines += [(line, part) for part in parts if _words(part)]
    return lines


def _words(text: str) -> list[str]:
    return [word for word in re.split(_BETWEEN_WORDS, text) if word]


def _count_numbers(words: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(word) or _NOT_FINITE.fullmatch(word)) for word in words)


def _holds_numbers(text: str) -> bool:
    """Tell data from a title. A row with a mistyped value must count as data, or it would be dropped unseen."""
    words = _words(text)
    if not words or (re.match(r"[^\W\d]{3}", words[0]) and not _count_numbers(words[:1])):
        return False
    return 2 * _count_numbers(words) >= len(words)


def _check_title(line: int, text: str, width: int) -> None:
    """Refuse a title that may be the first row with a stray word in it."""
    words = _words(text)
    if width > 1 and len(words) in (width, width + 1) and _count_numbers(words) == len(words) - 1:
        raise ValueError(
            f"line {line} is ambiguous, a title or a row of values; remove {words[0]!r}, or begin the line with #"
        )


def _separator(lines: list[tuple[int, str]]) -> str:
    """Find what parts the cells. A space stands for any run of white space."""
    texts = [re.sub(r'"[^"]*"', "0", text).strip() for _, text in lines]
    for mark in ";|":
        if any(mark in text.rstrip(mark) for text in texts) or all(text.endswith(mark) for text in texts):
            return mark
    words = [word for text in texts for word in text.split()]
    spaced = len(words) > len(texts)
    if not any("," in word for word in words) or (spaced and all(_NUMBER.fullmatch(word) for word in words)):
        tabbed = all("\t" in text and " " not in text and "\t\t" not in text for text in texts)
        return "\t" if tabbed else " "
    if all(_NUMBER.fullmatch(text) and not text.endswith(",") for text in texts):
        line, text = next((line, text) for line, text in lines if "," in text)
        raise ValueError(
            f"line {line}: {text.strip()!r} is ambiguous, one number with a decimal comma or two numbers; "
            "write decimals with a point, or part the columns with spaces"
        )
    return ","


def _split(text: str, separator: str) -> list[str]:
    if separator == " ":
        return text.replace('"', " ").split()
    cells = re.findall(rf'((?:"[^"]*"|[^{separator}])*){re.escape(separator)}', text + separator)
    return [cell.strip().strip('"').strip() for cell in cells]


def _without_margins(rows: list[Row]) -> list[Row]:
    """Drop the empty cells that end a row, and the empty columns to the left of the table."""
    filled = [[index for index, cell in enumerate(row.cells) if cell] or [0] for row in rows]
    left = min(indices[0] for indices in filled)
    return [Row(row.line, row.cells[left : indices[-1] + 1]) for row, indices in zip(rows, filled, strict=True)]


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + index) for index in range(len(cells))] for start in (0, 1))


def _without_labels(rows: list[Row], heading: str) -> list[Row]:
    """Drop the numbers that pandas and R give to rows and columns. An empty corner shows that they are there."""
    first, *rest = rows
    if rest and first.cells[0] == "" and _counts(first.cells[1:]) and _counts([row.cells[0] for row in rest]):
        return [Row(row.line, row.cells[1:]) for row in rest]
    empty_corner = re.match(r'(?:"")?[,;\t]"?\w|"V1"', heading)
    if empty_corner and len(_words(heading)) == len(first.cells) - 1 and _counts([row.cells[0] for row in rows]):
        return [Row(row.line, row.cells[1:]) for row in rows]
    fractional = any(re.search("[.,]", cell) for row in rest for cell in row.cells)
    if len(first.cells) > 2 and _counts(first.cells) and fractional:
        raise ValueError(
            f"line {first.line} is ambiguous, the numbers of the columns or a row of values; "
            "remove it, or write its values with decimals"
        )
    return rows


def _check_marks(rows: list[Row], separator: str) -> None:
    """Refuse commas and points that may not be decimal marks."""
    cells = [(row.line, cell) for row in rows for cell in row.cells if _NUMBER.fullmatch(cell)]
    commas, points = ([(line, cell) for line, cell in cells if mark in cell] for mark in ",.")
    if commas and points:
        raise ValueError(
            f"it is ambiguous: line {commas[0][0]} has {commas[0][1]!r}, but line {points[0][0]} has {points[0][1]!r}; "
            "use one decimal mark, and none for thousands"
        )
    marked = commas or (points if separator in ";\t" else [])
    if 0 < len(marked) < len(cells) and all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for _, cell in marked):
        raise ValueError(
            f"line {marked[0][0]}: {marked[0][1]!r} is ambiguous, with a mark for decimals or for thousands; "
            "remove the mark, or add a decimal"
        )
    padded = [(line, cell) for line, cell in cells if re.fullmatch(r"0\d+", cell)]
    if separator == "," and padded and len({len(cell) for _, cell in cells}) > 1:
        raise ValueError(
            f"line {padded[0][0]}: {padded[0][1]!r} is ambiguous, as commas seem to mark both columns and decimals; "
            "write decimals with a point, or part the columns with semicolons"
        )


def _number(cell: str, line: int) -> float:
    value = math.nan
    if match := _NUMBER.fullmatch(cell):
        top, bottom = (float(part.lower().replace(",", ".").replace("d", "e")) for part in (match[1], match[2] or "1"))
        value = top / bottom / (100 if match[3] else 1) if bottom else math.nan
    if not math.isfinite(value):
        raise ValueError(f"line {line}: expected a finite number, found {repr(cell[:40]) if cell else 'an empty cell'}")
    return value
