"""The nested estimator's arguments, result and warnings."""

import math
from dataclasses import replace
from typing import Any, Unpack

from rarekit.core import Estimate, Options, Run, Statistic, checks, estimator
from rarekit.core.stream import Stopped
from rarekit.general.check import level_warnings
from rarekit.general.event import Event
from rarekit.general.problem import Problem, check_problem
from rarekit.nested.chains import Walker, prepare
from rarekit.nested.fit import Regressors
from rarekit.nested.functions import Functions, Inner, Outer
from rarekit.nested.methods import Stages, answer, bias, is_biased, noise

_STUCK_ACCEPTANCE = 0.02


@estimator
def expectation(
    problem: Problem,
    inner: Inner,
    outer: Outer,
    *,
    above: float | None = None,
    below: float | None = None,
    method: str = "regression",
    basis: Any = "auto",
    features: Any = None,
    inner_size: int | None = None,
    kernel: str = "GL",
    rho: float | None = None,
    centre: Any = None,
    **options: Unpack[Options],
) -> Estimate:
    """E[outer(X, E[R | X]) | event], by the method of Fort, Gobet and Moulines (2016).

    Markov chains visit the event, one R is drawn at each step, and least squares turns those
    draws into a fit m(x) of E[R | x]. With f the outer function, the estimate is the average of
    ``f(x, m(x)) + f'(x, m(x)) (R - m(x))`` over chains that took no part in the fit. The second
    term cancels the fit's error to first order, and puts the inner noise in the error bar. What
    bias remains is measured from repeated draws at each state, and warned of if it shows.

    Parameters
    ----------
    problem, above, below
        The outer model and the event, as for `rk.probability`.
    inner : callable
        ``inner(x, rng)`` draws one R for each row of the (n, dim) inputs, independently, from the
        NumPy Generator `rng`.
    outer : callable
        ``outer(x, mean)`` returns n numbers, given n values of E[R | x]. Kinks and jumps are fine.
    method : {"regression", "crude"}
        "crude" averages many draws of R at each state instead: appendix A of the paper.
    basis : {"auto", "polynomial", "local"}, Polynomial, LocalPolynomial or callable
        A name leaves the size to cross-validation as the sample grows. A function maps the inputs
        to the (n, L) values of your own basis, constant included.
    features : callable, optional
        Maps the inputs to the (n, k) few variables that E[R | x] depends on, to regress on those.
    inner_size : int, optional
        Draws per state for "crude". By default it grows until the bias is small.
    kernel : {"GL", "NR"}
        The chain's move: the shaker, or the shaker about `centre` with a Metropolis correction.
    rho : float, optional
        The shaker's correlation, in [0, 1). Tuned by default.
    centre : array, optional
        For "NR", a point in the problem's standard normal coordinates. By default the event's mean.

    Returns
    -------
    Estimate
        `evaluations` counts scores and inner draws. Its diagnostics hold `inner_draws`, `bias` with
        `bias_stderr`, `acceptance`, `rho`, the event's `probability`, and either `inner_size` or
        `fit`, the fitted function.

    Examples
    --------
    R is x plus noise, so this is E[(x - 4.2)+ | x > 4] = 0.091:

    >>> import rarekit as rk
    >>> estimate = rk.nested.expectation(
    ...     rk.Problem(lambda x: x[:, 0], dim=1),
    ...     inner=lambda x, rng: x[:, 0] + rng.standard_normal(len(x)),
    ...     outer=lambda x, mean: (mean - 4.2).clip(min=0),
    ...     above=4, rng=1, rtol=0.01,
    ... )
    >>> print(f"{estimate.value:.2f}")
    0.09
    """
    event, dim = Event.of(above, below), check_problem(problem).dim
    functions = Functions(checks.function("inner", inner), checks.function("outer", outer))
    checks.choice("method", method, ("regression", "crude"))
    regressors = Regressors.of(basis, features, dim)
    kernel = checks.choice(
        "kernel", kernel.upper() if isinstance(kernel, str) else kernel, ("GL", "NR")
    )
    if method == "crude" and (features is not None or not regressors.automatic):
        raise ValueError("basis= and features= do not apply to method='crude'")
    if inner_size is not None:
        inner_size = checks.integer("inner_size", inner_size, 2, 10**9)
        if method != "crude":
            raise ValueError("inner_size= applies only to method='crude'")
    if rho is not None and checks.number("rho", rho, 0, 1) == 1:
        raise ValueError("rho must be below 1, or the chain never moves")
    if centre is not None:
        centre = checks.array("centre", centre, (problem.normals,))
        if kernel != "NR":
            raise ValueError("centre= applies only to kernel='NR'")
    with Run(**options) as run:
        problem.check(run)
        solved = prepare(run, problem, event)
        try:
            walker = Walker.of(run, solved, kernel, rho, centre)
        except Stopped:
            walker = None
        if walker is None:
            if solved.found.ladder.obstacle is None:
                run.warn_budget()
            return run.estimate(Statistic.not_reached(lower=-math.inf), method=method)
        stages = Stages(run, walker, functions)
        if method == "crude":
            stages.crude(inner_size)
        else:
            stages.regression(regressors)
        for text in level_warnings(event, solved.found.ladder, stages.tally):
            run.warn(text)
        return _report(stages, method, kernel, regressors)


def _report(stages: Stages, method: str, kernel: str, regressors: Regressors) -> Estimate:
    run, tally, diagnostics = stages.run, stages.tally, stages.diagnostics
    statistic, off = answer(tally), bias(tally)
    if not tally.extras.get("proposed"):
        return run.estimate(Statistic.not_reached(lower=-math.inf), method=method)
    acceptance = tally.extras["moved"] / tally.extras["proposed"]
    if acceptance < _STUCK_ACCEPTANCE:
        run.warn(
            f"The chains hardly move: they accept {acceptance:.2%} of their proposals, so only "
            "their starts inform the result. Use a rho closer to 1, or leave it to be tuned."
        )
    fit = diagnostics.get("fit")
    if fit is not None and fit.rank < fit.terms and not regressors.automatic:
        run.warn(
            f"The design is rank-deficient: rank {fit.rank} for {fit.terms} basis functions. The "
            "shortest solution was used. Drop functions that repeat others on the event."
        )
    if is_biased(tally):
        remedy = (
            "Raise inner_size or the budget."
            if fit is None
            else "The basis cannot follow E[R | x]: name what it depends on with features=, give "
            "a richer basis=, or use method='crude'."
        )
        statistic = Statistic.of(statistic.value, math.hypot(noise(tally), off.value))
        run.warn(
            f"The estimate is biased, by very roughly {off.value:+.2g}, which has been added to "
            f"its error. {remedy}",
            converged=statistic.rel_error <= run.rtol,
        )
    chance = replace(tally.mean(), doubt=None)
    diagnostics |= {
        "inner_draws": stages.inner_draws,
        "bias": off.value,
        "bias_stderr": off.stderr,
        "kernel": kernel,
        "rho": float(stages.walker.shake.rho[0]),
        "acceptance": acceptance,
        "probability": run.estimate(chance, method=stages.walker.sampler.name),
    }
    return run.estimate(statistic, method=method, diagnostics=diagnostics)
