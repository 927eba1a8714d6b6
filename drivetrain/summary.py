"""The figures of a signal in each second."""

import numpy as np

from drivetrain.arrays import Floats, Integers, kernel


@kernel
def summarise(rows: Floats, ends: Integers) -> Floats:
    """[piece, row] gives count, minimum, maximum, sum and sum of squares of the samples that are not missing."""
    figures = np.empty((len(ends), len(rows), 5))
    for row in range(len(rows)):
        begin = 0
        for piece, end in enumerate(ends):
            count, lowest, highest, total, squares = 0.0, np.inf, -np.inf, 0.0, 0.0
            for value in rows[row, begin:end]:
                if not np.isnan(value):
                    count += 1
                    lowest, highest = min(lowest, value), max(highest, value)
                    total += value
                    squares += value * value
            out = figures[piece, row]
            out[0], out[1], out[2], out[3], out[4] = count, lowest, highest, total, squares
            begin = end
    return figures
