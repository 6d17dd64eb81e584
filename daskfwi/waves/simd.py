"""A 16-lane vector type for Numba.

The compiler's own vectoriser cannot keep stencil rows in registers or replace unaligned loads by
shuffles, so the kernels say both outright. LLVM maps the type to whatever registers the processor
has (one for AVX-512, two for AVX2, four for NEON). Nothing here checks bounds.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model
from numpy.typing import DTypeLike, NDArray

# Callers do not pass an intrinsic's first argument, which its annotations cannot express.
intrinsic: Any = extending.intrinsic

LANES = 16
_INT32 = ir.IntType(32)
_FLUSH_DENORMALS = 0x8040  # the flush-to-zero and denormals-are-zero bits of x86's MXCSR
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


class Vector(types.Type):
    """The Numba type of ``LANES`` floats."""

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array, index = signature.args[:2]
    data = context.make_array(array)(context, builder, args[0]).data
    element = builder.gep(data, [context.cast(builder, args[1], index, types.intp)])
    return builder.bitcast(element, context.get_value_type(Vector(array.dtype)).as_pointer())


def _shuffle(builder: Any, low: Any, high: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(low, high, ir.Constant(ir.VectorType(_INT32, LANES), lanes))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read the vector that starts at a flat index of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return Vector(array.dtype)(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector at a flat index of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    return types.void(array, index, vector), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching the vector at a flat index, which may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _INT32(0), _INT32(3), _INT32(1)])

    return types.void(array, index), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Repeat a float in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        blank = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        first = builder.insert_element(blank, args[0], _INT32(0))
        return _shuffle(builder, first, blank, [0] * LANES)

    return Vector(value)(value), generate


@intrinsic(prefer_literal=True)
def window(_: Any, low: Any, high: Any, start: Any) -> Any:
    """Take the lanes from the constant ``start`` on, out of two adjacent vectors."""
    if not isinstance(start, types.IntegerLiteral):
        return None
    lanes = list(range(start.literal_value, start.literal_value + LANES))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        features = context.codegen().magic_tuple()[2].split(",")
        if low.dtype != types.float32 or "+avx512f" not in features:
            return _shuffle(builder, args[0], args[1], lanes)
        # LLVM picks a general permutation here, whose index vectors crowd out the stencil's.
        binding.initialize_native_asmparser()
        kind = ir.FunctionType(args[0].type, [args[0].type] * 2)
        return builder.asm(kind, f"valignd $${lanes[0]}, $1, $2, $0", "=v,v,v", args[:2], False)

    return low(low, high, start), generate


@intrinsic
def interleave(_: Any, even: Any, odd: Any) -> Any:
    """Alternate the lanes of two vectors, and return the two halves of the result."""
    lanes = [lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = [
            _shuffle(builder, args[0], args[1], part) for part in (lanes[:LANES], lanes[LANES:])
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(even, 2)(even, odd), generate


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """Add up the lanes, pairwise."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = args[0]
        for distance in (8, 4, 2, 1):
            lanes = [lane ^ distance for lane in range(LANES)]
            total = builder.fadd(total, _shuffle(builder, total, total, lanes))
        return builder.extract_element(total, _INT32(0))

    return vector.dtype(vector), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return left(left, right), generate

    @overload(operation, jit_options={"forceinline": True})
    def _(left: Any, right: Any):  # type: ignore[no-untyped-def]  # noqa: ANN202
        def implementation(left: Any, right: Any):  # type: ignore[no-untyped-def]  # noqa: ANN202
            return apply(left, right)

        return implementation if isinstance(left, Vector) and left == right else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _control_register(builder: Any, instruction: str, slot: Any) -> None:
    pointer = builder.bitcast(slot, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type])
    name = f"llvm.x86.sse.{instruction}"
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [pointer])


@intrinsic
def flush_denormals(_: Any) -> Any:
    """Treat denormal numbers as zero in this thread, and return the mode to restore.

    They appear ahead of every wavefront, and x86 processors can be many times slower on them.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = cgutils.alloca_once_value(builder, _INT32(0))
        if not _IS_X86:
            return builder.load(slot)
        _control_register(builder, "stmxcsr", slot)
        mode = builder.load(slot)
        builder.store(builder.or_(mode, _INT32(_FLUSH_DENORMALS)), slot)
        _control_register(builder, "ldmxcsr", slot)
        return mode

    return types.uint32(), generate


@intrinsic
def restore_mode(_: Any, mode: Any) -> Any:
    """Undo `flush_denormals`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if _IS_X86:
            _control_register(builder, "ldmxcsr", cgutils.alloca_once_value(builder, args[0]))

    return types.void(types.uint32), generate
