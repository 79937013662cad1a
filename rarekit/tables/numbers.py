"""Numbers as they are written around the world."""

from __future__ import annotations

import math
import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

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


def shift_point(value: float, power: int) -> float:
    """``value * 10**power`` in decimal, so that 0.07% has the same bits as 0.0007."""
    return float(Decimal(repr(value)).scaleb(power))
