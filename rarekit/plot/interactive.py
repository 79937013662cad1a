"""A figure with a slider, which leaves a static picture where no kernel runs."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

_STILL_INCHES = 3.2


def slider(
    draw: Callable[[Axes, Any], object],
    label: str,
    values: Iterable[Any],
    *,
    stills: Sequence[Any] | None = None,
) -> "_Slider":
    """A figure that a notebook's reader redraws by moving a slider.

    End a cell with this call. A stored page, or a notebook without ipywidgets, shows a few stills
    side by side instead. The slider keeps the stills' limits, so that only the data move.

    Parameters
    ----------
    draw : callable
        ``draw(ax, value)`` draws the figure for one value.
    label : str
        The name of the quantity that the slider sets.
    values : iterable
        The slider's positions.
    stills : sequence, optional
        The values in the static picture; by default the first, the middle and the last.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.plot.slider(lambda ax, slope: ax.plot([0, slope]), "slope", range(1, 6))
    <Figure with a slider for slope, shown at 1, 3, 5>
    """
    positions = list(values)
    if not positions or (stills is not None and not len(stills)):
        raise ValueError("values and stills must each hold at least one value")
    if stills is None:
        stills = [positions[0], positions[len(positions) // 2], positions[-1]]
    return _Slider(draw, label, positions, stills)


class _Slider:
    def __init__(
        self, draw: Callable[[Axes, Any], object], label: str, values: list, stills: Sequence
    ) -> None:
        self.draw, self.label, self.values, self.stills = draw, label, values, stills
        self.picture = Figure((_STILL_INCHES * len(stills), _STILL_INCHES), layout="constrained")
        panels = self.picture.subplots(1, len(stills), sharex=True, sharey=True, squeeze=False)[0]
        for ax, value in zip(panels, stills):
            self._draw(ax, value)
            ax.label_outer()
            if ax is not panels[0] and (legend := ax.get_legend()):
                legend.remove()
        self.limits = {"xlim": panels[0].get_xlim(), "ylim": panels[0].get_ylim()}

    def _draw(self, ax: Axes, value: Any) -> None:
        self.draw(ax, value)
        own_title = ax.get_title("left") or ax.get_title()
        ax.set_title(f"{self.label} = {_text(value)}\n{own_title}".strip())

    def frame(self, value: Any) -> Figure:
        """The figure at one position of the slider."""
        figure = Figure(layout="constrained")
        ax = figure.subplots()
        self._draw(ax, value)
        ax.set(**self.limits)
        return figure

    def widget(self) -> Any:
        """The slider above its figure. Needs ipywidgets."""
        import ipywidgets

        control = ipywidgets.SelectionSlider(
            options=[(_text(value), value) for value in self.values],
            index=len(self.values) // 2,
            description=self.label,
            continuous_update=False,  # redraw on release, and not at every step of a drag
            style={"description_width": "initial"},
            layout={"width": "32em"},
        )
        image = ipywidgets.Image(layout={"max_width": "100%", "align_self": "flex-start"})

        def redraw(_change: object = None) -> None:
            image.value = _png(self.frame(control.value))

        control.observe(redraw, "index")
        redraw()
        return ipywidgets.VBox([control, image])

    def __repr__(self) -> str:
        shown = ", ".join(map(_text, self.stills))
        return f"<Figure with a slider for {self.label}, shown at {shown}>"

    def _repr_mimebundle_(self, **_options: Any) -> dict[str, Any]:
        try:
            live = self.widget()._repr_mimebundle_()
        except ModuleNotFoundError:
            live = {}
        still = base64.b64encode(_png(self.picture)).decode()
        return live | {"image/png": still, "text/plain": repr(self)}


def _text(value: Any) -> str:
    return f"{float(value):g}" if isinstance(value, Real) else str(value)


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()
