"""The centred discrete Fourier transform between a register's momentum and its position."""

import numpy as np

from kwcirq.core.grid import register_values


def centred_fft(vectors: np.ndarray, *, axis: int = -1, inverse: bool = False) -> np.ndarray:
    """Applies exp(2 pi i x p / 2^k) / 2^(k/2), or its inverse, for half-integer x and p.

    The axis runs over a two's complement register in Cirq's order.
    """
    size, sign = vectors.shape[axis], -1 if inverse else 1
    twist = np.exp(sign * 1j * np.pi * (register_values(size.bit_length() - 1) + 0.25) / size)
    fft = np.fft.fft if inverse else np.fft.ifft
    return np.moveaxis(twist * fft(np.moveaxis(vectors, axis, -1) * twist, norm="ortho"), -1, axis)
