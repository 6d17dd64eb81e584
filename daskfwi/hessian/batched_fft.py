"""Fourier transforms Green functions in time, many nodes at once, for their correlation.

Library FFTs spend longer on these short, strided transforms than BLAS does on the products that
follow. Here each lane of a vector is one node, so no data are shuffled; both real signals share
one complex transform; and the results land in the layout that BLAS wants. `plain_spectra` is the
plain twin.
"""

from functools import cache
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from daskfwi.hessian.workspace import Workspace
from daskfwi.waves.simd import (
    REGISTER,
    aligned_zeros,
    fetch,
    fill,
    flush_denormals,
    inline,
    interleave,
    kernel,
    prefetch_far,
    restore_mode,
    store,
    stream,
)

_SPECTRA = Workspace()
_PAIR = 2 * REGISTER  # a vector of real parts, then one of imaginary parts


def fast_length(count: int) -> int:
    """Return the shortest even length of small factors that holds all lags of `count` samples."""
    return 2 * scipy.fft.next_fast_len(count, real=True)


def plain_spectra(block: NDArray, length: int, record: int) -> tuple[NDArray, NDArray]:
    """Return FFT[(Nt − t) g] and the conjugate of FFT[g], each (frequency, receiver, node).

    Nt is the number of samples in the `record`, of which the block may hold only the first.
    """
    signal = block.transpose(1, 0, 2)
    ramp = np.arange(record, record - len(signal), -1, dtype=block.dtype)[:, None, None]
    return scipy.fft.rfft(ramp * signal, length, axis=0), scipy.fft.rfft(
        signal, length, axis=0
    ).conj()


def ramped_spectra(block: NDArray, length: int, record: int) -> tuple[NDArray, NDArray]:
    """Return what `plain_spectra` does, for a block (receiver, time, node).

    The results are valid until this thread calls again.
    """
    receivers, _, nodes = block.shape
    width = -(-nodes // REGISTER) * REGISTER
    out = _SPECTRA.array((2, receivers, length // 2 + 1, 2 * width), block.dtype)
    work = aligned_zeros((2, length * _PAIR), block.dtype)
    twiddles = _twiddles(length, block.dtype)
    _transform(np.ascontiguousarray(block), record, twiddles, work[0], work[1], out)
    ramped, conjugate = out.view(np.result_type(block.dtype, np.complex64))[..., :nodes]
    return ramped.transpose(1, 0, 2), conjugate.transpose(1, 0, 2)


@cache
def _twiddles(length: int, dtype: np.dtype) -> NDArray:
    angle = -2 * np.pi * np.arange(length) / length
    return np.stack([np.cos(angle), np.sin(angle)], axis=1).astype(dtype)


@inline
def _get(work: Any, i: Any) -> Any:
    return fetch(work, i * _PAIR), fetch(work, i * _PAIR + REGISTER)


@inline
def _turn(twiddles: Any, k: Any) -> Any:
    return fill(twiddles[k, 0]), fill(twiddles[k, 1])


@inline
def _put(work: Any, i: Any, real: Any, imaginary: Any) -> None:
    store(work, i * _PAIR, real)
    store(work, i * _PAIR + REGISTER, imaginary)


@inline
def _put_turned(work: Any, i: Any, real: Any, imaginary: Any, turn: Any) -> None:
    _put(work, i, real * turn[0] - imaginary * turn[1], real * turn[1] + imaginary * turn[0])


@inline
def _radix_4(source: Any, target: Any, twiddles: Any, stride: Any) -> None:
    part = len(twiddles) // 4
    for first in range(0, part, stride):
        one, two, three = (
            _turn(twiddles, first),
            _turn(twiddles, 2 * first),
            _turn(twiddles, 3 * first),
        )
        for i in range(first, first + stride):
            (ar, ai), (br, bi) = _get(source, i), _get(source, i + part)
            (cr, ci), (dr, di) = _get(source, i + 2 * part), _get(source, i + 3 * part)
            pr, pi, qr, qi = ar + cr, ai + ci, ar - cr, ai - ci
            sr, si, tr, ti = br + dr, bi + di, br - dr, bi - di
            j = i + 3 * first
            _put(target, j, pr + sr, pi + si)
            _put_turned(target, j + stride, qr + ti, qi - tr, one)
            _put_turned(target, j + 2 * stride, pr - sr, pi - si, two)
            _put_turned(target, j + 3 * stride, qr - ti, qi + tr, three)


@inline
def _radix_3(source: Any, target: Any, twiddles: Any, stride: Any) -> None:
    part = len(twiddles) // 3
    cosine, sine = _turn(twiddles, part)
    for first in range(0, part, stride):
        one, two = _turn(twiddles, first), _turn(twiddles, 2 * first)
        for i in range(first, first + stride):
            (ar, ai), (br, bi) = _get(source, i), _get(source, i + part)
            cr, ci = _get(source, i + 2 * part)
            sr, si, tr, ti = br + cr, bi + ci, sine * (br - cr), sine * (bi - ci)
            mr, mi = ar + cosine * sr, ai + cosine * si
            j = i + 2 * first
            _put(target, j, ar + sr, ai + si)
            _put_turned(target, j + stride, mr - ti, mi + tr, one)
            _put_turned(target, j + 2 * stride, mr + ti, mi - tr, two)


@inline
def _radix_5(source: Any, target: Any, twiddles: Any, stride: Any) -> None:
    part = len(twiddles) // 5
    for first in range(0, part, stride):
        for i in range(first, first + stride):
            (ar, ai), (br, bi) = _get(source, i), _get(source, i + part)
            (cr, ci), (dr, di) = _get(source, i + 2 * part), _get(source, i + 3 * part)
            er, ei = _get(source, i + 4 * part)
            pr, pi, qr, qi = br + er, bi + ei, br - er, bi - ei
            sr, si, tr, ti = cr + dr, ci + di, cr - dr, ci - di
            j = i + 4 * first
            _put(target, j, ar + pr + sr, ai + pi + si)
            for k in range(1, 3):  # outputs k and 5 − k differ only in the sign of the odd part
                one, two = _turn(twiddles, k * part), _turn(twiddles, 2 * k * part)
                mr, mi = ar + one[0] * pr + two[0] * sr, ai + one[0] * pi + two[0] * si
                nr, ni = one[1] * qr + two[1] * tr, one[1] * qi + two[1] * ti
                _put_turned(target, j + k * stride, mr - ni, mi + nr, _turn(twiddles, k * first))
                opposite = _turn(twiddles, (5 - k) * first)
                _put_turned(target, j + (5 - k) * stride, mr + ni, mi - nr, opposite)


@inline
def _last_radix_2(source: Any, target: Any, stride: Any) -> None:
    for i in range(stride):
        (ar, ai), (br, bi) = _get(source, i), _get(source, i + stride)
        _put(target, i, ar + br, ai + bi)
        _put(target, i + stride, ar - br, ai - bi)


@inline
def _stockham(source: Any, target: Any, twiddles: Any) -> Any:
    """Transform `source`, to and fro between the arrays, and say if `target` has the result."""
    length, stride, swapped = len(twiddles), 1, False
    while stride < length:
        if length // stride % 4 == 0:
            _radix_4(source, target, twiddles, stride)
            stride *= 4
        elif length // stride % 3 == 0:
            _radix_3(source, target, twiddles, stride)
            stride *= 3
        elif length // stride % 5 == 0:
            _radix_5(source, target, twiddles, stride)
            stride *= 5
        else:
            _last_radix_2(source, target, stride)
            stride *= 2
        source, target, swapped = target, source, not swapped
    return swapped


@inline
def _put_complex(out: Any, i: Any, real: Any, imaginary: Any) -> None:
    low, high = interleave(real, imaginary)
    stream(out, i, low)
    stream(out, i + REGISTER, high)


@kernel
def _transform(
    block: NDArray, record: int, twiddles: NDArray, work: NDArray, spare: NDArray, out: NDArray
) -> None:
    receivers, count, nodes = block.shape
    length, number = len(twiddles), block.dtype.type
    frequencies, row = out.shape[2:]
    zero, half, unscale = fill(number(0)), fill(number(0.5)), fill(number(0.5 * record))
    mode = flush_denormals()
    for receiver in range(receivers):
        for node in range(0, nodes, REGISTER):
            for time in range(count):
                prefetch_far(block, (receiver + 1) * count * nodes + node * count + time * REGISTER)
                if node + REGISTER <= nodes:
                    signal = fetch(block, (receiver * count + time) * nodes + node)
                else:
                    store(spare, 0, zero)
                    for lane in range(nodes - node):
                        spare[lane] = block[receiver, time, node + lane]
                    signal = fetch(spare, 0)
                # The ramp is scaled to one, so that neither signal drowns the other in rounding.
                _put(work, time, signal, fill(number(1 - time / record)) * signal)
            for time in range(count, length):
                _put(work, time, zero, zero)
            both = spare if _stockham(work, spare, twiddles) else work
            for k in range(frequencies):
                (pr, pi), (nr, ni) = _get(both, k), _get(both, length - k if k else 0)
                i = (receiver * frequencies + k) * row + 2 * node
                _put_complex(out, i, unscale * (pi + ni), unscale * (nr - pr))
                _put_complex(out, i + out.size // 2, half * (pr + nr), half * (ni - pi))
    restore_mode(mode)
