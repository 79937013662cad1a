"""The models, prices and words of the ``options`` template."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rarekit import levy
from rarekit.black_scholes import log_price
from rarekit.core import checks
from rarekit.levy.contracts import claim_of
from rarekit.plot.levy import period
from rarekit.reports import page
from rarekit.reports.page import Answer

MOST_OPTIONS = 500
_USUAL_STRIKES = (0.4, 0.6, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0)  # as shares of today's value
_USUAL_MATURITIES = [0.0833, 0.25, 1.0, 2.0]
_MOST_MATURITIES = 6  # of those quoted, for the tables
_TRADED_MOVE = 0.15  # in a year: the headline's put and call are about this far from the money
_LEAST_TRADED = 1e-4  # nobody trades an option whose time value is below this share of the spot
_POOR_FIT = 0.01  # in volatility: wider than a liquid option's spread
_BY_CLOCK = {"clock_rate", "skew", "cov"}

# Each model's name in words, its maker from the usual parameters, and their defaults.
MODELS: dict[str, tuple[str, Any, dict[str, float]]] = {
    "variance_gamma": (
        "variance gamma",
        levy.VarianceGamma.from_sigma_nu_theta,
        {"sigma": 0.12, "nu": 0.2, "theta": -0.14},
    ),
    "nig": (
        "normal inverse Gaussian",
        levy.NormalInverseGaussian.from_alpha_beta_delta,
        {"alpha": 15.0, "beta": -5.0, "delta": 0.5},
    ),
    "merton": (
        "Merton jump",
        levy.Merton,
        {"vol": 0.15, "jump_rate": 0.5, "jump_mean": -0.1, "jump_vol": 0.15},
    ),
    "brownian": ("Black–Scholes", levy.Brownian, {"vol": 0.2}),
}


def build(model: str, settings: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The process, and all its arguments."""
    _, make, defaults = MODELS[model]
    if model in ("variance_gamma", "nig") and _BY_CLOCK & set(settings):
        make, defaults = make.__self__, {}
        if set(settings) != _BY_CLOCK:
            raise ValueError(
                "settings must give clock_rate, skew and cov together and nothing else, "
                f"not {', '.join(settings)}"
            )
    for key in settings:
        checks.choice(f"a name in settings for {model}", key, inspect.signature(make).parameters)
    return make(**defaults | dict(settings)), defaults | dict(settings)


@dataclass
class Board:
    """The options to price: a grid of strikes and maturities on one underlying."""

    kind: str
    strikes: list[float]
    maturities: list[float]
    market: dict[str, Any]  # spot, rate and dividend
    weights: list[float] | None
    holdings: np.ndarray
    averaging: tuple[int, str]

    @classmethod
    def of(
        cls,
        process: Any,
        kind: str,
        strikes: list[float] | None,
        maturities: list[float] | None,
        market: dict[str, Any],
        weights: list[float] | None,
        averaging: tuple[int, str],
        quotes: levy.Quotes | None,
    ) -> "Board":
        """Checked, with the usual strikes and the quoted or usual maturities if none are given."""
        if strikes == [] or maturities == []:
            raise ValueError("strikes and maturities must each have at least one value")
        if quotes and not maturities:
            quoted = np.unique(quotes.maturity)
            places = np.linspace(0, len(quoted) - 1, _MOST_MATURITIES).round().astype(int)
            maturities = quoted[places].tolist()
        maturities = sorted(set(maturities or _USUAL_MATURITIES))
        steps, average = averaging if kind == "asian_put" else (1, "right")
        claim_of(process, levy.AsianPut(1, maturities[-1], steps, average, weights), **market)
        holdings = np.multiply(market["spot"], weights or np.ones(process.assets))
        shares = list(_USUAL_STRIKES)
        if quotes:  # the wings must reach past every quote
            low, high = quotes.strike.min() / quotes.spot, quotes.strike.max() / quotes.spot
            shares += [low / 2] * bool(low <= shares[0]) + [high * 1.5] * bool(high >= shares[-1])
        strikes = sorted(set(strikes or [float(f"{holdings.sum() * x:.4g}") for x in shares]))
        if (count := len(strikes) * len(maturities)) > MOST_OPTIONS:
            raise ValueError(
                f"strikes and maturities must make at most {MOST_OPTIONS} options, not {count:,}"
            )
        return cls(kind, strikes, maturities, market, weights, holdings, averaging)

    @property
    def today(self) -> float:
        return float(self.holdings.sum())

    @property
    def focus(self) -> float:
        """The maturity of the headline, which is the one nearest a year."""
        return min(self.maturities, key=lambda maturity: abs(math.log(maturity)))

    def forward(self, time: float) -> float:
        carry = self.market["rate"] - np.asarray(self.market["dividend"])
        return float(np.sum(self.holdings * np.exp(carry * time)))

    def priced(self, process: Any, seed: int | None, **options: Any) -> pd.DataFrame:
        """As `rk.levy.surface` returns it. Asian puts have no implied volatility."""
        options |= self.market
        if self.kind != "asian_put":
            terms: dict[str, Any] = {"kind": self.kind, "weights": self.weights, "rng": seed}
            return levy.surface(process, self.strikes, self.maturities, **terms, **options)
        rng, rows = np.random.default_rng(seed), []
        for maturity in self.maturities:
            for strike in self.strikes:
                put = levy.AsianPut(strike, maturity, *self.averaging, self.weights)
                price = levy.price(process, put, rng=rng, **options)
                terms = {"maturity": maturity, "strike": strike, "kind": "Asian put"}
                ratio = price.diagnostics["variance_ratio"]
                rows.append({**terms, "price": price, "variance_ratio": ratio})
        return pd.DataFrame(rows)

    def nearest(self, grid: pd.DataFrame, strike: float) -> Any:
        """The row at the headline's maturity whose strike is nearest."""
        rows = grid[grid.maturity == self.focus].itertuples()
        return min(rows, key=lambda row: abs(row.strike - strike))

    def traded(self, grid: pd.DataFrame) -> dict[str, Any]:
        """The headline's rows. The model does not choose them, so a sweep compares like ones."""
        move = math.exp(_TRADED_MOVE * math.sqrt(self.focus))
        middle = self.nearest(grid, self.today)
        rows = {
            "low_strike": self.nearest(grid, self.today / move),
            "near_the_money": middle,
            "high_strike": self.nearest(grid, self.today * move),
        }
        return {
            name: row
            for name, row in rows.items()
            if name == "near_the_money" or (row.strike != middle.strike and self._is_traded(row))
        }

    def _is_traded(self, row: Any) -> bool:
        gain = self.forward(row.maturity / (2 if self.kind == "asian_put" else 1)) - row.strike
        intrinsic = max(gain if row.kind == "call" else -gain, 0)
        intrinsic *= math.exp(-self.market["rate"] * row.maturity)
        return bool(row.price.value - intrinsic >= _LEAST_TRADED * self.today)

    def show(self, grid: pd.DataFrame, column: str, caption: str, style: Any = None) -> None:
        """A table of one column, with a row for each strike and a column for each maturity."""
        labels = {maturity: period(maturity) for maturity in self.maturities}
        if len(set(labels.values())) < len(labels):
            labels = {maturity: f"{maturity} years" for maturity in labels}
        table = grid.pivot(index="strike", columns="maturity", values=column)
        table = table.rename(columns=labels).rename_axis("Strike")
        formats = {**dict.fromkeys(labels.values(), style), "Strike": ",.6g"}
        page.table(table, caption, formats=formats, max_rows=MOST_OPTIONS)


def capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def named(row: Any) -> str:
    return f"{row.kind} struck at {row.strike:,.6g}, {period(row.maturity)}"


def answer(name: str, row: Any) -> Answer:
    vol = getattr(row, "implied_vol", math.nan)
    note = "" if math.isnan(vol) else f"implied volatility {vol:.1%}"
    return Answer(name, capitalised(named(row)), row.price, note=note)


def saving(ratio: float) -> str:
    return "over a million" if ratio > 1e6 else f"{float(f'{ratio:.2g}'):,.7g}"


def fits(quotes: levy.Quotes, model: str) -> dict[str, levy.Calibration]:
    """The chosen model's fit, then those of the other models with jumps, to measure the doubt."""
    count = len(set(zip(quotes.strike, quotes.maturity)))
    others = [name for name in MODELS if name != "brownian" and len(MODELS[name][2]) <= count]
    return {name: levy.fit(quotes, name) for name in dict.fromkeys([model, *others])}


def fit_doubt(fit: levy.Calibration) -> str:
    if len(fit.errors) <= len(fit.settings):
        return "There are no more quotes than parameters, so a close fit proves nothing."
    if fit.rms_error <= _POOR_FIT:
        return ""
    several = len(set(fit.quotes.maturity)) > 1
    return (
        f"The model misses the quotes by {_points(fit.rms_error)}. Check the spot, rate and "
        "dividend" + ", or fit one maturity: these models seldom fit several." * several
    ).rstrip(".") + "."


def _points(vol: float) -> str:
    return f"{100 * vol:.2f} points of volatility"


def quote_table(fit: levy.Calibration) -> pd.DataFrame:
    table = pd.DataFrame({"maturity": fit.quotes.maturity, "strike": fit.quotes.strike})
    vols = fit.quotes.implied_vol
    return table.assign(quoted_vol=vols, model_vol=vols + fit.errors, error=fit.errors)


def rivals(found: Mapping[str, levy.Calibration], board: Board) -> pd.DataFrame:
    """How well each model fits, and its prices for a put and a call at the farthest strikes."""
    ends, time = np.array([board.strikes[0], board.strikes[-1]]), board.focus
    forward, rows = board.forward(time), []
    for name, fit in found.items():
        vols = fit.implied_vol(ends, time)  # NaN where the price is all but nothing
        logs = log_price(forward, ends, time, np.nan_to_num(vols, nan=1), call=ends > forward)
        logs[np.isnan(vols)] = -np.inf
        heads = [f"{'Call' if end > forward else 'Put'} at {end:,.6g}" for end in ends]
        prices = dict(zip(heads, np.exp(logs - board.market["rate"] * time)))
        rows.append({"Model": capitalised(MODELS[name][0]), "Miss": fit.rms_error, **prices})
    return pd.DataFrame(rows)


def opening(
    rows: Mapping[str, Any], model: str, fit: levy.Calibration | None, table: pd.DataFrame | None
) -> list[str]:
    """The answer, what drives it, and the largest doubt."""
    middle, row = rows["near_the_money"], rows.get("low_strike", rows["near_the_money"])
    worth = page.money(row.price)
    first = f"The {named(row).replace(', ', ' for ')} is worth {worth}."
    name = MODELS[model][0]
    vol, usual = (getattr(one, "implied_vol", math.nan) for one in (row, middle))
    if model == "brownian":
        second = f"The {name} model has no jumps, so its volatility alone sets that price."
    elif row is middle or math.isnan(vol + usual):
        second = f"The {name} model's volatility and jumps set that price."
    else:
        second = (
            f"The jumps of the {name} model give it an implied volatility of {vol:.1%}, against "
            f"{usual:.1%} near the money."
        )
    if any(one.price.warnings for one in rows.values()):
        return [first, second, "The largest doubt is the simulation: see the warnings."]
    if fit is None or table is None:
        doubt = "its parameters were not fitted to quotes here, and far prices rest on its tails"
    else:
        doubt = f"it misses the {len(fit.errors):,} quotes by {_points(fit.rms_error)}"
        if len(table) > 1:
            prices = table.iloc[:, 2]
            low, high = (page.money(x, digits=2) for x in (prices.min(), prices.max()))
            doubt += (
                f", and {len(table)} models fitted to them value the {str(prices.name).lower()} "
                f"at anything from {low} to {high}"
            )
    return [first, second, f"The largest doubt is the model: {doubt}."]
