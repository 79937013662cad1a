"""One look for every figure, and one colour per method."""

import zlib

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.font_manager import fontManager

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_BLUE, _ORANGE, _GREEN, _RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
_PURPLE, _SKY, _GREY, _BLACK = "#CC79A7", "#56B4E9", "#8A8A8A", "#1A1A1A"
_CYCLE = (_BLUE, _ORANGE, _GREEN, _RED, _PURPLE, _SKY)
_COLOURS = {
    name: shade
    for shade, names in {
        _BLACK: "exact reference history",
        _GREY: "crude none euler",
        _BLUE: "auto default splitting regression steering chernoff simulation",
        _GREEN: "importance tilt esscher cross-entropy entropy two-stage",
        _ORANGE: "pop formula direct constant first-stage",
        _PURPLE: "ips glasserman-li guasoni-robertson lognormal",
        _SKY: "chan-kroese bridge thesis",
        _RED: "broken threshold warning fourier",
    }.items()
    for name in names.split()
}
# Matplotlib's own font has no Chinese, Japanese or Korean. These do, on Linux, Windows and macOS.
_FALLBACK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
    *("Hiragino Sans", "Arial Unicode MS"),
)


def colour(method: str) -> str:
    """The colour of a method, such as "crude", "pop", "importance", "formula" or "exact".

    Parameters
    ----------
    method : str
        An estimate's `method`, or a role in a figure. Any other name gets a fixed colour too.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.plot.colour("importance")
    '#009E73'
    """
    name = method.lower().replace("_", "-")
    return _COLOURS.get(name) or _CYCLE[zlib.crc32(name.encode()) % len(_CYCLE)]


def axes(ax: Axes | None = None) -> Axes:
    """The given axes, or those of a new figure."""
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def use_style() -> None:
    """Give all later matplotlib figures the look of the notebooks and reports.

    Examples
    --------
    >>> import rarekit as rk
    >>> import matplotlib
    >>> with matplotlib.rc_context():  # Leave this out to keep the style.
    ...     rk.plot.use_style()
    ...     matplotlib.rcParams["axes.grid"]
    True
    """
    installed = fontManager.get_font_names()
    mpl.rcParams.update(
        {
            "figure.figsize": (6.8, 3.8),
            "figure.dpi": 100,
            "figure.constrained_layout.use": True,
            "axes.prop_cycle": mpl.rcsetup.cycler(color=_CYCLE),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.titlesize": "medium",
            "axes.titlelocation": "left",
            "grid.color": "#E6E6E6",
            "legend.frameon": False,
            "lines.linewidth": 1.7,
            "font.size": 10,
            "font.family": ["sans-serif", *(name for name in _FALLBACK_FONTS if name in installed)],
        }
    )
