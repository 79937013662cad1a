"""Reading loan books and prices, beside pandas, and files at or past the limits."""

import tempfile
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import cpu_seconds, main, row, timed
from rarekit.credit import read_portfolio
from rarekit.market import read_prices
from rarekit.tables import TableError, TableWarning


def loans(rows):
    rng = np.random.default_rng(1)
    columns = {
        "exposure": rng.lognormal(12, 1, rows).round(2),
        "pd": rng.uniform(0, 0.05, rows).round(5),
        "lgd": 0.45,
        "sector": [f"Sector {k}" for k in rng.integers(0, 20, rows)],
        "rho": rng.uniform(0.1, 0.3, rows).round(3),
    }
    return pd.DataFrame(columns).rename_axis("id")


def prices(days, assets):
    moves = np.random.default_rng(1).normal(0, 0.01, (days, assets))
    dates = pd.bdate_range("1990-01-01", periods=days, name="Date")
    return pd.DataFrame(100 * np.exp(moves.cumsum(axis=0)), dates).add_prefix("A").round(4)


def refuse(path):
    with suppress(TableError):
        read_portfolio(path)


def benchmark(quick):
    warnings.simplefilter("ignore", TableWarning)
    rows = 10_000 if quick else 100_000
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        loans(rows).to_csv(path)
        seconds = cpu_seconds(partial(read_portfolio, path))
        peer = cpu_seconds(partial(pd.read_csv, path))
        detail = f"{seconds / peer:.0f} times pandas' `read_csv`, which checks nothing"
        row(f"{rows:,} loans of CSV, CPU seconds", seconds, at_most=1, detail=detail)

        loans(10 * rows).to_csv(path)
        longer = timed(partial(read_portfolio, path))[1]
        row("Ten times the loans, times as long", longer / seconds, at_most=12)

        path.write_text("exposure,pd" + "," * 4990 + "\n" + "1234.5,0.012\n" * rows)
        seconds = timed(partial(read_portfolio, path))[1]
        row("A header that ends in 4,990 commas, CPU seconds", seconds, detail=f"{rows:,} loans")

        path.write_bytes(b"1," * 400 * rows)
        seconds = timed(partial(refuse, path))[1]
        row(f"Refusing a line of {rows * 8e-4:g} MB, CPU seconds", seconds, at_most=1)

        prices(rows // 20, 100).to_csv(path)
        seconds = cpu_seconds(partial(read_prices, path), repeats=1)
        row("Prices of 100 assets, CPU seconds", seconds, detail=f"{rows // 20:,} days of CSV")


if __name__ == "__main__":
    main("Reading files", benchmark)
