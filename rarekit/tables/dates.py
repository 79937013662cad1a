"""Calendar dates as they are written around the world. Times of day are ignored."""

from __future__ import annotations

import datetime
import re
import unicodedata

from rarekit.tables.cells import Cell, key, text

# English, then German, French, Spanish, Italian, Portuguese and Dutch where they differ.
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # juin or juillet
}
_TIME = re.compile(
    r"(?:t|[ ,]+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?"
    r" ?[a-z]{0,4} ?(?:[-+]\d\d:?\d{0,2})?$"
)
_FILLER = re.compile(
    r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b|\b(?:de|of)\b"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b|[年月日년월일]"
)
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_EXCEL_EPOCH, _UNIX_EPOCH = datetime.date(1899, 12, 30), datetime.date(1970, 1, 1)

ANY_ORDER = "any"


def parse_date(cell: Cell, *, serial: bool = False) -> dict[str, datetime.date]:
    """Every date that a cell can mean, keyed by "dmy", "mdy", "ymd" or `ANY_ORDER`.

    Plain numbers (Excel's day counts, Unix times, 20240131) are dates only with `serial`.
    """
    if isinstance(cell, datetime.date):
        return {ANY_ORDER: datetime.date(cell.year, cell.month, cell.day)}
    spelled = unicodedata.normalize("NFKC", text(cell)).lower()
    if len(spelled) > 64:
        return {}
    if re.fullmatch(r"\d+([.,]\d+)?", spelled):
        return _from_number(int(re.split("[.,]", spelled)[0])) if serial else {}
    spelled = _FILLER.sub(" ", _TIME.sub("", spelled)).strip(" ,")
    if match := _NUMERIC.fullmatch(spelled):
        first, _, second, third = match.groups()
        if len(first) == 4:
            return _valid({ANY_ORDER: (first, second, third)})
        orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
        return _valid(orders | {"ymd": (first, second, third)})
    names, numbers = re.findall(r"[^\W\d_]+", spelled), re.findall(r"\d+", spelled)
    if len(names) != 1 or len(numbers) != 2 or key(names[0]) not in _MONTH_NUMBERS:
        return {}
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _valid({ANY_ORDER: (year, str(_MONTH_NUMBERS[key(names[0])]), day)})


def _from_number(number: int) -> dict[str, datetime.date]:
    if 10_000 <= number < 80_000:
        return {ANY_ORDER: _EXCEL_EPOCH + datetime.timedelta(number)}
    if len(digits := str(number)) == 8:
        return _valid({ANY_ORDER: (digits[:4], digits[4:6], digits[6:])})
    for per_second in (1, 10**3, 10**6, 10**9):
        if 10**8 <= number // per_second < 5 * 10**9:
            return {ANY_ORDER: _UNIX_EPOCH + datetime.timedelta(seconds=number // per_second)}
    return {}


def _valid(orders: dict[str, tuple[str, str, str]]) -> dict[str, datetime.date]:
    dates = {}
    for order, (year, month, day) in orders.items():
        full = int(year) + (0 if len(year) != 2 else 1900 if int(year) >= 50 else 2000)
        if 1700 <= full <= 2200 and len(day) <= 2:
            try:
                dates[order] = datetime.date(full, int(month), int(day))
            except ValueError:
                continue
    return dates
