"""The market report on 20 stocks and 33 years, and the reading and fitting behind it."""

import resource
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

import rarekit as rk
from benchmarks.harness import main, row, timed
from rarekit.market.samples import simulated_prices
from rarekit.tables import TableWarning


def cpu_with_children():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def benchmark(quick):
    warnings.simplefilter("ignore", TableWarning)
    with tempfile.TemporaryDirectory() as name:
        prices_file = Path(name, "prices.csv")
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

        if not quick:
            start = cpu_with_children()
            rk.reports.run("market", {"prices": str(prices_file)}, out=Path(name, "out"), workers=1)
            seconds = cpu_with_children() - start
            row(
                "Market report, CPU seconds", seconds, at_most=60, detail=f"{size}; kernel included"
            )


if __name__ == "__main__":
    main("Market risk", benchmark)
