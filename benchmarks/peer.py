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


def _solve(method, score, dim, seed, above, below):
    ot.RandomGenerator.SetSeed(seed)
    function = ot.PythonFunction(dim, 1, func_sample=lambda x: score(np.asarray(x))[:, None])
    # Normal(dim) builds a tensor of dim^3 numbers, which is 2 TB for the firms.
    law = ot.Normal(dim) if dim <= 200 else ot.JointDistribution([ot.Normal()] * dim)
    output = ot.CompositeRandomVector(function, ot.RandomVector(law))
    side = (ot.GreaterOrEqual(), above) if below is None else (ot.LessOrEqual(), below)
    algorithm = method(ot.ThresholdEvent(output, *side))
    algorithm.setMaximumOuterSampling(PER_LEVEL // BLOCK)
    algorithm.setBlockSize(BLOCK)
    algorithm.setMaximumTimeDuration(600)
    algorithm.run()
    result = algorithm.getResult()
    value, reach = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
    return value, result.getStandardDeviation(), value - reach, value + reach
