"""Operations on many bytes at once, which numba has no words for. LLVM picks the processor's own instructions.

Each reads up to ``REACH`` bytes from the position given. As with indexing, that is checked only under
``NUMBA_BOUNDSCHECK``. The processor must be little-endian. numba's cache does not watch this file: after a change
here, change ``scanner.py`` too.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

REACH = 32

_BYTE, _WORD = ir.IntType(8), ir.IntType(64)
_NO = ir.IntType(1)(0)
_BLOCK = ir.VectorType(_BYTE, REACH)


def inlined(function: F) -> F:
    """Let kernels call this function, without counting references to its arrays, which would cost more than it."""
    register_jitable(_nrt=False, error_model="numpy", forceinline=True, no_cfunc_wrapper=True, no_rewrites=True)(
        function
    )
    return function


def _on_bytes(emit: Callable[..., Any]) -> Callable[[Any, int], int]:
    """An intrinsic ``(data, position) -> int``. ``emit`` gets the builder and a function that loads a type there."""

    def typed(_: Any, data: Any, position: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return emit(builder, lambda kind: _load(context, builder, data, arguments[0], arguments[1], kind))

        return types.int64(data, types.int64), generate

    typed.__name__, typed.__doc__ = emit.__name__, emit.__doc__
    operation: Callable[[Any, int], int] = intrinsic(typed)
    return operation


def _load(context: Any, builder: Any, array_type: Any, data: Any, position: Any, kind: Any) -> Any:
    array = context.make_array(array_type)(context, builder, data)
    if context.enable_boundscheck:
        items = context.get_abi_sizeof(kind) * 8 // array_type.dtype.bitwidth
        for index in (position, builder.add(position, _WORD(items - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.load(builder.bitcast(builder.gep(array.data, [position]), kind.as_pointer()), align=1)


def _each(value: int) -> Any:
    return _BLOCK([value] * REACH)


def _first(builder: Any, flags: Any) -> Any:
    """The place of the first true flag, or ``REACH``."""
    return builder.zext(builder.cttz(builder.bitcast(flags, ir.IntType(REACH)), _NO), _WORD)


@_on_bytes
def byte(builder: Any, load: Any) -> Any:
    """One byte, without the test for a negative index that ``data[position]`` makes."""
    return builder.zext(load(_BYTE), _WORD)


@_on_bytes
def item(builder: Any, load: Any) -> Any:
    """The same for an array of int32."""
    return builder.sext(load(ir.IntType(32)), _WORD)


@_on_bytes
def word(builder: Any, load: Any) -> Any:
    """Eight bytes, the first of them lowest."""
    return load(_WORD)


@_on_bytes
def digits(builder: Any, load: Any) -> Any:
    """How many digits come first, up to ``REACH``."""
    return _first(builder, builder.icmp_unsigned(">", builder.sub(load(_BLOCK), _each(ord("0"))), _each(9)))


@_on_bytes
def ordinary(builder: Any, load: Any) -> Any:
    """How many ASCII characters that stand for themselves in a JSON string come first, up to ``REACH``."""
    block = load(_BLOCK)
    special = builder.icmp_signed("<", block, _each(ord(" ")))
    for sign in b'"\\':
        special = builder.or_(special, builder.icmp_signed("==", block, _each(sign)))
    return _first(builder, special)


def _agreeing(_: Any, data: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blocks = [_load(context, builder, data, arguments[0], position, _BLOCK) for position in arguments[1:]]
        return _first(builder, builder.icmp_unsigned("!=", *blocks))

    return types.int64(data, types.int64, types.int64), generate


def _lowest_bit(_: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, arguments: builder.cttz(*arguments, _NO)


def _fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, signature, arguments: builder.fma(*arguments)


agreeing: Callable[[Any, int, int], int] = intrinsic(_agreeing)
"""``agreeing(data, left, right)``: for how many bytes, up to ``REACH``, the data at two positions is the same."""

multiply_add: Callable[[float, float, float], float] = intrinsic(_fused)
"""``a * b + c``, rounded once."""

lowest_bit: Callable[[int], int] = intrinsic(_lowest_bit)
"""The place of the lowest bit that is set, or 64."""
