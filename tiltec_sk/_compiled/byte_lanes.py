"""Sums of products of bytes, by whichever instructions the processor has for them."""

from typing import Any

from llvmlite import ir
from numba import types

from tiltec_sk._compiled.lanes import (
    FEATURES,
    Lanes,
    address,
    broadcast,
    call,
    filler,
    halves,
    loader,
    primitive,
)
from tiltec_sk._compiled.layout import LINE, SINGLES

_HAS_VNNI = "+avx512vnni" in FEATURES
_HAS_AVX2 = "+avx2" in FEATURES
MULTIPLIES_BYTES = _HAS_VNNI or _HAS_AVX2  # two to four times as fast as singles
PANEL = SINGLES if _HAS_VNNI else LINE  # lanes: a squad of such vectors takes half the registers
_REGISTER = 16 if _HAS_VNNI else 8  # lanes

_WHOLES = Lanes(types.int32, PANEL)
_SINGLES = Lanes(types.float32, PANEL)
full_wholes = filler(_WHOLES)
load_panel = loader(_SINGLES)


def _add_with_vnni(builder: Any, sums: Any, *factors: Any) -> Any:
    for pair in (factors[:2], factors[2:]):
        sums = call(builder, "llvm.x86.avx512.vpdpbusd.512", sums.type, sums, *pair)
    return sums


def _add_with_avx2(builder: Any, sums: Any, *factors: Any) -> Any:
    """Multiply to 16 bits, add up there, and widen only then."""
    shorts = ir.VectorType(ir.IntType(16), 2 * sums.type.count)
    as_bytes = ir.VectorType(ir.IntType(8), 4 * sums.type.count)
    each = [builder.bitcast(factor, as_bytes) for factor in factors]
    first = call(builder, "llvm.x86.avx2.pmadd.ub.sw", shorts, *each[:2])
    second = call(builder, "llvm.x86.avx2.pmadd.ub.sw", shorts, *each[2:])
    ones = shorts([1] * shorts.count)
    added = builder.add(first, second)
    widened = call(builder, "llvm.x86.avx2.pmadd.wd", sums.type, added, ones)
    return builder.add(sums, widened)


def _add_byte_by_byte(builder: Any, sums: Any, *factors: Any) -> Any:
    """Need no special instruction, so that the kernel compiles on any processor."""
    to_lowest = sums.type([24] * sums.type.count)
    for bits_above in (0, 8, 16, 24):
        to_highest = sums.type([bits_above] * sums.type.count)
        each = [builder.ashr(builder.shl(factor, to_highest), to_lowest) for factor in factors]
        sums = builder.add(sums, builder.add(builder.mul(*each[:2]), builder.mul(*each[2:])))
    return sums


def _add_products(builder: Any, *vectors: Any) -> Any:
    """Add two pairs of factors to the sums, which come first, a register at a time."""
    if not (_HAS_VNNI or _HAS_AVX2):
        return _add_byte_by_byte(builder, *vectors)
    kind = vectors[0].type
    if kind.count == _REGISTER:
        return (_add_with_vnni if _HAS_VNNI else _add_with_avx2)(builder, *vectors)
    each_half = zip(*(halves(builder, vector) for vector in vectors), strict=True)
    first, second = (_add_products(builder, *half) for half in each_half)
    return builder.shuffle_vector(first, second, kind(list(range(kind.count))))


@primitive
def add_byte_products(typing: Any, sums: Any, array: Any, index: Any, four: Any, more: Any) -> Any:
    """Add to each lane the dot product of eight lifted bytes of an array with eight signed ones.

    Bytes are held in fours, as integers. The array's next two vectors meet `four` and four `more`.
    None may be greater than `MOST_BYTE`, before it is lifted.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = address(context, builder, signature.args[1:], values[1:], 2 * PANEL)
        first, second = halves(builder, builder.load(place, align=1))
        signed = [broadcast(context, builder, value, four, sums) for value in values[3:]]
        return _add_products(builder, values[0], first, signed[0], second, signed[1])

    return _WHOLES(sums, array, index, four, more), emit


@primitive
def as_singles(typing: Any, wholes: Any) -> Any:
    """Convert a vector of integers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sitofp(values[0], context.get_value_type(_SINGLES))

    return _SINGLES(wholes), emit
