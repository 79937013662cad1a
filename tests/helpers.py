"""The one way the tests compare an estimate with an independent answer."""

import math


def assert_agrees(estimate, truth, truth_stderr=0.0, rtol=0.03):
    """Within four standard errors of the truth, with an error small enough for that to count."""
    assert estimate.rel_error <= rtol, f"{estimate!r} is less precise than {rtol}"
    allowed = 4 * math.hypot(estimate.stderr, truth_stderr) + 1e-12 * abs(truth)
    assert abs(estimate.value - truth) <= allowed, f"{estimate!r} is far from {truth:.6g}"


def assert_log_agrees(estimate, log_truth, rtol=0.03):
    """The same, for a value that underflows."""
    assert estimate.rel_error <= rtol, f"{estimate!r} is less precise than {rtol}"
    gap = math.expm1(log_truth - estimate.log_value)
    assert abs(gap) <= 4 * estimate.rel_error + 1e-9, f"{estimate!r} is far from exp({log_truth})"
