"""Numbers rounded to what their error supports, and text made safe for where it is shown."""

import html
import math
import re
import sys
from collections.abc import Callable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "−0123456789")
MISSING = "–"
_MONEY = "money"
_MOST_DIGITS = 6  # of money beside its interval, whose ends should differ
_LARGE_NUMBERS = {6: "million", 9: "billion", 12: "trillion"}
# What XML forbids, and so what a spreadsheet or an SVG cannot hold.
UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_CODE_OR_MATHS = re.compile(
    r"(?P<escaped>\\[$`])"
    r"|(?P<block>^ *(?P<fence>```+|~~~+)[^`\n]*\n.*?^ *(?P=fence))"
    r"|(?P<ticks>`+)(?P<code>.+?)(?P=ticks)"
    r"|(?P<maths>\$\$.+?\$\$|\$(?:\\.|(?!\n\n)[^$\\])+\$"
    r"|\\begin\{(?P<name>[a-z*]+)\}.*?\\end\{(?P=name)\})"
    r"|\{\w+\}",
    re.DOTALL | re.MULTILINE,
)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _raised(power: int) -> str:
    return str(power).translate(_RAISED)


def _with_powers(text: str, form: str) -> str:
    """`text` with each ×10⁻⁶ written as `form`, which takes the exponent."""
    return re.sub("×10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", lambda m: form.format(m[1].translate(_LOWERED)), text)


def _written(exact: Decimal, power: int, trimmed: bool, scale: str = "") -> str:
    """In units of ten to the `power`, or of the word `scale`. If `trimmed`, 2.50 is 2.5."""
    digits = f"{exact.scaleb(-power):,f}".replace("-", "−")
    if trimmed and "." in digits:
        digits = digits.rstrip("0").rstrip(".")
    if scale:
        return f"{digits} {scale}"
    return f"{digits}×10{_raised(power)}" if power else digits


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
    return _written(exact, 0 if -4 < size < 15 else size, trimmed=not rounded_to_error)


def money(amount: Any, unit: str = "", *, stderr: float | None = None, digits: int = 3) -> str:
    """An Estimate or a number as people say it: to at most `digits`, and no finer than its error.

    >>> money(91_437_210, "EUR", stderr=180_000), money(91_437_210, stderr=2e6), money(84_321.5)
    ('91.4 million EUR', '91 million', '84,300')
    """
    error = getattr(amount, "stderr", stderr)
    exact = Decimal(float(amount))
    if error == math.inf and exact == 0:
        return "not reached"
    if not exact.is_finite() or exact == 0:
        return f"{number(exact)} {unit}".strip()
    last = exact.adjusted() + 1 - digits
    if error and math.isfinite(error):
        last = min(max(last, Decimal(str(error)).adjusted()), exact.adjusted() - min(digits - 1, 1))
    exact = exact.quantize(Decimal(1).scaleb(last))
    size = exact.adjusted()
    power = size - size % 3 if size - size % 3 in _LARGE_NUMBERS else 0 if -4 < size < 6 else size
    text = _written(exact, power, trimmed=not error, scale=_LARGE_NUMBERS.get(power, ""))
    return f"{text} {unit}".strip()


def odds(probability: Any) -> str:
    """A probability, as an Estimate or a number, in the words of someone who decides.

    >>> odds(3.13e-6), odds(1 - 0.999), odds(4.1e-10), odds(0.62)
    ('about 1 in 320,000', '1 in 1,000', 'about 1 in 2.4 billion', '62%')
    """
    chance, estimated = float(probability), bool(getattr(probability, "stderr", 0))
    if chance < sys.float_info.min:
        log = getattr(probability, "log_value", -math.inf)
        if log == -math.inf:
            return "too small to measure" if estimated else "0"
        return f"about 1 in 10{_raised(round(-log / math.log(10)))}"
    figure = 100 * chance if chance > 0.5 else 1 / chance
    is_round = not estimated and math.isclose(float(f"{figure:.2g}"), figure, rel_tol=1e-6)
    text = money(figure, digits=2)
    return ("" if is_round else "about ") + (f"{text}%" if chance > 0.5 else f"1 in {text}")


def _in_unit(value: float | Decimal, stderr: float | Decimal | None, unit: str) -> str:
    if unit == "%":
        return number(100 * value, 100 * (stderr or 0)) + "%"
    if unit == _MONEY and not isinstance(value, Decimal):
        return money(value, stderr=float(stderr or 0), digits=_MOST_DIGITS if stderr else 3)
    return number(value, stderr)


def describe(entry: Mapping[str, Any]) -> tuple[str, str, str]:
    """The value, a phrase for its 95% interval and the relative error of a recorded estimate.

    In a record, None stands for what is infinite or unknown.
    """
    value, stderr = entry["value"], entry.get("stderr")
    unit = _MONEY if entry.get("money") else "%" if entry.get("unit") == "%" else ""
    if "ci" not in entry:
        return _in_unit(value, None, unit) if is_number(value) else plain(value), "", ""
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
    interval = re.sub(r" (\w+illion)( to .* \1)$", r"\2", interval)  # 91.1 to 91.8 million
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
    if isinstance(value, int | float) and abs(value) < 1e15 and value % 10_000 == 0:
        return f"{value:,.0f}"  # a budget or an amount, and hardly an id or a year
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{value:.12g}"
    return str(value) or MISSING


def escape(text: Any) -> str:
    """HTML that shows `text` as typed. Dollars are hidden from Jupyter's search for maths."""
    safe = html.escape(str(text)).replace("$", "<span>$</span>")
    return _with_powers(safe, "×10<sup>{}</sup>")


def escape_markdown(text: Any) -> str:
    """Markdown that shows `text` as typed, on one line."""
    return re.sub(
        r"[!-/:-@\[-`{-~]", lambda mark: f"&#{ord(mark[0])};", " ".join(str(text).split())
    )


def _escape_tex(value: Any) -> str:
    text = " ".join(str(value).split())
    if re.fullmatch(r"[-+−]?[\d.]+", text):
        return f"{{{text}}}"
    # TeX's text mode has no portable way to write these three, so look-alikes stand in.
    text = text.translate(str.maketrans("\\^~", "⧵ˆ∼"))
    return r"{\text{" + re.sub(r"[{}$&#%_]", r"\\\g<0>", text) + "}}"


def fill_markdown(source: str, values: Mapping[str, Any]) -> str:
    """`source` with each ``{name}`` shown as typed, whether it stands in prose, code or maths."""

    def filled(text: str, escaped: Callable[[Any], str]) -> str:
        return re.sub(
            r"\{(\w+)\}", lambda m: escaped(values[m[1]]) if m[1] in values else m[0], text
        )

    def part(match: re.Match[str]) -> str:
        if match["block"]:
            return filled(match[0], lambda value: " ".join(str(value).split()))
        if match["code"] and (code := filled(match["code"], str)) != match["code"]:
            return f"<code>{escape_markdown(code)}</code>"
        return filled(match[0], _escape_tex if match["maths"] else escape_markdown)

    return _CODE_OR_MATHS.sub(part, source)


def label(text: Any, width: int | None = None) -> str:
    r"""A Matplotlib label that shows `text` as typed, cut to `width` characters.

    >>> print(label("A$ bonds, US$ loans"))
    A\$ bonds, US\$ loans
    """
    line = UNWRITABLE.sub("", " ".join(str(text).split()))
    if width and len(line) > width:
        line = line[: width - 1] + "…"
    # A legend leaves out a label that starts with an underscore.
    return ("\N{ZERO WIDTH SPACE}" if line.startswith("_") else "") + line.replace("$", r"\$")


def for_terminal(text: str) -> str:
    """With numbers as a program would read them: ``3.13e-6``."""
    return _with_powers(text, "e{}").replace("−", "-")
