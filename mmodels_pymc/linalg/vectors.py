"""A type for kernels: a few doubles, its lanes, on which the processor works at once.

numba vectorises only long and simple loops. A formula on a `Vector` is vectorised however short
the array, and reads as it would on numbers, with which it may be mixed. A comparison gives 1 or 0
in each lane. All of this exists only in compiled code.
"""

import math
import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

type Vector = Any  # A value of `VectorType`.
type Pointer = Any  # A C pointer, indexed as an array is.

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# The doubles in a register. A wider vector takes several registers, which work side by side.
LANES = 8 if "+avx512f" in _FEATURES else 4
_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_INTEGERS = 2.0**52  # From here to twice this, a double's last bits count the integers.


class VectorType(types.Type):
    """numba's type for a vector of `width` doubles."""

    def __init__(self, width: int) -> None:
        self.width, self.llvm = width, ir.VectorType(_DOUBLE, width)
        super().__init__(f"Vector({width})")

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return VectorType, (self.width,)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.llvm)


def _spread(builder: ir.IRBuilder, value: ir.Value, width: int) -> ir.Value:
    """Emit a vector with one value in every lane."""
    single = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _INT32(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INT32, width)(None))


def _llvm(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Emit a call to a function of LLVM's, by its name without the type of the vector."""
    width = next(x.type.count for x in arguments if isinstance(x.type, ir.VectorType))
    kind = ir.FunctionType(result, [x.type for x in arguments])
    name = f"llvm.{name}.v{width}f64" + (f".p0v{width}f64" if "masked" in name else "")
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _is_true(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """Emit the mask of the lanes that are not zero."""
    return builder.fcmp_unordered("!=", x, x.type(None))


def _first_lanes(builder: ir.IRBuilder, count: ir.Value, width: int) -> ir.Value:
    """Emit the mask of the first `count` lanes."""
    lanes = ir.VectorType(_INT64, width)(list(range(width)))
    return builder.icmp_signed("<", lanes, _spread(builder, count, width))


def _define(function: Callable[..., object], arity: int, emit: Callable[..., Any] | None) -> None:
    """Extend a function to vectors, as `emit(builder, *vectors)`, or if None one lane at a time."""

    @infer_global(function)
    class _Typing(AbstractTemplate):
        def generic(self, arguments: tuple[types.Type, ...], _: object) -> object:
            kinds = [x if isinstance(x, VectorType) else types.float64 for x in arguments]
            vectors = set(kinds) - {types.float64}
            return vectors.pop()(*kinds) if len(vectors) == 1 else None

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        kind = signature.return_type
        vectors = [_spread(builder, x, kind.width) if x.type == _DOUBLE else x for x in values]
        if emit:
            result = emit(builder, *vectors)
            return result if result.type == kind.llvm else builder.uitofp(result, kind.llvm)
        scalar = context.get_function(function, types.float64(*[types.float64] * arity))
        result = kind.llvm(None)
        for lane in map(_INT32, range(kind.width)):
            value = scalar(builder, [builder.extract_element(x, lane) for x in vectors])
            result = builder.insert_element(result, value, lane)
        return result

    for kinds in product((VectorType, types.Float), repeat=arity):
        if VectorType in kinds:
            lower_builtin(function, *kinds)(generate)


def where(condition: Vector, x: Vector, y: Vector) -> Vector:
    """Return x in the lanes where the condition is not zero, and y in the others."""


def power_of_two(k: Vector) -> Vector:
    """Return 2ᵏ, for whole numbers k from −1022 to 1023."""


def binary_exponent(x: Vector) -> Vector:
    """Return ⌊log₂ x⌋, for finite x of at least 2⁻¹⁰²²."""


def _emit_power_of_two(builder: ir.IRBuilder, k: ir.Value) -> ir.Value:
    integers = ir.VectorType(_INT64, k.type.count)
    biased = builder.bitcast(builder.fadd(k, k.type(_INTEGERS + 1023)), integers)
    return builder.bitcast(builder.shl(biased, integers(52)), k.type)


def _emit_binary_exponent(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    integers = ir.VectorType(_INT64, x.type.count)
    biased = builder.lshr(builder.bitcast(x, integers), integers(52))
    bits = builder.or_(biased, builder.bitcast(x.type(_INTEGERS), integers))
    return builder.fsub(builder.bitcast(bits, x.type), x.type(_INTEGERS + 1023))


def _define_all() -> None:
    """Extend Python's operators and some of `math` to vectors."""
    for name, code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        # A product and a sum may be fused into one rounding. Nothing is reordered.
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            _define(function, 2, lambda b, x, y, c=code: getattr(b, c)(x, y, flags=["contract"]))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define(getattr(operator, name), 2, lambda b, x, y, s=sign: b.fcmp_ordered(s, x, y))
    for name in ("fabs", "sqrt", "floor"):
        _define(
            abs if name == "fabs" else getattr(math, name),
            1,
            lambda b, x, name=name: _llvm(b, name, x.type, x),
        )
    for name in ("exp", "expm1", "log", "log1p", "lgamma", "sin", "cos", "tan", "tanh"):
        _define(getattr(math, name), 1, None)
    _define(math.pow, 2, None)
    _define(operator.neg, 1, lambda b, x: b.fneg(x))
    _define(operator.ne, 2, lambda b, x, y: b.fcmp_unordered("!=", x, y))
    _define(operator.and_, 2, lambda b, x, y: b.and_(_is_true(b, x), _is_true(b, y)))
    _define(operator.or_, 2, lambda b, x, y: b.or_(_is_true(b, x), _is_true(b, y)))
    _define(where, 3, lambda b, condition, x, y: b.select(_is_true(b, condition), x, y))
    _define(power_of_two, 1, _emit_power_of_two)
    _define(binary_exponent, 1, _emit_binary_exponent)


_define_all()


@intrinsic(prefer_literal=True)
def zeros(_: object, width: Any) -> Any:
    """Return a vector of zeros, of a constant width. They are −0, which added to any x gives x."""
    kind = VectorType(width.literal_value)
    return kind(width), lambda *_: kind.llvm(-0.0)


@intrinsic
def every(_: object, x: Any) -> Any:
    """Return whether no lane of a vector is zero."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        bits = builder.bitcast(_is_true(builder, values[0]), ir.IntType(x.width))
        return builder.icmp_signed("==", bits, bits.type(-1))

    return types.boolean(x), generate


@intrinsic
def total(_: object, x: Any, count: Any) -> Any:
    """Return the sum of the first `count` lanes of a vector."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        kept = builder.select(_first_lanes(builder, values[1], x.width), values[0], x.llvm(-0.0))
        result = _llvm(builder, "vector.reduce.fadd", _DOUBLE, _DOUBLE(-0.0), kept)
        result.fastmath.add("reassoc")
        return result

    return types.float64(x, types.int64), generate


def _address(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    """Emit the address of the vector at `values[1]` in the array or pointer `values[0]`."""
    data, kind = values[0], signature.args[0]
    if isinstance(kind, types.Array):
        data = context.make_array(kind)(context, builder, data).data
    return builder.bitcast(builder.gep(data, [values[1]]), signature.args[-1].llvm.as_pointer())


@intrinsic
def load(_: object, source: Any, start: Any, count: Any, like: Any) -> Any:
    """Return a vector as wide as `like`, from the flat index `start` of a contiguous source.

    At most `count` numbers are read. Any further lanes hold 1.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        address = _address(context, builder, signature, values)
        result = cgutils.alloca_once(builder, like.llvm)
        with builder.if_else(builder.icmp_signed(">=", values[2], _INT64(like.width))) as (a, b):
            with a:
                builder.store(builder.load(address, align=8), result)
            with b:
                rest = _INT32(8), _first_lanes(builder, values[2], like.width), like.llvm(1.0)
                builder.store(_llvm(builder, "masked.load", like.llvm, address, *rest), result)
        return builder.load(result)

    return like(source, types.int64, types.int64, like), generate


@intrinsic
def store(_: object, target: Any, start: Any, count: Any, x: Any) -> Any:
    """Write at most `count` lanes of a vector at the flat index `start` of a contiguous target."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        address = _address(context, builder, signature, values)
        with builder.if_else(builder.icmp_signed(">=", values[2], _INT64(x.width))) as (a, b):
            with a:
                builder.store(values[3], address, align=8)
            with b:
                mask = _first_lanes(builder, values[2], x.width)
                _llvm(builder, "masked.store", ir.VoidType(), values[3], address, _INT32(8), mask)
        return context.get_dummy_value()

    return types.void(target, types.int64, types.int64, x), generate


@intrinsic
def load_singles(_: object, source: Any, start: Any, like: Any) -> Any:
    """Return a vector as wide as `like`, from the float32 that are packed from `source[start]`."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        singles = ir.VectorType(ir.FloatType(), like.width).as_pointer()
        address = builder.bitcast(_address(context, builder, signature, values), singles)
        return builder.fpext(builder.load(address, align=8), like.llvm)

    return like(source, types.int64, like), generate
