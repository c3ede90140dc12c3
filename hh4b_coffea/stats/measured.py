"""Numbers with their errors."""

from typing import NamedTuple

from hh4b_coffea.arrays import FloatArray


class Measured(NamedTuple):
    """Some numbers, and the standard deviation of each, in an array of the same shape."""

    value: FloatArray
    error: FloatArray
