"""Toy events, as the library takes them."""

import numpy as np

from hh4b_coffea import toy
from hh4b_coffea.background.events import Events


def multijet(size, tags, year, seed):
    made = toy.multijet(size, tags, year, np.random.default_rng(seed))
    return Events(made.jets.astype(float), np.ones(size), made.others, np.full(size, year - 2017))
