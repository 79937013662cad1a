"""What a cell can hold, and how its text is cleaned, compared and quoted."""

from __future__ import annotations

import datetime
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from rarekit.text import did_you_mean

Cell = str | float | int | datetime.date  # an empty cell is ""

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\ufeff]")
_EXCEL_ESCAPE = re.compile("_x(00[01][0-9A-F])_")  # a control character, such as a line break
_MISSING = {"", "-", "--", "–", "—", ".", "..", "?", "na", "n/a", "n.a.", "nan", "nd", "null"}
_MISSING |= {"none", "<na>", "nat", "#n/a", "#n/a n/a", "#na", "holiday", "closed"}


class TableError(ValueError):
    """A table cannot be read, or could be read in more than one way."""


class TableWarning(UserWarning):
    """A table was read, but with an assumption or without some of its rows."""


class Percent(float):
    """A fraction that its workbook displays as a percentage, so it needs no more scaling."""


def clean(raw: str) -> str:
    """Text without padding, invisible characters or Excel's ``="007"`` wrapper."""
    if "_x00" in raw:
        raw = _EXCEL_ESCAPE.sub(lambda code: chr(int(code[1], 16)), raw)
    if not (raw.isascii() and raw.isprintable()):
        raw = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", raw)).split())
    raw = raw.strip()
    return raw[2:-1].strip() if raw.startswith('="') and raw.endswith('"') else raw


def is_plain(raw: str) -> bool:
    """Whether `clean` would at most trim any part of this text. One look saves many."""
    return raw.isascii() and raw.isprintable() and '="' not in raw and "_x00" not in raw


def clean_row(raw: list[str]) -> list[Cell]:
    """`clean` on each cell."""
    return list(map(str.strip if is_plain("".join(raw)) else clean, raw))


def plain(value: Any) -> Cell:
    """A value from a workbook, a DataFrame or JSON as a cell."""
    if isinstance(value, float | Decimal):
        return float(value) if value == value else ""
    if isinstance(value, str):
        return clean(value)
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    return clean(str(value))


def text(cell: Cell) -> str:
    """A cell as a label: the number 12.0 is "12"."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty or holds one of the usual marks for "no value"."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def words(label: str) -> list[str]:
    """The words of a label, without case, accents or punctuation."""
    apart = unicodedata.normalize("NFKD", label.casefold())
    return re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", apart))


def key(label: str) -> str:
    """A form in which "Asset_Correlation" and "asset correlation" are equal."""
    return "".join(words(label))


def fold(label: str) -> str:
    """A form in which "ENERGY" and "Energy." are equal, but "BBB+" and "BBB-" are not."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")


def usual_spelling(labels: Sequence[str]) -> list[str]:
    """Labels that `fold` makes equal, all spelt the most common way."""
    usual: dict[str, str] = {}
    best = {
        label: usual.setdefault(fold(label), label) for label, _ in Counter(labels).most_common()
    }
    return [best[label] for label in labels]


def quote(cell: Cell) -> str:
    """A cell for a message, cut to a readable length."""
    shown = text(cell)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def listing(items: Iterable[object], limit: int = 8) -> str:
    """The first few items, and how many more there are."""
    shown = [str(item) for item in items]
    more = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def locate(label: str, known: Sequence[str]) -> int | None:
    """The position of a label, spelled exactly or else differing from just one in case."""
    if label in known:
        return known.index(label)
    folded = fold(label)
    found = [k for k, name in enumerate(known) if fold(name) == folded]
    return found[0] if len(found) == 1 else None


def suggestion(label: str, known: Sequence[str]) -> str:
    """The end of a message about an unknown label: the nearest one, and the choices."""
    guess = did_you_mean(label, known, "Did you mean {}? ", fold=fold, quote=quote)
    return f"{guess}Found: {listing((quote(name) for name in known if name), 25)}"
