"""Numbers with their errors."""

from typing import NamedTuple

from hh4b_coffea.arrays import FloatArray


class Measured(NamedTuple):
    value: FloatArray
    error: FloatArray
