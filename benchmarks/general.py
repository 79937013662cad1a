"""`rk.probability` beside OpenTURNS, and its cost in evaluations. Pilots always count."""

from functools import partial

import numpy as np
from scipy import stats

import rarekit as rk
from benchmarks import numpy_models, peer
from benchmarks.harness import main, row, timed
from studies.cases import heavy

# Independent answers, from conditional and importance samplers that share no code with rarekit.
HEDGING_TRUTH, FIRMS_TRUTH = 3.132e-6, 5.044e-6
DEPTH = stats.norm.isf(1e-9)


def linear(dim, sides=1):
    """A score that exceeds DEPTH with probability `sides` in a billion."""
    direction = np.random.default_rng(dim).standard_normal(dim)
    direction /= np.linalg.norm(direction)
    return (lambda x: x @ direction) if sides == 1 else (lambda x: np.abs(x @ direction))


class Runs:
    """Repeated runs of `run(seed)`, which returns an Estimate or a tuple led by its value."""

    def __init__(self, run, truth, repeats, warm=True):
        if warm:
            run(repeats)
        self.results, seconds = zip(*(timed(lambda s=s: run(s)) for s in range(repeats)))
        values = np.array([r[0] if isinstance(r, tuple) else r.value for r in self.results])
        self.squared_error = np.mean((values / truth - 1) ** 2)
        self.seconds = np.mean(seconds)
        self.merit = self.squared_error * self.seconds

    @property
    def evaluations(self):
        return np.mean([result.evaluations for result in self.results])

    def __str__(self):
        error, runs = self.squared_error**0.5, len(self.results)
        return f"{100 * error:.2g}% in {self.seconds:.2g} s ({runs} runs)"


def ours(problem, truth, repeats, **options):
    return Runs(lambda s: rk.probability(problem, rng=s, workers=1, **options), truth, repeats)


def theirs(method, score, dim, truth, repeats, **event):
    return Runs(lambda s: method(score, dim, s, **event), truth, repeats, warm=False)


def compare(what, runs, rival, target=None):
    row(what, rival.merit / runs.merit, target, detail=f"{runs} against {rival}")


def effort(what, runs, target=None):
    methods = ", ".join(sorted({result.method for result in runs.results}))
    detail = f"{runs.evaluations:,.0f} evaluations a run; {methods}"
    row(what, runs.squared_error * runs.evaluations, at_most=target, detail=detail)


def hedging(repeats):
    model, plain = rk.models.Hedging(), rk.Problem(numpy_models.hedging, 50)
    asked = {"truth": HEDGING_TRUTH, "repeats": repeats, "below": -2.4}
    subset = theirs(peer.subset_sampling, numpy_models.hedging, 50, **asked)
    tight = ours(model, rtol=0.005, **asked)
    compare("Hedging, built in: merit over subset sampling", ours(model, **asked), subset, 200)
    compare("the same at `rtol=0.005`", tight, subset, 1000)
    compare("the same by splitting alone", ours(model, method="splitting", **asked), subset, 30)
    compare("Hedging, both given one NumPy score", ours(plain, **asked), subset, 5)
    effort("Hedging: work per unit of variance at `rtol=0.005`", tight, 200)
    alone = ours(model, method="splitting", rtol=0.05, **asked | {"repeats": 4 * repeats})
    effort("the same by splitting alone, `rtol=0.05`", alone, 2190)


def linear_events(repeats):
    asked = {"truth": 1e-9, "repeats": repeats, "above": DEPTH}
    subset = theirs(peer.subset_sampling, linear(100), 100, **asked)
    problem = rk.Problem(linear(100), 100)
    compare("Linear, 100 inputs: merit over subset sampling", ours(problem, **asked), subset, 50)
    entropy = theirs(peer.cross_entropy, linear(200), 200, **asked)
    one = ours(rk.Problem(linear(200), 200), rtol=0.005, **asked)
    two = ours(rk.Problem(linear(200, 2), 200), rtol=0.005, **asked | {"truth": 2e-9})
    compare("Linear, 200 inputs, `rtol=0.005`: merit over cross-entropy", one, entropy, 20)
    effort("Linear, 200 inputs: work per unit of variance", one, 100)
    effort("the same, two-sided", two, 100)


def cost(what, run, truth, repeats, at_most):
    """The mean evaluations to the default precision, and the worst run's miss."""
    runs = Runs(lambda s: run(rng=s, workers=1), truth, repeats, warm=False)
    miss = max(abs(found.value - truth) / found.stderr for found in runs.results)
    detail = f"{runs}; worst miss {miss:.1f} standard errors"
    row(f"{what}: evaluations", runs.evaluations, at_most=at_most, detail=detail)


def evaluations(repeats):
    for dim in 2, 10, 100:
        run = partial(rk.probability, rk.Problem(linear(dim), dim), above=DEPTH)
        cost(f"Linear, {dim} inputs", run, 1e-9, repeats, 30_000)
    for case in heavy.CASES:
        most = 150_000 if case.run.args[0].dim >= 1000 else 100_000
        cost(case.name, case.run, case.truth, repeats, most)


def firms(repeats):
    """The peer takes minutes a run, so this counts only our own evaluations."""
    model, asked = rk.models.Firms(), {"truth": FIRMS_TRUTH, "below": 1, "repeats": repeats}
    loose = ours(model, rtol=0.05, **asked)
    row("Firms to 5%: CPU seconds", loose.seconds, detail=str(loose))
    effort("Firms: work per unit of variance", loose, 400)
    effort("the same by splitting alone", ours(model, method="splitting", rtol=0.1, **asked), 1270)


def benchmark(quick):
    evaluations(2 if quick else 10)
    hedging(6 if quick else 40)
    linear_events(4 if quick else 20)
    firms(2 if quick else 8)


if __name__ == "__main__":
    main("Any model", benchmark)
