"""Numbers rounded to what their error supports, and text made safe for where it is shown."""

import html
import math
import re
import sys
from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "−0123456789")
MISSING = "–"


def number(value: float | Decimal, stderr: float | Decimal | None = None) -> str:
    """`value` as text, to the digits that `stderr` supports, or else to four digits.

    >>> number(3.1318e-6, 6e-8), number(1234567.8, 2300), number(0.25), number(125)
    ('3.13×10⁻⁶', '1,234,600', '0.25', '125')
    """
    exact = value if isinstance(value, Decimal) else Decimal(float(value))
    if not exact.is_finite():
        return MISSING if exact.is_nan() else "∞" if exact > 0 else "−∞"
    if exact == 0:
        return "0"
    size = exact.adjusted()
    error = stderr if isinstance(stderr, Decimal) else Decimal(float(stderr or 0))
    rounded_to_error = error.is_finite() and error > 0
    if rounded_to_error:
        # Two digits of an error that starts with 1 or 2, otherwise one; two to ten of the value.
        last = min(max((error / 3).adjusted(), size - 9), size - 1)
    else:
        last = min(size - 3, 0) if size < 15 else size - 3
    exact = exact.quantize(Decimal(1).scaleb(last))
    size = exact.adjusted()
    power = size if not -4 < size < 15 else 0
    digits = f"{exact.scaleb(-power):,f}"
    if not rounded_to_error and "." in digits:
        digits = digits.rstrip("0").rstrip(".")
    return digits.replace("-", "−") + (f"×10{str(power).translate(_RAISED)}" if power else "")


def _in_unit(value: float | Decimal, stderr: float | Decimal | None, unit: str) -> str:
    if unit == "%":
        return number(100 * value, 100 * (stderr or 0)) + "%"
    return number(value, stderr)


def describe(entry: Mapping[str, Any]) -> tuple[str, str, str]:
    """The value, a phrase for its 95% interval and the relative error of a recorded estimate.

    In a record, None stands for what is infinite or unknown.
    """
    value, stderr, unit = entry["value"], entry.get("stderr"), entry.get("unit", "")
    if "ci" not in entry:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return _in_unit(value, None, unit) if is_number else plain(value), "", ""
    low, high = entry["ci"]
    if value is None or (stderr is None and value == 0):
        bound = "" if high is None else f"at most {_in_unit(high, high, unit)}"
        return "not reached", bound or "no estimate", ""
    if stderr is None:
        return _in_unit(value, abs(value), unit), "error unknown", ""
    relative = entry["rel_error"]
    shown = f"{number(100 * relative, 100 * relative)}%" if relative else ""
    if abs(value) < sys.float_info.min and entry["log_value"] is not None:
        tiny = Decimal(entry["log_value"]).exp()  # too small for a float, as is its interval
        return _in_unit(tiny, tiny * Decimal(relative), unit), "", shown
    if low == high == value:
        text = _in_unit(value, None, unit)
        no_spread = "no sampling error" if entry["converged"] else "error unknown"
        return text, f"{text} to {text}" if stderr else no_spread, shown
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    stderr = stderr or (high - low) / 4
    interval = f"{_in_unit(low, stderr, unit)} to {_in_unit(high, stderr, unit)}"
    return _in_unit(value, stderr, unit), interval, shown


def has_estimate(entry: Mapping[str, Any]) -> bool:
    """Whether a record holds a number. The 0 of an event that was not reached is not one."""
    unreached = "ci" in entry and entry["stderr"] is None and entry["value"] == 0
    return isinstance(entry.get("value"), Real) and not unreached


def plain(value: Any) -> str:
    """An input or a table cell as text. Inputs keep all their digits."""
    if value is None:
        return MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {plain(item)}" for key, item in value.items()) or MISSING
    if isinstance(value, list | tuple):
        parts = (f"({plain(x)})" if isinstance(x, list | tuple) else plain(x) for x in value)
        return ", ".join(parts) or MISSING
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{value:.12g}"
    if isinstance(value, int) and value % 10_000 == 0:  # a budget, say, and hardly an id or a year
        return f"{value:,}"
    return str(value) or MISSING


def escape(text: Any) -> str:
    """HTML that shows `text` as typed. Dollars are hidden from Jupyter's search for maths."""
    safe = html.escape(str(text)).replace("$", "<span>$</span>")
    return re.sub(
        "×10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", lambda power: f"×10<sup>{power[1].translate(_LOWERED)}</sup>", safe
    )


def escape_markdown(text: Any) -> str:
    """Markdown that shows `text` as typed, on one line."""
    return re.sub(
        r"[!-/:-@\[-`{-~]", lambda mark: f"&#{ord(mark[0])};", " ".join(str(text).split())
    )


def label(text: Any, width: int | None = None) -> str:
    r"""A Matplotlib label that shows `text` as typed, cut to `width` characters.

    >>> print(label("A$ bonds, US$ loans"))
    A\$ bonds, US\$ loans
    """
    line = " ".join(str(text).split())
    if width and len(line) > width:
        line = line[: width - 1] + "…"
    # A legend leaves out a label that starts with an underscore.
    return ("\N{ZERO WIDTH SPACE}" if line.startswith("_") else "") + line.replace("$", r"\$")


def for_terminal(text: str) -> str:
    """With numbers as a program would read them: ``3.13e-6``."""
    powers = re.sub("×10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", lambda power: f"e{power[1].translate(_LOWERED)}", text)
    return powers.replace("−", "-")
