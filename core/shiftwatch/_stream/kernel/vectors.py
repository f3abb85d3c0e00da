"""Vector arithmetic in place, for steps that cannot allocate."""

import math

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.kernel.compiler import step


@step
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for point in range(len(first)):
        total += first[point] * second[point]
    return total


@step
def normalise(vector: Floats) -> float:
    length = math.sqrt(dot(vector, vector))
    for point in range(len(vector)):
        vector[point] /= length
    return length


@step
def remove(vector: Floats, unit: Floats) -> None:
    along = dot(vector, unit)
    for point in range(len(vector)):
        vector[point] -= along * unit[point]


@step
def copy(source: Floats, target: Floats) -> None:
    for point in range(len(source)):
        target[point] = source[point]


@step
def accumulate(vector: Floats) -> None:
    for point in range(1, len(vector)):
        vector[point] += vector[point - 1]
