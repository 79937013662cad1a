"""Small helpers for text, kept free of NumPy so that the command line starts quickly. Internal."""

import codecs
import difflib
import re
from collections.abc import Callable, Iterable

# UTF-32 comes first, because its mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Just under difflib's default, so that a short name with two letters wrong is still found.
_LEAST_LIKENESS = 0.55


def marked_encoding(data: bytes) -> str | None:
    """The encoding, UTF-16 or UTF-32, that a file's byte-order mark announces."""
    return next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)


def did_you_mean(
    word: object,
    known: Iterable[str],
    form: str = " Did you mean {}?",
    *,
    fold: Callable[[str], str] = str.lower,
    quote: Callable[[str], str] = repr,
) -> str:
    """`form` filled with the known word nearest to `word`, or nothing if none is near.

    >>> did_you_mean("Exposur", ["exposure", "pd"])
    " Did you mean 'exposure'?"
    """
    spelling = {fold(name): name for name in known if name}
    close = difflib.get_close_matches(fold(str(word)), spelling, n=1, cutoff=_LEAST_LIKENESS)
    return form.format(quote(spelling[close[0]])) if close else ""


def colourless(text: str) -> str:
    """Without the codes by which a terminal is told of colours and movements."""
    return re.sub(r"\x1b\[[\d;]*[A-Za-z]", "", text)


def percent(level: float) -> str:
    """A confidence level as people write it: 99.99%."""
    return f"{100 * level:.14g}%"
