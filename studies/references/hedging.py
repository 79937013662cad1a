"""The chance that the hedger of lessons 03, 04 and 06 loses 2.4, or any other level.

The lessons quote (3.132 ± 0.006)e-6, from twelve million draws of this method.

Importance sampling from a normal mixture, in code that shares nothing with rarekit. The loss
depends mostly on the price's move over each of the ten holding periods, so the mixture changes
the law of those ten moves and leaves the steps within a period as they are.

    python -m studies.references.hedging --level 2.4 --draws 12000000
"""

import argparse

import numpy as np
from scipy.special import logsumexp, ndtr

PERIODS, STEPS_A_PERIOD = 10, 5
STEPS = PERIODS * STEPS_A_PERIOD
COMPONENTS, BATCH = 24, 50_000
# A wide component that is never refitted keeps every weight bounded.
DEFENSIVE_SHARE, DEFENSIVE_DEVIATION = 0.15, 1.8
# Each fit aims at the level that this share of the last batch reached.
ELITE_SHARE, FITS, EM_STEPS = 0.1, 8, 10
# Added to each fitted variance, so that no component has tails much thinner than the inputs'.
SMOOTHING = 0.15


def loss(z: np.ndarray) -> np.ndarray:
    """Section 3.1 of Agarwal et al. (2017), for rows of 50 standard normals."""
    prices, wealth = [np.full(len(z), 10.0)], 10 * (ndtr(0.1) - ndtr(-0.1))
    for i in range(STEPS):
        if i % STEPS_A_PERIOD == 0:
            deviation = 0.2 * np.sqrt(1 - i / STEPS)
            delta = ndtr(np.log(prices[i] / 10) / deviation + deviation / 2)
        fallen = i >= 4 and prices[i] < sum(prices[i - 4 : i]) / 4
        step = np.where(fallen, 0.27, 0.2) / np.sqrt(STEPS)
        prices.append(prices[i] * np.exp(step * z[:, i] - step**2 / 2))
        wealth = wealth + delta * (prices[i + 1] - prices[i])
    return np.maximum(prices[-1] - 10, 0) - wealth


def log_components(moves: np.ndarray, mixture: list) -> np.ndarray:
    """Each component's share times its density, less the constant that all normal laws have."""
    rows = []
    for share, mean, root in mixture:
        standard = (moves - mean) @ np.linalg.inv(root).T
        squares = np.einsum("ij,ij->i", standard, standard)
        rows.append(np.log(share / np.diag(root).prod()) - squares / 2)
    return np.array(rows)


def draw(fitted: list, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A batch of the periods' standardised moves, with their losses and weights."""
    mixture = [((1 - DEFENSIVE_SHARE) * share, mean, root) for share, mean, root in fitted]
    mixture.append((DEFENSIVE_SHARE, np.zeros(PERIODS), DEFENSIVE_DEVIATION * np.eye(PERIODS)))
    counts = rng.multinomial(BATCH, [share for share, _, _ in mixture])
    parts = zip(counts, mixture)
    moves = np.vstack([m + rng.standard_normal((n, PERIODS)) @ r.T for n, (_, m, r) in parts])
    z = rng.standard_normal((BATCH, PERIODS, STEPS_A_PERIOD))
    z += moves[..., None] / np.sqrt(STEPS_A_PERIOD) - z.mean(axis=2, keepdims=True)
    log_weights = -(moves**2).sum(axis=1) / 2 - logsumexp(log_components(moves, mixture), axis=0)
    return moves, loss(z.reshape(BATCH, STEPS)), np.exp(log_weights)


def fit(moves: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> list:
    """Expectation-maximisation on weighted points, from centres chosen among them."""
    weights = np.minimum(weights, np.quantile(weights, 0.99))  # or one point takes a component
    weights /= weights.sum()
    centres = rng.choice(moves, COMPONENTS, replace=False, p=weights)
    mixture = [(1 / COMPONENTS, centre, np.eye(PERIODS)) for centre in centres]
    for _ in range(EM_STEPS):
        logs, mixture = log_components(moves, mixture), []
        for mass in weights * np.exp(logs - logsumexp(logs, axis=0)):
            spread = np.cov(moves.T, aweights=mass, bias=True) + SMOOTHING * np.eye(PERIODS)
            mixture.append((mass.sum(), mass @ moves / mass.sum(), np.linalg.cholesky(spread)))
    return mixture


def probability(level: float, draws: int, seed: int = 1) -> tuple[float, float]:
    """The estimate and its standard error. The draws that fitted the mixture are not used."""
    rng = np.random.default_rng(seed)
    mixture = [(1.0, np.zeros(PERIODS), np.eye(PERIODS))]
    for _ in range(FITS):
        moves, losses, weights = draw(mixture, rng)
        elite = losses >= min(level, np.quantile(losses, 1 - ELITE_SHARE))
        mixture = fit(moves[elite], weights[elite], rng)
    batches = (draw(mixture, rng) for _ in range(-(-draws // BATCH)))
    terms = np.concatenate([weights * (losses >= level) for _, losses, weights in batches])
    return terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--level", type=float, default=2.4)
    parser.add_argument("--draws", type=int, default=4_000_000)
    print("{:.4e} ± {:.1e}".format(*probability(**vars(parser.parse_args()))))
