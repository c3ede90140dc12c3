"""What a config says of its signals is held against their events."""

import numpy as np
import pytest

from hh4b_coffea.toy import demo, higgs, write_simulation
from tests.support.ntuples import BTAG, selected, shared


def warnings_of(pair, signals, **keys):
    own = {name: {"input": BTAG, "cross_section": 1} | signal for name, signal in signals.items()}
    return " ".join(selected(pair, signals=own, luminosity=1, **keys).warnings)


@pytest.mark.parametrize(("mass", "is_wrong"), [(450, False), (0.45, True), (350, True), (600, True)])
def test_a_mass_that_the_events_do_not_have(mass, is_wrong, pair, tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "RESONANCE_EVENTS", 1500)
    demo._resonance(450, 2018, tmp_path / "x.root", np.random.default_rng(0))
    told = warnings_of(pair, {"x": {"files": tmp_path / "x.root", "mass": mass}})
    assert (f"x has a mass of {mass} GeV" in told) == is_wrong


def test_a_wide_resonance_on_a_falling_spectrum_has_its_mass(pair, tmp_path):
    rng = np.random.default_rng(0)
    spectrum = higgs.MASSES**-3 / ((higgs.MASSES**2 - 700**2) ** 2 + (700 * 210) ** 2)
    wide = higgs.with_spectrum(1500, spectrum, 100, rng)
    write_simulation(tmp_path / "x.root", wide, 2018, rng)
    assert "mass of" not in warnings_of(pair, {"x": {"files": tmp_path / "x.root", "mass": 700}})


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper", "cms_yh"])
def test_showered_resonances_have_their_masses(preset, pair):
    signals = {}
    for file in sorted(shared("resonances").glob("x*_2017.root")):
        masses = [int(part[1:]) for part in file.stem.split("_")[:-1]]
        if len(masses) == 1 or preset == "cms_yh":
            signals[file.stem] = {"files": file} | dict(zip(("mass", "second_mass"), masses, strict=False))
    assert "mass of" not in warnings_of(pair, signals, selection={"preset": preset})


def test_two_signals_with_one_coupling(pair, files):
    signals = {name: {"files": files[file], "kappa_lambda": 5} for name, file in [("a", "signal"), ("b", "truth")]}
    told = selected(pair | {"signal": files["signal"]}, signals=signals).warnings
    assert "a and b have the same kappa_lambda and other couplings (κλ = 5)" in " ".join(told)
