"""The chance that 101 of the 125 firms of lesson 04 default, or any other number.

The notebooks quote (5.044 ± 0.018)e-6, from 600,000 draws of this method, and (1.72 ± 0.02)e-3
for 61 firms.

The code shares nothing with rarekit. Given the paths of the volatility and the market, firms
default independently, each with a chance that quadrature gives, so their count is binomial. Those
two paths are drawn by importance sampling, with a shifted mean.

    python -m studies.references.firms --defaults 101 --draws 600000
"""

import argparse

import numpy as np
from scipy import fft, stats

FIRMS, STEPS, SPOT, BARRIER = 125, 50, 90, 36
RATE, CORRELATION, LEVERAGE = 0.06, 0.1, -0.06
VOL, REVERSION, VOL_OF_VOL = 0.4, 3.5, 0.7
# Log distances from the barrier, which lies midway between two nodes. A cell is about a fifth of
# a step's deviation in the years that matter, and the barrier's error is its square.
CELL = 0.02
GRID = CELL * (np.arange(256) - 39.5)
BATCH, FITS = 1000, 10


def default_chance(z: np.ndarray) -> np.ndarray:
    """One firm's chance of default, given rows of 50 volatility shocks and 50 market shocks."""
    dt, vol = 1 / STEPS, np.full((len(z), 1), VOL)
    frequency = 2 * np.pi * fft.rfftfreq(len(GRID), CELL)
    transform = np.exp(-1j * frequency * (np.log(SPOT / BARRIER) - GRID[0]))
    for of_vol, of_market in zip(z.T[:STEPS, :, None], z.T[STEPS:, :, None]):
        shock = LEVERAGE * of_vol + np.sqrt(CORRELATION - LEVERAGE**2) * of_market
        mean = (RATE - vol**2 / 2) * dt + vol * np.sqrt(dt) * shock
        variance = (1 - CORRELATION) * vol**2 * dt
        step = np.exp(-1j * frequency * mean - variance * frequency**2 / 2)
        survivors = fft.irfft(transform * step) * (GRID > 0)
        transform = fft.rfft(survivors)
        vol = vol + REVERSION * (VOL - vol) * dt + VOL_OF_VOL * np.sqrt(vol.clip(0) * dt) * of_vol
    return np.clip(1 - survivors.sum(axis=1), 0, 1)


def draw(shift: np.ndarray, defaults: int, rng: np.random.Generator) -> tuple:
    z = shift + rng.standard_normal((BATCH, 2 * STEPS))
    weights = np.exp(shift @ shift / 2 - z @ shift)
    return z, weights * stats.binom.sf(defaults - 1, FIRMS, default_chance(z))


def probability(defaults: int, draws: int, seed: int = 1) -> tuple[float, float]:
    """The estimate and its standard error. The draws that fitted the shift are not used."""
    rng, shift = np.random.default_rng(seed), np.zeros(2 * STEPS)
    # The shift is kept to a cubic in time: 100 free numbers would mostly fit noise.
    cubics = np.linalg.qr(np.vander(np.linspace(-1, 1, STEPS), 4))[0]
    for count in np.minimum(np.linspace(0.2, 1.5, FITS), 1) * defaults:
        z, terms = draw(shift, round(count), rng)
        shift = ((terms @ z / terms.sum()).reshape(2, STEPS) @ cubics @ cubics.T).ravel()
    terms = np.concatenate([draw(shift, defaults, rng)[1] for _ in range(-(-draws // BATCH))])
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--defaults", type=int, default=101)
    parser.add_argument("--draws", type=int, default=100_000)
    print("{:.4e} ± {:.1e}".format(*probability(**vars(parser.parse_args()))))
