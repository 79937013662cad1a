"""Numbers as they are written around the world."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarekit.tables.cells import Cell, Percent

_CODES = (
    "aed ars aud brl cad chf clp cny cop czk dkk eur gbp hkd huf idr ils inr jpy krw mxn myr ngn "
    "nok nzd php pln rmb ron rub sar sek sgd thb try twd usd vnd zar kr zł kč ft fr rs руб 円 元"
)
CURRENCY = rf"(?:[a-z]{{0,2}}\$|[£¥€₹₩₽₺₪₫฿₦₱₴]|(?:{'|'.join(_CODES.split())})\.?)"
_SYMBOLS = {"€": "eur", "£": "gbp", "$": "usd", "us$": "usd", "₹": "inr"}
RATE_UNITS = {"%": -2, "‰": -3, "bp": -4, "bps": -4}
_POWERS = RATE_UNITS | {"": 0, "k": 3, "m": 6, "mm": 6, "mn": 6, "mio": 6, "bn": 9}

_PLAIN = re.compile(r"-?(\d{1,30})(?:\.(\d+))?", re.ASCII)
_WRITTEN = re.compile(
    rf"(?P<before>[-+( ]*)(?P<prefix>{CURRENCY})?(?P<between>[-+( ]*)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>e[-+]?\d{1,3})? ?"
    rf"(?P<unit>{'|'.join(_POWERS)}) ?(?P<suffix>{CURRENCY})?(?P<after>[-) ]*)"
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_LOOKALIKES = str.maketrans("−–’‘`", "--'''")


def _digits(mark: str, other: str) -> re.Pattern[str]:
    # Groups of three, or India's lakhs and crores: 12,34,567.
    threes = rf"[1-9]\d{{0,2}}(?P<gap>[{other}' ])(?:\d{{3}}(?P=gap))*\d{{3}}"
    lakhs = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(rf"(?P<whole>{threes}|{lakhs}|\d*)(?:[{mark}](?P<part>\d*))?")


_DIGITS = (_digits(".", ","), _digits(",", "."))


class Number(NamedTuple):
    """A cell's value under each decimal mark; None where that mark cannot be the one."""

    point: float | None
    comma: float | None
    is_rate: bool = False  # written with %, ‰ or bp, which the values already allow for
    currency: str = ""

    @property
    def mark(self) -> str | None:
        """The decimal mark that this spelling proves, if any."""
        return "." if self.comma is None else "," if self.point is None else None


def parse_number(cell: Cell) -> Number | None:
    """Read one cell, or return None if it is not a finite number."""
    if not isinstance(cell, str):
        if isinstance(cell, int | float) and abs(cell) < 1e308:
            return Number(float(cell), float(cell), isinstance(cell, Percent))
        return None
    if plain := _PLAIN.fullmatch(cell):
        whole, part = plain.groups()
        if part is None:
            return Number(float(cell), float(cell))
        could_be_thousands = len(part) == 3 and len(whole) <= 3 and whole[0] != "0"
        return Number(float(cell), float(cell.replace(".", "")) if could_be_thousands else None)
    if len(cell) > 64:
        return None
    spelled = unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES).lower().lstrip("'")
    match = _WRITTEN.fullmatch(spelled)
    if match is None:
        return None
    sign = _SIGNS.get((match["before"] + match["between"] + match["after"]).replace(" ", ""))
    if sign is None:
        return None
    power = _POWERS[match["unit"]] + int((match["exponent"] or "e0")[1:])
    point, comma = (_value(form.fullmatch(match["digits"]), sign, power) for form in _DIGITS)
    if match["exponent"] and point is not None and comma is not None and point != comma:
        # Nobody groups thousands before an exponent.
        point, comma = (point, None) if "." in match["digits"] else (None, comma)
    if point is None and comma is None:
        return None
    currency = (match["prefix"] or match["suffix"] or "").rstrip(".")
    return Number(point, comma, match["unit"] in RATE_UNITS, _SYMBOLS.get(currency, currency))


def _value(digits: re.Match[str] | None, sign: str, power: int) -> float | None:
    if digits is None:
        return None
    whole = re.sub(r"\D", "", digits["whole"])
    value = float(f"{sign}0{whole}.{digits['part'] or 0}e{power}")
    return value if math.isfinite(value) else None


def parse_uniform(
    cells: Sequence[Cell], decimal: str | None
) -> tuple[NDArray[np.float64], NDArray[np.bool_]] | None:
    """A whole column at once: its values, NaN where it is empty, and which of them are rates.

    This is `parse_number` many times faster, for the usual column that is written one way and
    proves its decimal mark. Any other gives None, and must be read cell by cell.
    """
    filled: list[Any] = [cell for cell in cells if cell != ""]
    kinds = set(map(type, filled))
    if kinds <= {float, Percent} or (kinds == {int} and max(map(abs, filled)) < 1e308):
        found, rates = np.array(filled, float), [type(cell) is Percent for cell in filled]
    elif kinds == {str} and (read := _uniform_text(filled, decimal)):
        found, rates = read[0], [read[1]]
    else:
        return None
    present = slice(None) if len(filled) == len(cells) else [cell != "" for cell in cells]
    values, is_rate = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    values[present], is_rate[present] = found, rates
    return (values, is_rate) if (np.abs(found) < 1e308).all() else None


def _uniform_text(cells: list[str], decimal: str | None) -> tuple[NDArray[np.float64], bool] | None:
    around = re.fullmatch(r"([^-.,\d]*)-?\d(?:.*\d)?([^-.,\d]*)", cells[0])
    unit = around and parse_number(f"{around[1]}1{around[2]}")  # what "1 %" or "$1k" is worth
    if not (around and unit and unit.point and unit.point > 0):
        return None
    proofs = {number.mark for cell in cells[:100] if (number := parse_number(cell))}
    mark, group = ",." if "," in proofs else ".,"
    digits, part = r"\d{1,15}+", rf"(?:[{mark}]\d{{1,25}}+)?+"
    if mark in proofs and decimal in (None, mark):
        exponent = r"(?:[eE][-+]?\d{1,3})?+" * (not (around[1] or around[2]))
        digits = rf"{digits}{part}{exponent}|[1-9]\d{{0,2}}(?:[{group}]\d{{3}}){{1,5}}{part}"
    line = f"{re.escape(around[1])}-?+(?:{digits}){re.escape(around[2])}"
    joined = "\n".join(cells) + "\n"
    if not re.fullmatch(rf"(?:{line}\n)*+", joined, re.ASCII):
        return None
    power = round(math.log10(unit.point))
    bare = joined.translate(str.maketrans(mark, ".", group + around[1] + around[2]))
    bare = bare.replace("\n", f"e{power}\n") if power else bare
    return np.fromiter(map(float, bare.split()), float), unit.is_rate


def shift_point(value: float, power: int) -> float:
    """``value * 10**power`` in decimal, so that 0.07% has the same bits as 0.0007."""
    return float(Decimal(repr(value)).scaleb(power))
