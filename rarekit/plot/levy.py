"""Figures of option prices: smiles, price curves and the tilt through time."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rarekit import levy
from rarekit.levy.model import LevyProcess
from rarekit.plot.style import axes

# More maturities than this would bury the figure under its legend.
_LABELLED = 8


def smile(table: Any, *, ax: Axes | None = None) -> Axes:
    """Implied volatility against strike with 95% intervals, from `rk.levy.surface`.

    Parameters
    ----------
    table : DataFrame
        The result of `rk.levy.surface`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.levy.VarianceGamma.from_sigma_nu_theta(sigma=0.12, nu=0.2, theta=-0.14)
    >>> table = rk.levy.surface(model, strikes=[60, 100, 150], maturities=[1], spot=100, rng=1)
    >>> ax = rk.plot.smile(table)
    """
    ax = axes(ax)
    for rows, style in _by_maturity(table):
        ax.plot(rows.strike, rows.implied_vol, marker="o", markersize=3.5, **style)
        ax.vlines(rows.strike, rows.vol_low, rows.vol_high, color=style["color"], linewidth=1)
    low, high = ax.get_ylim()
    if high - low < 0.2 * high:  # A flat smile should look flat, not like magnified noise.
        ax.set_ylim(0.9 * low, 1.1 * high)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _finished(ax, "Implied volatility")


def fitted_smile(fit: levy.Calibration, strikes: Any = (), *, ax: Axes | None = None) -> Axes:
    """Quotes as dots, and the smile from `rk.levy.fit`, dashed out to the farthest `strikes`.

    Parameters
    ----------
    fit : Fit
        The result of `rk.levy.fit`.
    strikes : array, optional
        Strikes beyond the quotes that the smile should reach.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> market = {"spot": 100, "rate": 0.03, "dividend": 0.01, "as_of": "2025-01-02"}
    >>> quotes = rk.levy.read_quotes(rk.sample_path("quotes.csv"), **market)
    >>> ax = rk.plot.fitted_smile(rk.levy.fit(quotes, "nig"), strikes=[40, 200])
    """
    import pandas as pd

    ax, quotes = axes(ax), fit.quotes
    table = pd.DataFrame({x: getattr(quotes, x) for x in ("maturity", "strike", "implied_vol")})
    reach = np.append(quotes.strike, strikes)
    for rows, style in _by_maturity(table):
        line = np.union1d(np.geomspace(reach.min(), reach.max(), 120), rows.strike)
        vols = fit.implied_vol(line, rows.maturity.iloc[0])
        quoted = (line >= rows.strike.min()) & (line <= rows.strike.max())
        ax.plot(line, vols, "--", color=style["color"], linewidth=1)
        ax.plot(line[quoted], vols[quoted], **style)
        ax.plot(rows.strike, rows.implied_vol, "o", color=style["color"], markersize=3.5)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _finished(ax, "Implied volatility")


def option_prices(table: Any, *, ax: Axes | None = None) -> Axes:
    """Prices against strike on a log scale, from a table of `maturity`, `strike` and `price`.

    Parameters
    ----------
    table : DataFrame
        The result of `rk.levy.surface`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.levy.VarianceGamma.from_sigma_nu_theta(sigma=0.12, nu=0.2, theta=-0.14)
    >>> table = rk.levy.surface(model, strikes=[60, 100, 150], maturities=[1], spot=100, rng=1)
    >>> ax = rk.plot.option_prices(table)
    """
    ax = axes(ax)
    for rows, style in _by_maturity(table):
        # Exponents are drawn rather than prices, which can be too small for a float.
        powers = np.array([price.log_value for price in rows.price]) / np.log(10)
        ax.plot(rows.strike, powers, marker="o", markersize=3.5, **style)
    low, high = ax.get_ylim()
    ax.set_ylim(np.floor(low), np.ceil(high))
    ax.yaxis.set_major_locator(MaxNLocator(7, integer=True))
    ax.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:.0f}}}$")
    return _finished(ax, "Price")


def tilt_path(
    model: LevyProcess, option: levy.AsianPut, *, ax: Axes | None = None, **market: Any
) -> Axes:
    """The tilt of each step of an Asian put, summed over assets.

    Parameters
    ----------
    model, option
        A Lévy model and an `AsianPut`, as for `rk.levy.price`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.
    **market
        The `spot`, `rate` and `dividend`, as for `rk.levy.price`.

    Examples
    --------
    >>> import rarekit as rk
    >>> model = rk.levy.VarianceGamma.from_sigma_nu_theta(sigma=0.12, nu=0.2, theta=-0.14)
    >>> ax = rk.plot.tilt_path(model, rk.levy.AsianPut(70, maturity=1, steps=52), spot=100)
    """
    if not isinstance(option, levy.AsianPut):
        raise TypeError(f"option must be an AsianPut, whose tilt varies in time, not {option!r}")
    ax = axes(ax)
    tilts = levy.tilt(model, option, **market).reshape(option.steps, -1).sum(axis=1)
    dates = np.linspace(0, option.maturity, option.steps + 1)
    label = f"strike {option.strike:g}"
    ax.plot(dates, np.append(tilts, tilts[-1]), drawstyle="steps-post", label=label)
    ax.set(xlabel="Time in years", ylabel="Tilt")
    ax.legend()
    return ax


def period(years: float) -> str:
    """A maturity in the largest unit that makes it nearly a whole number."""
    for unit, count in (("year", years), ("month", 12 * years), ("week", 52 * years)):
        if count > 0.9 and abs(count - round(count)) < 0.005 * min(count, 2):
            return f"{round(count)} {unit}{'s' * (round(count) > 1)}"
    if round(365 * years, 6) in range(2, 1000):  # as the time between two dates is
        return f"{365 * years:.0f} days"
    days = f"{365 * years:.3g}"
    return f"{years:.4g} years" if years > 0.25 else f"{days} day{'s' * (days != '1')}"


def _by_maturity(table: Any) -> list[tuple[Any, dict[str, Any]]]:
    groups = list(table.groupby("maturity"))
    shades = mpl.colormaps["viridis"](np.linspace(0, 0.85, len(groups)))
    named = np.linspace(0, len(groups) - 1, _LABELLED).round()
    return [
        (rows, {"color": shade, "label": period(maturity) if index in named else None})
        for index, ((maturity, rows), shade) in enumerate(zip(groups, shades))
    ]


def _finished(ax: Axes, quantity: str) -> Axes:
    ax.set(xlabel="Strike", ylabel=quantity)
    ax.legend(title="Maturity")
    return ax
