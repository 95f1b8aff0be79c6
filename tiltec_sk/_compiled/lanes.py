"""Short vectors for numba, which stay in the processor's registers.

A kernel works on `WIDTH` locations at once, one in each *lane*, with the arithmetic of scalars.
LLVM splits a vector over whatever registers the machine has. Loops that leave this to numba's own
vectoriser keep their sums in memory, run at a quarter of the speed, and are slow to compile.

Only this file and `compiling` use numba's private parts.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from tiltec_sk._compiled.compiling import UNSUITED
from tiltec_sk._compiled.layout import CACHE_LINE, LINE, SINGLES, WIDTH

try:
    from numba.core import cgutils
    from numba.core.registry import cpu_target
    from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
except ImportError as error:
    raise ImportError(UNSUITED) from error

Vector = Any  # one number, or one truth value, a lane
_FRACTION_BITS = 52  # of a double
_EXPONENT_BIAS = 1023
_ONE_REGISTER = 8  # singles, on any processor that matters
FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")  # of the processor


class Lanes(types.Type):
    """The type of a vector."""

    def __init__(self, element: Any, width: int) -> None:
        self.element = element
        self.width = width
        super().__init__(f"{element}x{width}")

    @property
    def truths(self) -> "Lanes":
        """The type of a comparison of two."""
        return Lanes(types.boolean, self.width)


_DOUBLES = Lanes(types.float64, WIDTH)
_SINGLES = Lanes(types.float32, SINGLES)
_LINES = Lanes(types.float32, LINE)


class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


register_model(Lanes)(_Model)


def _first_vector(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Lanes)), None)


def broadcast(context: Any, builder: Any, value: Any, kind: Any, wanted: Lanes) -> Any:
    """Put a number in every lane. A vector stays as it is."""
    if isinstance(kind, Lanes):
        return value
    empty = context.get_value_type(wanted)(ir.Undefined)
    value = context.cast(builder, value, kind, wanted.element)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, wanted.width)(None))


def _overload(function: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    """Teach a function of two numbers to take a vector for either."""

    def typer(first: Any, second: Any) -> Any:
        kind = _first_vector(first, second)
        return kind.truths if kind and compares else kind

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _first_vector(*signature.args)
        each = zip(values, signature.args, strict=True)
        return emit(builder, *(broadcast(context, builder, *given, kind) for given in each))

    type_callable(function)(lambda context: typer)
    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(lower)


def _instruction(name: str, *first: Any, **options: Any) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(*first, a, b, **options)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _overload(getattr(operator, _prefix + _name), _instruction(_code, flags=("contract",)))
for _name, _code in {"lt": "<", "gt": ">", "ge": ">=", "ne": "!="}.items():
    _compare = _instruction("fcmp_unordered" if _name == "ne" else "fcmp_ordered", _code)
    _overload(getattr(operator, _name), _compare, compares=True)
_overload(operator.and_, _instruction("and_"))
_overload(operator.xor, _instruction("xor"))


def maximum(first: Vector, second: Vector) -> Vector:
    """Return the greater in each lane; the second, if either is NaN."""


def minimum(first: Vector, second: Vector) -> Vector:
    """Return the lesser in each lane; the second, if either is NaN."""


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


_overload(maximum, _greater)
_overload(minimum, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


primitive: Any = intrinsic  # an operation that is written as LLVM instructions


def call(builder: Any, symbol: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's own functions, given the type of its result."""
    declared = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, declared, symbol), values)


def _in_each_lane(builder: Any, name: str, kind: Lanes, vectors: list[Any]) -> Any:
    symbol = f"llvm.{name}.v{kind.width}f{kind.element.bitwidth}"
    return call(builder, symbol, vectors[0].type, *vectors)


def _unary(name: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _in_each_lane(builder, name, signature.return_type, values)

    return primitive(lambda typing, x: (x(x), emit))


absolute = _unary("fabs")
sqrt = _unary("sqrt")


@primitive
def multiply_add(typing: Any, x: Any, factor: Any, addend: Any) -> Any:
    """Return ``x * factor + addend``. Written so, LLVM may fuse it with another product instead."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = zip(values, signature.args, strict=True)
        vectors = [broadcast(context, builder, *v, x) for v in each]
        return _in_each_lane(builder, "fmuladd", x, vectors)

    return x(x, factor, addend), emit


def filler(kind: Lanes) -> Any:
    """Make a primitive that puts a number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return broadcast(context, builder, values[0], signature.args[0], kind)

    return primitive(lambda typing, value: (kind(value), emit))


full, full_singles, full_line = map(filler, (_DOUBLES, _SINGLES, _LINES))


def _align_stack(function: Any) -> None:
    """Keep the vectors that overflow the registers from straddling cache lines."""
    function.attributes.alignstack = CACHE_LINE
    function.attributes.add("nounwind")  # always true; llvmlite drops an alignment that is alone


def address(context: Any, builder: Any, kinds: Any, values: Any, width: int) -> Any:
    """Point at a run of entries, given an array and an index. Its last axis must be contiguous."""
    _align_stack(builder.function)
    array = context.make_array(kinds[0])(context, builder, values[0])
    each = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in each]
    first = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    stored = context.get_data_type(kinds[0].dtype)
    return builder.bitcast(first, ir.VectorType(stored, width).as_pointer())


def loader(kind: Lanes) -> Any:
    """Make a primitive that reads a vector from an array of any numbers, at an index."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = signature.args[0].dtype
        wanted = context.get_value_type(kind)
        run = builder.load(address(context, builder, signature.args, values, kind.width), align=1)
        if dtype in types.real_domain:
            return builder.fpext(run, wanted)
        return (builder.sitofp if dtype in types.signed_domain else builder.uitofp)(run, wanted)

    return primitive(lambda typing, array, index: (kind(array, index), emit))


load, load_singles, load_line = map(loader, (_DOUBLES, _SINGLES, _LINES))


def _storer(*, adds: bool) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[2]
        place = address(context, builder, signature.args, values, signature.args[2].width)
        if adds:
            value = builder.fadd(builder.load(place, align=1), value, flags=("contract",))
        builder.store(value, place, align=1)
        return context.get_dummy_value()

    def define(typing: Any, array: Any, index: Any, value: Any) -> Any:
        return (types.none(array, index, value), emit) if array.dtype == value.element else None

    return primitive(define)


store = _storer(adds=False)
add_to = _storer(adds=True)


@primitive
def narrowed(typing: Any, x: Any) -> Any:
    """Round a vector of doubles to a line of singles."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fptrunc(values[0], context.get_value_type(_LINES))

    return _LINES(x), emit


@primitive
def turn(typing: Any, square: Any) -> Any:
    """Transpose, in place, a contiguous square of doubles whose rows are vectors.

    Dealing the first half of the rows into the second, lane by lane, shifts each entry's row and
    column numbers by one bit. After as many deals as a number has bits, they have changed places.
    """
    half = WIDTH // 2
    in_turn = [lane + start for lane in range(WIDTH) for start in (0, WIDTH)]
    lanes = ir.VectorType(cgutils.int32_t, WIDTH)
    deals = lanes(in_turn[:WIDTH]), lanes(in_turn[WIDTH:])

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(square)(context, builder, values[0]).data
        first = builder.bitcast(data, context.get_value_type(_DOUBLES).as_pointer())
        places = [builder.gep(first, [cgutils.int32_t(k)]) for k in range(WIDTH)]
        rows = [builder.load(place, align=1) for place in places]
        for _ in range(half.bit_length()):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(*pair, deal) for pair in pairs for deal in deals]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=1)
        return context.get_dummy_value()

    return types.none(square), emit


@primitive
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Begin to bring an entry into the cache. It does no harm if that lies outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.bitcast(
            address(context, builder, signature.args, values, 1), cgutils.voidptr_t
        )
        how = [cgutils.int32_t(k) for k in (0, 3, 1)]  # to be read, from the nearest cache, as data
        call(builder, "llvm.prefetch.p0", ir.VoidType(), place, *how)
        return context.get_dummy_value()

    return types.none(array, index), emit


@primitive
def where(typing: Any, truths: Any, yes: Any, no: Any) -> Any:
    """Choose between two values in each lane."""
    kind = _DOUBLES if truths.width == WIDTH else _SINGLES

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(broadcast(context, builder, *v, kind) for v in each))

    return kind(truths, yes, no), emit


@primitive
def bits(typing: Any, truths: Any) -> Any:
    """Return an integer with one bit a lane, which is zero only if no lane is true."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = builder.bitcast(values[0], ir.IntType(truths.width))
        return builder.zext(packed, ir.IntType(64))

    return types.int64(truths), emit


@primitive
def differences(typing: Any, array: Any, index: Any, other: Any, other_index: Any) -> Any:
    """Return the `bits` where two runs of one type differ, without converting them."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = (address(context, builder, signature.args[k:], values[k:], WIDTH) for k in (0, 2))
        compare = (
            builder.fcmp_unordered if array.dtype in types.real_domain else builder.icmp_unsigned
        )
        truths = compare("!=", *(builder.load(place, align=1) for place in places))
        return builder.zext(builder.bitcast(truths, ir.IntType(WIDTH)), ir.IntType(64))

    return (
        (types.int64(array, index, other, other_index), emit)
        if array.dtype == other.dtype
        else None
    )


def halves(builder: Any, vector: Any) -> list[Any]:
    """Return the first half of a vector's lanes, and the second."""
    width = vector.type.count // 2
    lanes = ir.VectorType(cgutils.int32_t, width)
    picks = [lanes(list(range(start, start + width))) for start in (0, width)]
    return [builder.shuffle_vector(vector, vector, pick) for pick in picks]


@primitive
def any_reaches(typing: Any, x: Any, bound: Any) -> Any:
    """Tell whether any lane is at least a number. Without AVX-512 it is far quicker than `bits`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        highest = values[0]
        width = x.width
        while width > _ONE_REGISTER:
            width //= 2
            highest = _greater(builder, *halves(builder, highest))
        bounds = broadcast(context, builder, values[1], bound, Lanes(x.element, width))
        packed = builder.bitcast(builder.fcmp_ordered(">=", highest, bounds), ir.IntType(width))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(x, bound), emit


@primitive
def lowest_bit(typing: Any, word: Any) -> Any:
    """Return the first true lane, given `bits` that are not zero."""
    return word(word), lambda context, builder, _, values: builder.cttz(
        values[0], cgutils.false_bit
    )


@primitive
def total(typing: Any, x: Any) -> Any:
    """Add up the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.extract_element(values[0], cgutils.int32_t(k)) for k in range(x.width)]
        while len(parts) > 1:
            parts = list(map(builder.fadd, parts[::2], parts[1::2]))
        return parts[0]

    return x.element(x), emit


def _folding(join: Callable[..., Any]) -> Any:
    """Make a primitive that joins half of the lanes to the other half, until one is left."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = values[0]
        while rest.type.count > 1:
            rest = join(builder, *halves(builder, rest))
        return builder.extract_element(rest, cgutils.int32_t(0))

    return primitive(lambda typing, x: (x.element(x), emit))


folded = _folding(_instruction("fadd"))  # as `total`, but quicker, and it rounds differently
greatest = _folding(_greater)


# Adding this rounds a double to a whole number, and leaves that in its last bits as an exponent.
EXPONENT_SHIFT = 2.0**_FRACTION_BITS + _EXPONENT_BIAS
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)


@primitive
def power_of_two(typing: Any, shifted: Any) -> Any:
    """Return two to the power of whole numbers, to which `EXPONENT_SHIFT` has been added."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        moved = builder.shl(builder.bitcast(values[0], _WORDS), _WORDS([_FRACTION_BITS] * WIDTH))
        return builder.bitcast(moved, values[0].type)

    return _DOUBLES(shifted), emit


@primitive
def shifted_exponent(typing: Any, x: Any) -> Any:
    """Return the exponent of positive numbers, plus `EXPONENT_SHIFT`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.lshr(builder.bitcast(values[0], _WORDS), _WORDS([_FRACTION_BITS] * WIDTH))
        leading = _WORDS([(_FRACTION_BITS + _EXPONENT_BIAS) << _FRACTION_BITS] * WIDTH)
        return builder.bitcast(builder.or_(biased, leading), values[0].type)

    return _DOUBLES(x), emit
