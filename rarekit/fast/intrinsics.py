"""Bit casts and unrolled polynomials, emitted straight as LLVM instructions."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic

# Numba's annotations keep the typing context among the arguments, though callers leave it out.
intrinsic: Any = _intrinsic


@intrinsic
def to_bits(typing_context: Any, value: Any) -> Any:
    """The 64 bits of a float, as a signed integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.int64(types.float64), emit


@intrinsic
def from_bits(typing_context: Any, bits: Any) -> Any:
    """The float with these 64 bits."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(bits), emit


@intrinsic
def polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """A polynomial at x, from a tuple of coefficients with the highest power first."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def horner(terms: list[Any], at: Any) -> Any:
            total = terms[0]
            for term in terms[1:]:
                total = builder.fmul(total, at, flags=("contract",))
                total = builder.fadd(total, term, flags=("contract",))
            return total

        # Odd and even powers form two independent chains, which halves the latency.
        rising = cgutils.unpack_tuple(builder, args[1])[::-1]
        square = builder.fmul(args[0], args[0])
        halves = [horner(rising[start::2][::-1], square) for start in (1, 0)]
        return horner(halves, args[0])

    return types.float64(types.float64, coefficients), emit
