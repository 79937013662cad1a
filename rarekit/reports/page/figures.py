"""Figures for a page: each is drawn twice, once for a desk and once for a phone."""

import base64
import copy
import io
import warnings
from contextlib import suppress
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from rarekit.plot.style import use_style
from rarekit.reports.page import blocks
from rarekit.reports.page.blocks import Html

DPI = 180
PHONE_INCHES = 4.1  # on a screen of 390 pixels, type of 10 points is then 12 pixels high
_PANEL_INCHES = 2.6  # the most height for each of the panels that a phone shows one below another
_TICK_GAP = 5  # pixels: labels that stand closer read as one number
_MISSING_GLYPH = r"Glyph \d+ .*missing from|Matplotlib currently does not support"


def use_page_style() -> None:
    use_style()
    mpl.rcParams["figure.figsize"] = (7.2, 3.7)


def block(figure: Any, caption: str) -> Html:
    """A figure, or the figure of the axes given, with its caption. It is closed afterwards."""
    whole = np.ravel(figure)[0].figure
    plt.close(whole)
    wide, narrow = _address(whole), ""
    if whole.get_figwidth() > PHONE_INCHES:
        # A figure that cannot be copied or laid out afresh is shown on a phone as it is.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            narrow = _address(_for_phone(copy.deepcopy(whole)))
    return blocks.captioned(blocks.picture(wide, narrow, caption), caption)


def _address(figure: Figure) -> str:
    """A PNG as a data URL; or, if the fonts here lack a character, an SVG.

    The SVG holds its text as text, which the reader's browser draws with fonts of its own.
    """

    def saved(form: str, mime: str, **options: Any) -> str:
        file = io.BytesIO()
        figure.savefig(file, format=form, dpi=DPI, bbox_inches="tight", facecolor="w", **options)
        return f"data:{mime};base64,{base64.b64encode(file.getvalue()).decode()}"

    with warnings.catch_warnings():
        warnings.filterwarnings("error", _MISSING_GLYPH)
        with suppress(UserWarning):
            return saved("png", "image/png")
        warnings.filterwarnings("ignore", _MISSING_GLYPH)
        with mpl.rc_context({"svg.fonttype": "none"}):
            return saved("svg", "image/svg+xml", pad_inches=0.2)  # those fonts may be wider


def _for_phone(figure: Figure) -> Figure:
    figure.set_layout_engine("constrained")
    figure.set_size_inches(PHONE_INCHES, _stack_panels(figure))
    for ax in figure.axes:
        for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
            text.set_wrap(True)
    # A wide legend would cover the curves or squeeze the axes, so it goes below them.
    legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    entries: dict[str, Any] = {}
    for legend in legends:
        if legend.get_window_extent().width > 0.6 * figure.bbox.width:
            entries |= dict(zip((text.get_text() for text in legend.texts), legend.legend_handles))
            # A copied legend's own `remove` would act on the original figure's list.
            figure.legends.remove(legend) if legend in figure.legends else legend.remove()
    if entries:
        below = figure.legend([*entries.values()], [*entries], loc="outside lower left")
        figure.set_figheight(figure.get_figheight() + below.get_window_extent().height / figure.dpi)
    figure.draw_without_rendering()
    for ax in figure.axes:
        boxes = [tick.get_window_extent() for tick in ax.get_xticklabels() if tick.get_text()]
        if any(left.padded(_TICK_GAP).overlaps(right) for left, right in pairwise(boxes)):
            plt.setp(ax.get_xticklabels(), rotation=40, ha="right", rotation_mode="anchor")
    return figure


def _stack_panels(figure: Figure) -> float:
    """Put panels that stand side by side one below another, and return the height they need."""
    places = [ax.get_subplotspec() for ax in figure.axes]
    cells = sorted({place.num1 for place in places if place})
    grids = {place.get_geometry()[:2] if place else None for place in places}
    if len(grids) != 1 or (grid := grids.pop()) is None or grid[1] == 1:
        return figure.get_figheight()
    column = figure.add_gridspec(len(cells), 1)
    for ax, place in zip(figure.axes, places):
        ax.set_subplotspec(column[cells.index(place.num1)])  # type: ignore[union-attr]
        if ax.yaxis.get_ticks_position() != "right":
            ax.tick_params(labelleft=True)  # panels that shared an axis each need it now
    return len(cells) * min(figure.get_figheight() / grid[0], _PANEL_INCHES)
