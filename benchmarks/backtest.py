"""The volatility filter's backtest beside arch's GJR-GARCH, on twelve real series."""

import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd

import rarekit as rk
from benchmarks.harness import cpu_seconds, main, row, timed
from rarekit.market.history import load_portfolio
from rarekit.market.scores import SIGNIFICANCE, summarise
from rarekit.market.validation import TESTS
from rarekit.tables import TableWarning

LEVELS = np.array([0.975, 0.99, 0.999])
FIRST, STEP, WINDOW = 1_000, 250, 2_500
# Breaches at each level, long and then short, from a separate implementation of the method.
REFERENCE = {
    "20 stocks": (191, 77, 8, 173, 61, 3),
    "KO and JPM": (194, 76, 8, 165, 67, 8),
    "AAPL, AMD and MSFT": (182, 75, 7, 184, 63, 8),
    "XOM less CVX": (180, 86, 9, 199, 91, 12),
    "KO less PEP": (176, 75, 16, 178, 85, 13),
    "Ten less ten": (177, 71, 6, 199, 70, 7),
    "AMD": (191, 69, 6, 198, 80, 7),
    "GE": (201, 86, 12, 197, 82, 11),
    "S&P 500": (211, 81, 8, 174, 61, 2),
    "NASDAQ": (105, 50, 4, 73, 22, 2),
    "WTI": (182, 67, 7, 183, 65, 11),
    "MTUM less VLUE": (39, 16, 1, 35, 7, 1),
}


def series():
    """Prices and weights, in the order of REFERENCE."""
    from arch.data import nasdaq, wti
    from skfolio.datasets import load_factors_dataset, load_sp500_index

    stocks, read = rk.market.sample_prices(), rk.market.read_prices
    yield stocks, dict.fromkeys(stocks, 0.05)
    yield stocks, {"KO": 0.6, "JPM": 0.4}
    yield stocks, dict.fromkeys(["AAPL", "AMD", "MSFT"], 1 / 3)
    yield stocks, {"XOM": 1, "CVX": -1}
    yield stocks, {"KO": 1, "PEP": -1}
    yield stocks, dict(zip(stocks, [0.1] * 10 + [-0.1] * 10))
    yield stocks, {"AMD": 1}
    yield stocks, {"GE": 1}
    for one in map(read, (load_sp500_index(), nasdaq.load()["Adj Close"], wti.load().dropna())):
        yield one, dict.fromkeys(one, 1)
    yield read(load_factors_dataset()), {"MTUM": 1, "VLUE": -1}


def ours(prices, weights, sign=1):
    held = {name: sign * weight for name, weight in weights.items()}
    return rk.market.backtest(prices, held, model="filtered", levels=LEVELS).summary


def theirs(returns, window=np.inf):
    """The same table from arch, long and then short. One fit serves both sides."""
    from arch import arch_model

    found = []
    for today in range(FIRST, len(returns), STEP):
        past = int(min(today, window))
        days = 100 * returns[today - past : today + STEP]
        model = arch_model(days, mean="Zero", o=1, dist="skewt", rescale=False)
        fit = model.fit(last_obs=past, disp="off", show_warning=False)
        volatility = np.sqrt(fit.forecast(start=past - 1).variance.to_numpy()[:-1]) / 100
        law, shape = model.distribution, fit.params.to_numpy()[-2:]
        z = law.ppf(np.r_[1 - LEVELS, LEVELS], shape)
        # The mean is zero, so what lies above z balances what lies below it.
        beyond = -np.array([law.partial_moment(1, x, shape) for x in z]) / np.tile(1 - LEVELS, 2)
        found.append([volatility * np.abs(z), volatility * beyond])
    var, es = np.concatenate(found, axis=1)
    sides = [(sign * returns[FIRST:], level) for sign in (-1, 1) for level in LEVELS]
    return pd.DataFrame(summarise(x, var[:, k], es[:, k], q) for k, (x, q) in enumerate(sides))


def benchmark(quick):
    if not (find_spec("arch") and find_spec("skfolio")):
        return print("| skipped: needs arch and skfolio | | | |")
    warnings.simplefilter("ignore", TableWarning)
    books = list(series())[: 1 if quick else None]
    returns = [load_portfolio(*book).returns.to_numpy() for book in books]

    seconds = cpu_seconds(lambda: ours(*books[0]))
    theirs(returns[0][: FIRST + STEP])  # compiles
    peer = timed(lambda: theirs(returns[0], WINDOW))[1]
    detail = f"{seconds:.2f} s against {peer:.1f} s; the same 30 refits and window"
    row("Backtest of 20 stocks, times faster than arch", peer / seconds, at_least=10, detail=detail)
    if quick:
        return None

    own = pd.concat([ours(*book, sign) for book in books for sign in (1, -1)], ignore_index=True)
    other = pd.concat(map(theirs, returns), ignore_index=True)
    for test, name, most in zip(TESTS, ("Kupiec", "Christoffersen", "ES"), (8, 12, 9)):
        failed, by_arch = ((table[test] < SIGNIFICANCE).sum() for table in (own, other))
        row(f"{name} tests failed, of {len(own)}", failed, at_most=most, detail=f"arch: {by_arch}")
    ratio = np.exp(np.log(own["pinball"] / other["pinball"]).mean())
    row("Pinball loss over arch's", ratio, at_most=1, detail="geometric mean")
    own["gap"] = np.abs(own["breaches"] - np.ravel(list(REFERENCE.values())))
    for level, band, most in zip(LEVELS, ("0.95 to 1.07",) * 2 + ("0.9 to 1.25",), (6, 6, 2)):
        mine, peers = (table[table["level"] == level] for table in (own, other))
        pooled, by_arch = (x["breaches"].sum() / x["expected"].sum() for x in (mine, peers))
        detail = f"target {band}; arch: {by_arch:.2f}"
        row(f"Breaches over those expected, {level:.1%}", pooled, detail=detail)
        row(f"Largest gap to a reference count, {level:.1%}", mine["gap"].max(), at_most=most)
    return None


if __name__ == "__main__":
    main("Market backtests beside arch", benchmark)
