"""The market report on 20 stocks and 33 years, and the reading and fitting behind it."""

import resource
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import rarekit as rk
from benchmarks.harness import main, row, timed
from rarekit.credit.reading import read_portfolio
from rarekit.market.samples import simulated_prices
from rarekit.tables import TableWarning


def cpu_with_children():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def write_book(path, rows):
    rng = np.random.default_rng(1)
    columns = {
        "exposure": rng.lognormal(12, 1, rows).round(2),
        "pd": rng.uniform(0, 0.05, rows).round(5),
        "lgd": 0.45,
        "sector": [f"Sector {k}" for k in rng.integers(0, 20, rows)],
        "rho": rng.uniform(0.1, 0.3, rows).round(3),
    }
    pd.DataFrame(columns).to_csv(path, index_label="id")


def benchmark(quick):
    warnings.simplefilter("ignore", TableWarning)
    with tempfile.TemporaryDirectory() as name:
        prices_file, book_file = Path(name, "prices.csv"), Path(name, "book.csv")
        real = find_spec("skfolio") is not None and not quick
        (rk.market.sample_prices() if real else simulated_prices(rng=1)).to_csv(prices_file)
        prices, seconds = timed(lambda: rk.market.read_prices(prices_file))
        size = f"{prices.shape[1]} assets, {len(prices):,} {'real' if real else 'simulated'} days"
        row("Reading prices, CPU seconds", seconds, detail=size)
        row(
            "Maximum-likelihood fit, CPU seconds",
            timed(lambda: rk.market.fit(prices))[1],
            detail=size,
        )
        test, seconds = timed(lambda: rk.market.backtest(prices, rng=1, workers=1))
        row("Backtest, CPU seconds", seconds, detail=f"{test.fits} fits and forecasts")

        rows = 10_000 if quick else 100_000
        write_book(book_file, rows)
        seconds = timed(lambda: read_portfolio(book_file))[1]
        row("Reading a loan book, CPU seconds", seconds, detail=f"{rows:,} rows of CSV")

        if not quick:
            start = cpu_with_children()
            rk.reports.run("market", {"prices": str(prices_file)}, out=Path(name, "out"), workers=1)
            seconds = cpu_with_children() - start
            row(
                "Market report, CPU seconds", seconds, at_most=60, detail=f"{size}; kernel included"
            )


if __name__ == "__main__":
    main("Market risk and input files", benchmark)
