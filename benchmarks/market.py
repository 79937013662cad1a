"""The market forecast and its report, on 20 stocks and on 500 assets."""

import resource
import tempfile
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import rarekit as rk
from benchmarks.harness import cpu_seconds, main, row
from rarekit.market.samples import simulated_prices
from rarekit.tables import TableWarning


def cpu_with_children():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def report_seconds(prices):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "prices.csv")
        prices.to_csv(file, float_format="%.6g")
        start = cpu_with_children()
        rk.reports.run("market", {"prices": str(file)}, out=Path(folder, "out"), workers=1)
        return cpu_with_children() - start


def benchmark(quick):
    warnings.simplefilter("ignore", TableWarning)
    real = find_spec("skfolio") is not None and not quick
    prices = rk.market.sample_prices() if real else simulated_prices(rng=1)
    size = f"{prices.shape[1]} assets, {len(prices):,} {'real' if real else 'simulated'} days"
    for horizon in 1, 10:
        forecast = partial(rk.market.forecast, prices, horizon=horizon, rng=1, workers=1)
        row(f"{horizon}-day forecast, CPU seconds", cpu_seconds(forecast, 1), detail=size)
    if quick:
        return
    rk.market.fit(prices).mixture().risk(rng=1)  # the report should find its kernels compiled
    row("Report, CPU seconds", report_seconds(prices), at_most=20, detail=f"{size}; with kernel")

    rng, dates = np.random.default_rng(1), pd.bdate_range("1990-01-01", periods=7_560, name="Date")
    steps = 0.007 * (rng.standard_t(5, (len(dates), 1)) + rng.standard_normal((len(dates), 500)))
    seconds = report_seconds(pd.DataFrame(100 * np.exp(steps.cumsum(0)), dates).add_prefix("A"))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024  # Linux counts in kB
    detail = f"30 years; {seconds:.0f} CPU seconds"
    row("Report on 500 assets, peak MB", peak, at_most=1000, detail=detail)


if __name__ == "__main__":
    main("Market risk", benchmark)
