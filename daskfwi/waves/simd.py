"""Lets Numba kernels use the processor's vector instructions, on many nodes at once.

The compiler's own vectoriser cannot keep stencil rows in registers or replace unaligned loads by
shuffles, so the kernels say both outright. Data are laid out in vectors of `LANES` on every
processor, which `load` and `splat` make. Code that needs many values at once works on vectors of
`REGISTER` lanes, which `fetch` and `fill` make. Nothing here checks bounds.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import extending, njit, types
from numba.core import cgutils, codegen, config
from numba.extending import models, overload, register_model
from numpy.typing import DTypeLike, NDArray

from daskfwi.waves.kernel_cache import cache_on_disk, note_source

# Callers do not pass an intrinsic's first argument, which its annotations cannot express.
intrinsic: Any = extending.intrinsic

# Without Numba's runtime there is no reference counting in the inner loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}

_REQUESTED = vars(config)["CPU_FEATURES"]  # Numba adds its settings to that module at run time
_FEATURES = codegen.get_host_cpu_features() if _REQUESTED is None else _REQUESTED
_HAS_AVX512 = "+avx512f" in _FEATURES.split(",")

LANES = 16
REGISTER, REACH = (16, 16) if _HAS_AVX512 else (8, 4)
_INT32 = ir.IntType(32)
_FLUSH_DENORMALS = 0x8040  # the flush-to-zero and denormals-are-zero bits of x86's MXCSR
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function for Python to call, without the GIL, and cache it on disk."""
    dispatcher = njit(nogil=True, **_OPTIONS)(function)
    cache_on_disk(dispatcher, function, definitions=__name__)
    return dispatcher


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function into each kernel that calls it."""
    note_source(function.__module__)
    # Python never calls it, and the wrappers that would let it are slow to compile.
    unwrapped: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(forceinline=True, **unwrapped, **_OPTIONS)(function)


class Vector(types.Type):
    """The Numba type of several floats."""

    def __init__(self, dtype: types.Float, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def _address(context: Any, builder: Any, signature: Any, args: Any, lanes: int) -> Any:
    array, index = signature.args[:2]
    data = context.make_array(array)(context, builder, args[0]).data
    element = builder.gep(data, [context.cast(builder, args[1], index, types.intp)])
    return builder.bitcast(element, context.get_value_type(Vector(array.dtype, lanes)).as_pointer())


def _shuffle(builder: Any, low: Any, high: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(low, high, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def _reader(lanes: int) -> Any:
    @intrinsic
    def read(_: Any, array: Any, index: Any) -> Any:
        """Read the vector that starts at a flat index of a contiguous array."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, lanes), align=4)

        return Vector(array.dtype, lanes)(array, index), generate

    return read


def _repeater(lanes: int) -> Any:
    @intrinsic
    def repeat(_: Any, value: Any) -> Any:
        """Repeat a float in every lane."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            blank = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
            first = builder.insert_element(blank, args[0], _INT32(0))
            return _shuffle(builder, first, blank, [0] * lanes)

        return Vector(value, lanes)(value), generate

    return repeat


load, splat = _reader(LANES), _repeater(LANES)
fetch, fill = _reader(REGISTER), _repeater(REGISTER)


@intrinsic
def fill_from(_: Any, array: Any, index: Any) -> Any:
    """Repeat the float at a flat index of a contiguous array in every lane of a register."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        single = builder.load(_address(context, builder, signature, args, 1), align=4)
        return _shuffle(builder, single, single, [0] * REGISTER)

    return Vector(array.dtype, REGISTER)(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector at a flat index of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, vector.lanes), align=4)

    return types.void(array, index, vector), generate


@intrinsic
def stream(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write as `store` does, but past the caches. The address must be aligned to 32 bytes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, vector.lanes)
        written = builder.store(args[2], address, align=32)
        written.set_metadata("nontemporal", builder.module.add_metadata([_INT32(1)]))

    return types.void(array, index, vector), generate


def _prefetcher(locality: int) -> Any:
    @intrinsic
    def start(_: Any, array: Any, index: Any) -> Any:
        """Start fetching the vector at a flat index, which may lie outside the array."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            address = _address(context, builder, signature, args, 1)
            pointer = builder.bitcast(address, cgutils.voidptr_t)
            kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            builder.call(function, [pointer, _INT32(0), _INT32(locality), _INT32(1)])

        return types.void(array, index), generate

    return start


#: Into the first level of the cache, and into the second.
prefetch, prefetch_far = _prefetcher(3), _prefetcher(2)


@intrinsic(prefer_literal=True)
def window(_: Any, before: Any, at: Any, after: Any, shift: Any) -> Any:
    """Return the vector that starts a constant `shift` of under four lanes from `at`.

    `before` and `after` start `REACH` lanes to either side. That is four where shuffles are quick
    only within groups of four lanes.
    """
    if not isinstance(shift, types.IntegerLiteral):
        return None
    offset = shift.literal_value
    start = offset % REACH
    lanes = [
        lane + start + (at.lanes - REACH) * (lane % REACH + start >= REACH)
        for lane in range(at.lanes)
    ]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pair = args[:2] if offset < 0 else args[1:3]
        if at.dtype != types.float32 or "+avx2" not in _FEATURES.split(","):
            return _shuffle(builder, pair[0], pair[1], lanes)
        # LLVM would take two shuffles, or a permutation whose indices crowd out the stencil.
        instruction = f"valignd $${start}" if _HAS_AVX512 else f"vpalignr $${4 * start}"
        binding.initialize_native_asmparser()
        kind = ir.FunctionType(args[0].type, [args[0].type] * 2)
        return builder.asm(kind, f"{instruction}, $1, $2, $0", "=v,v,v", pair, False)

    return at(before, at, after, shift), generate


@intrinsic
def interleave(_: Any, even: Any, odd: Any) -> Any:
    """Alternate the lanes of two vectors, and return the two halves of the result."""
    size = even.lanes
    lanes = [lane // 2 + lane % 2 * size for lane in range(2 * size)]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = [
            _shuffle(builder, args[0], args[1], part) for part in (lanes[:size], lanes[size:])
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
