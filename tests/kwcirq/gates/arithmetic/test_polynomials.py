import numpy as np
from circuits import run_bits, signed

from kwcirq import gates

# With so many fraction bits, no partial product is truncated.
EXACT = {"argument_bits": 2, "value_bits": 9, "fraction_bits": 5}
PIECES = [[0.5, -1.5, 2], [-3, 0, 0.5], [1, 1, -1]]


def test_horner():
    for z in range(4):
        same, *_, value = run_bits(gates.Horner(PIECES[0], **EXACT), z, 0, 0, 0)
        assert same == z
        assert signed(value, 9) / 32 == np.polyval(PIECES[0][::-1], z / 4)


def test_the_label_chooses_the_piece():
    gate = gates.PiecewiseHorner(PIECES, **EXACT)
    for label, piece in enumerate([*PIECES, [0]]):
        for z in range(4):
            results = run_bits(gate, label, z, 0, 0, 0)
            assert results == gate.apply(label, z, 0, 0, 0)
            assert signed(results[-1], 9) / 32 == np.polyval(piece[::-1], z / 4)


def test_many_pieces():
    pieces = [[(5 * i * i + 3) % 7] for i in range(8)]
    gate = gates.PiecewiseHorner(pieces, argument_bits=1, value_bits=4, fraction_bits=0)
    for label, (constant,) in enumerate(pieces):
        assert run_bits(gate, label, 1, 0) == (label, 1, constant)
