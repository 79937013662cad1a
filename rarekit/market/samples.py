"""Prices to try things on: real ones from the skfolio package, and simulated ones."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rarekit.market.prices import read_prices
from rarekit.tables import TableWarning

if TYPE_CHECKING:
    import pandas as pd


def sample_prices() -> pd.DataFrame:
    """Adjusted daily closes of 20 large US stocks, 1990 to 2022, from the installed skfolio.

    Nothing is downloaded. These firms were picked with hindsight and all survived, so their
    history understates the risk of shares in general. `simulated_prices` needs no other package.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.market.sample_prices().shape
    (8313, 20)
    """
    try:
        from skfolio.datasets import load_sp500_dataset
    except ImportError as error:
        raise ImportError(
            "The sample prices come with the skfolio package: pip install skfolio"
        ) from error
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TableWarning)  # two large falls; they stay in the notes
        prices = read_prices(load_sp500_dataset())
    prices.attrs["source"] = "skfolio's 20 US stocks"
    return prices


def write_sample_prices(path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write `sample_prices` as a CSV file, as ``rarekit sample-prices FILE`` does.

    Parameters
    ----------
    path : str or path
        The file to write. Its name must end in ``.csv``.
    overwrite : bool
        Whether to replace a file that exists.

    Examples
    --------
    >>> import tempfile
    >>> import rarekit as rk
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rk.market.write_sample_prices(f"{folder}/prices.csv").name
    'prices.csv'
    """
    path = Path(path)
    if path.suffix.lower() != ".csv":
        raise ValueError(f"path must end in .csv, not {path.name!r}")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists already")
    content = sample_prices().to_csv(lineterminator="\n")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content, encoding="utf-8")
    return path


def simulated_prices(rng: Any = None) -> pd.DataFrame:
    """Twenty years of five made-up assets, from a variance gamma model with shape 2.

    Parameters
    ----------
    rng : int or Generator, optional
        The seed.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.market.simulated_prices(rng=1).shape
    (5200, 5)
    """
    import pandas as pd

    days, generator = 5_200, np.random.default_rng(rng)
    vol = np.array([0.010, 0.012, 0.015, 0.018, 0.022])
    clock = generator.gamma(2.0, 0.5, (days, 1))
    market, own = generator.standard_normal((days, 1)), generator.standard_normal((days, 5))
    growth, skew, loading, rest = 3e-4, 0.05, 0.6, 0.8  # the last two have squares that add to 1
    steps = growth + vol * (skew * (1 - clock) + np.sqrt(clock) * (loading * market + rest * own))
    dates = pd.bdate_range("2000-01-03", periods=days, name="Date")
    names = [f"Synthetic {letter}" for letter in "ABCDE"]
    prices = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates, names)
    prices.attrs = {"source": "simulated prices", "notes": ()}
    return prices
