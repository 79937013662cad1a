"""Telling data from what people put round it: headers, units, remarks and totals."""

from __future__ import annotations

import re
from collections import Counter

from rarekit.tables.cells import Cell, key, text, words
from rarekit.tables.delimited import is_value
from rarekit.tables.numbers import CURRENCY

_PERCENT = re.compile(r"%|(?<![a-z])(?:pct|per ?cent(?:age)?|prozent)(?![a-z])")
_BASIS_POINTS = re.compile(r"(?<![a-z])(?:bps?|basis[ _]points?)(?![a-z])")
_UNIT_WORD = re.compile(
    rf"{CURRENCY}|{_PERCENT.pattern}|{_BASIS_POINTS.pattern}|'?000'?s?|\b(?:in|of|p\.a|k|m|mm|mn|"
    r"mio|bn|thousands?|millions?|billions?|text|number|date|fraction|decimal|units?|currency|"
    r"[ymd]{2,4})\b"
)
_REMARK = re.compile(
    r"[#*©]|```|//|-{3}|\w[\w ]*: |(?:source|note|generated|exported|end of)", re.I
)
_TOTALS = {"total", "totals", "subtotal", "grandtotal", "sum", "summe", "gesamt", "gesamtsumme"}
_TOTALS |= {"totale", "totaal", "totaux", "somme", "suma", "итого", "合计", "合計", "총계", "합계"}


def filled(row: list[Cell]) -> int:
    """The number of cells in a row that are not empty."""
    return len(row) - row.count("")


def find_header(rows: list[list[Cell]]) -> int | None:
    """The first row of text that stands above values and is as wide as most rows of them."""
    starts = [k for k, row in enumerate(rows) if filled(row) > 1 and any(map(is_value, row))]
    headers = [header for k in starts if (header := header_above(rows, k)) is not None]
    if not headers:
        return None
    usual = Counter(_extent(rows[k]) for k in starts[::-1]).most_common(1)[0][0]
    return next((k for k in headers if _extent(rows[k]) >= usual), headers[0])


def header_above(rows: list[list[Cell]], start: int) -> int | None:
    """The widest row of text above the row `start`; the lowest, if several tie."""
    titles = [
        k
        for k, row in enumerate(rows[:start])
        if _extent(row) > 1 and not (any(map(is_value, row)) or is_units(row))
    ]
    return max(reversed(titles), key=lambda k: _extent(rows[k]), default=None)


def _extent(row: list[Cell]) -> int:
    return max((k + 1 for k, cell in enumerate(row) if cell != ""), default=0)


def is_units(row: list[Cell]) -> bool:
    """Whether a row holds only units, such as "EUR" and "%", or a rule of dashes."""
    return all(isinstance(cell, str) and not key(_UNIT_WORD.sub("", cell.lower())) for cell in row)


def rate_power(heading: str) -> int:
    """The power of ten that a heading such as "PD (%)" puts on its column."""
    # A quantile, as in "LGD 95%", is not a unit.
    heading = re.sub(r"\d ?%", "", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    return -2 if _PERCENT.search(heading) else -4 if _BASIS_POINTS.search(heading) else 0


def bare_name(heading: str) -> str:
    """A heading without its unit, as a key: "EAD (EUR m)" and "PD in %" give "ead" and "pd"."""
    outside = re.sub(r"[(\[].*?[)\]]", " ", heading.lower().replace("_", " "))
    unit = rf"(?:\b{CURRENCY}|[$£¥€]|{_PERCENT.pattern}|{_BASIS_POINTS.pattern})"
    unit += r"(?:\W*(?:k|mn?|000s?))?"
    return key(re.sub(rf"(?:\bin )?{unit}\W*$", "", outside)) or key(heading)


def remarks(rows: list[list[Cell]], row_numbers: list[int], header: list[Cell]) -> list[int]:
    """The positions of comments, repeats of the header, rules, and footnotes below the data."""
    found = {
        k
        for k, row in enumerate(rows)
        if row == header or (str(row[0]).startswith(("#", "```", "---", "===")) and _is_remark(row))
    }
    end = len(rows)
    while end > 1 and _is_footnote(rows[end - 1]):
        end -= 1
    # Text straight below the data could be a row that someone forgot to finish.
    for k in range(end, len(rows)):
        first = next(text(cell) for cell in rows[k] if cell != "")
        apart = row_numbers[k] > row_numbers[k - 1] + 1 and filled(rows[k]) == 1
        if apart or _REMARK.match(first) or any(map(is_total, rows[k - 1])):
            found.update(range(k, len(rows)))
            break
    return sorted(found)


def _is_remark(row: list[Cell]) -> bool:
    could_be_id = re.match("#(?! )", str(row[0])) and filled(row) > 1
    return not (could_be_id or any(map(is_value, row)))


def _is_footnote(row: list[Cell]) -> bool:
    cells = [cell for cell in row if cell != ""]
    return isinstance(cells[0], str) and not any(map(is_value, cells))


def is_total(cell: Cell) -> bool:
    """Whether a cell says "Total" and nothing more."""
    return isinstance(cell, str) and len(cell) < 20 and key(cell) in _TOTALS


def rows_mentioning_total(labels: list[str]) -> list[int]:
    """Where `mentions_total` holds. One search of the whole column rules most columns out."""
    joined = " ".join(labels).casefold()
    present = [word for word in _TOTALS if word in joined]
    suspects = {label for word in present for label in set(labels) if word in label.casefold()}
    found = set(filter(mentions_total, suspects))
    return [k for k, label in enumerate(labels) if label in found] if found else []


def mentions_total(cell: Cell) -> bool:
    """Whether a cell could label a total, as "Energy total" does, and the firm "Total SA"."""
    return isinstance(cell, str) and not _TOTALS.isdisjoint(words(cell))
