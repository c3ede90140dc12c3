"""Toy generators, for the demo and the tests. They are no simulation of QCD, but their 4b/3b ratios are known.

There are three toys. ``partons`` has four jets near the SR, and ``boosted`` two large jets. The *collision toy* is all
the rest. Start with its records in ``events``. Its processes are in ``collisions`` (multijet events, and the data),
``tops``, ``higgs`` and ``dibosons``; they share the decays and the detector in ``jets``; and ``nanoaod`` writes their
files. ``forward`` adds forward jets and VBF. ``demo`` lists the files that ``hh4b demo`` writes, and ``examples`` those
that ``--inputs-only`` adds.

The files follow from fixed seeds, and the manual quotes their results. So the order of the random draws must stay.
"""

from hh4b_coffea.toy.collisions import data, four_tag_data, four_tag_ratio, multijet
from hh4b_coffea.toy.dibosons import zz_and_zh
from hh4b_coffea.toy.events import HH, MULTIJET, TTBAR, YEARS, ZH, ZZ, ToyEvents, ToySimulation
from hh4b_coffea.toy.higgs import hh_cross_section, higgs_pairs, resonance
from hh4b_coffea.toy.nanoaod import write_data, write_simulation
from hh4b_coffea.toy.partons import density_ratio, generate, write_ntuple
from hh4b_coffea.toy.tops import simulated_ttbar, ttbar

__all__ = [
    "HH",
    "MULTIJET",
    "TTBAR",
    "YEARS",
    "ZH",
    "ZZ",
    "ToyEvents",
    "ToySimulation",
    "data",
    "density_ratio",
    "four_tag_data",
    "four_tag_ratio",
    "generate",
    "hh_cross_section",
    "higgs_pairs",
    "multijet",
    "resonance",
    "simulated_ttbar",
    "ttbar",
    "write_data",
    "write_ntuple",
    "write_simulation",
    "zz_and_zh",
]
