"""From the bytes of a text file to rows of cells: encoding, separator and quotes."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any

from rarekit.tables.cells import Cell, TableError, clean_row, is_plain, quote
from rarekit.tables.dates import parse_date
from rarekit.tables.numbers import parse_number
from rarekit.text import marked_encoding

_LATIN_PAGES = ["cp1252", "cp1250", "mac_roman", "cp1254", "cp850"]
_OTHER_PAGES = ["cp1251", "cp932", "cp949", "gb18030", "cp950", "cp1253", "cp1255", "cp1256"]
# The comma comes last, because it also turns up inside the numbers of the other kinds of file.
_SEPARATORS = "\t;|,"
# The separator is judged on this many lines, from this many characters and cells of each.
_FIRST_LINES, _FIRST_CHARACTERS, _FIRST_CELLS = 200, 5000, 20
# With fewer bytes outside ASCII than this, the likeness of a text to a language is noise.
_ENOUGH_LETTERS = 200
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")


def is_value(cell: Cell) -> bool:
    """Whether a cell holds a number or a date, as the cells of a header do not."""
    return cell != "" and (parse_number(cell) is not None or bool(parse_date(cell)))


def decode(data: bytes, encoding: str | None, label: str) -> tuple[str, str | None]:
    """The text of a file, and a caution if its encoding had to be guessed."""
    encoding = encoding or marked_encoding(data) or _unmarked_utf16(data)
    if encoding is not None:
        try:
            return data.decode(encoding), None
        except LookupError:
            raise TableError(f"encoding {encoding!r} is unknown; try 'utf-8' or 'cp1252'") from None
        except UnicodeError as error:
            raise TableError(f"{label} is not valid {encoding} text: {error}") from None
    content = data.decode("utf-8", "surrogateescape")
    stray = len(_ESCAPED_BYTE.findall(content))
    if stray == 0:
        return content, None
    # In other scripts' code pages, some bytes pass for UTF-8 by chance, but amid others that fail.
    runs = re.findall("[^\x00-\x7f]+", content)
    spoilt = [run for run in runs if _ESCAPED_BYTE.search(run)]
    if len(runs) >= 2 * len(spoilt) and sum(map(len, spoilt)) == stray:
        guess = "UTF-8 with some cp1252"
        content = _ESCAPED_BYTE.sub(
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), content
        )
    else:
        guess = _code_page(data)
        content = data.decode(guess, "replace")
    line = next(line for line in content.split("\n") if not line.isascii())
    example = next(cell for cell in re.split("[\r\t;|,]", line) if not cell.isascii())
    return content, (
        f"The file is not UTF-8 and was read as {guess}, which gives {quote(example)}. "
        "If that is misspelt, set encoding or save the file as UTF-8."
    )


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    cells = (cell for cell in re.split(rb"[\r\n\t;,]", data) if not cell.isascii())
    sample = b" ".join(islice(dict.fromkeys(cells), 500))
    # Latin alphabets have an accent here and there; other scripts have whole words of high bytes.
    high = len(re.findall(rb"[\x80-\xff]", sample))
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    pages = _OTHER_PAGES if in_runs > high / 3 else _LATIN_PAGES
    scores = {}
    for page in pages:
        match = from_bytes(sample, cp_isolation=[page], threshold=1.0).best()
        if match is not None:
            likeness = match.coherence - match.chaos if high > _ENOUGH_LETTERS else 0
            scores[page] = (_oddities(str(match), page), -round(likeness, 1))
    return min(scores, key=scores.__getitem__, default="cp1252")


def _oddities(names: str, page: str) -> int:
    """How often a decoding gives what names lack: stray symbols, and capitals inside words."""
    rare = "[\uff61-\uff9f\u4e00-\u9fff]" if page == "cp949" else "[\uff61-\uff9f]"
    symbols = re.findall(rf"[^\w\s\x00-\x7f€£¥’–・]|[ªº¹²³¼½¾ƒˆµ]|{rare}", names)
    pairs = (a + b for a, b in pairwise(names) if a.islower() and b.isupper())
    return len(symbols) + sum(not pair.isascii() for pair in pairs)


def split(content: str) -> tuple[str, list[str]]:
    """The separator of a text, and its lines."""
    content = content.lstrip("\ufeff").replace("\0", "")
    content = re.sub("\r+\n", "\n", content) if "\r\r" in content else content
    lines = content.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[\t;, ]*', lines[0], re.IGNORECASE):
        return declared[1], ["", *lines[1:]]
    if all(re.fullmatch(r'("([^"]|"")*")?', line) for line in lines[:_FIRST_LINES]):
        # A spreadsheet that took each line for one cell has saved it inside quotes.
        lines = [line[1:-1].replace('""', '"') if line[:1] == '"' else line for line in lines]
    head = [line[:_FIRST_CHARACTERS] for line in islice(filter(str.strip, lines), _FIRST_LINES)]
    fits = {separator: _rows_with_values(head, separator) for separator in _SEPARATORS}
    if not any(fits.values()):
        fits = {separator: sum(separator in line for line in head) for separator in _SEPARATORS}
    separator = next(s for s in _SEPARATORS if fits[s] > max(fits.values()) / 2 or s == ",")
    return separator, lines


def _rows_with_values(lines: list[str], separator: str) -> int:
    rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines)
    return sum(len(row) > 1 and any(map(is_value, clean_row(row[:_FIRST_CELLS]))) for row in rows)


def parse(lines: list[str], separator: str, label: str) -> Iterator[tuple[int, list[Cell]]]:
    """The rows of a text, with the line on which each starts."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    done, width = 0, 0
    whole = ",".join([*lines, ""]).replace(separator, ",")
    is_tidy = is_plain(whole) and not any(padding in whole for padding in (" ,", ' "', '" '))
    try:
        for row in reader:
            if reader.line_num > done + 1 and width > 1:
                # A stray quote would otherwise swallow whole rows into one cell.
                spanned = lines[done : reader.line_num]
                if sum(line.count(separator) >= width - 1 for line in spanned) > 1:
                    raise csv.Error("it runs over the rows below")
            cells: list[Any] = row if is_tidy and reader.line_num == done + 1 else clean_row(row)
            yield done + 1, cells
            done, width = reader.line_num, len(row) if len(row) > width else width
    except csv.Error as error:
        raise TableError(
            f"{label}, row {done + 1}: a cell does not end ({error}). Look for a quotation mark "
            "that is never closed"
        ) from None
