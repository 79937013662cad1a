"""OpenTURNS on a vectorised NumPy score of standard normals, with the best settings we found."""

import numpy as np
import openturns as ot

PER_LEVEL, BLOCK = 10_000, 1_000

ot.TBB.SetThreadsNumber(1)
ot.Log.Show(ot.Log.NONE)


def subset_sampling(score, dim, seed, above=None, below=None):
    """(value, claimed standard error, low, high) by subset sampling."""
    return _solve(ot.SubsetSampling, score, dim, seed, above, below)


def cross_entropy(score, dim, seed, above=None, below=None):
    """The same by cross-entropy importance sampling in the standard space."""
    return _solve(ot.StandardSpaceCrossEntropyImportanceSampling, score, dim, seed, above, below)


def form_sampling(score, dim, seed, budget, above=None, below=None):
    """The value by FORM and then sampling about its design point, in about `budget` evaluations.

    Cobyla takes over where the faster Abdo-Rackwitz fails, and if both do the value is zero.
    """
    event, function = _event(score, dim, seed, above, below)
    for solver in (ot.AbdoRackwitz(), ot.Cobyla()):
        solver.setStartingPoint([0.1] * dim)
        solver.setMaximumCallsNumber(budget // 2)
        solver.setCheckStatus(False)
        form = ot.FORM(solver, event)
        try:
            form.run()
        except (RuntimeError, TypeError):
            continue
        sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
        sampling.setBlockSize(50)
        sampling.setMaximumOuterSampling(max(budget - function.getCallsNumber(), budget // 2) // 50)
        sampling.setMaximumCoefficientOfVariation(0.0)
        sampling.run()
        return sampling.getResult().getProbabilityEstimate()
    return 0.0


def _event(score, dim, seed, above, below):
    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(dim, 1, func_sample=lambda x: score(np.asarray(x))[:, None])
    # Normal(dim) builds a tensor of dim^3 numbers, which is 2 TB for the firms.
    law = ot.Normal(dim) if dim <= 200 else ot.JointDistribution([ot.Normal()] * dim)
    output = ot.CompositeRandomVector(function, ot.RandomVector(law))
    side = (ot.GreaterOrEqual(), above) if below is None else (ot.LessOrEqual(), below)
    return ot.ThresholdEvent(output, *side), function


def _solve(method, score, dim, seed, above, below):
    algorithm = method(_event(score, dim, seed, above, below)[0])
    algorithm.setMaximumOuterSampling(PER_LEVEL // BLOCK)
    algorithm.setBlockSize(BLOCK)
    algorithm.setMaximumTimeDuration(600)
    algorithm.run()
    result = algorithm.getResult()
    value, reach = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
    return value, result.getStandardDeviation(), value - reach, value + reach
