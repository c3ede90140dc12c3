"""The keys of the VBF category and of the couplings."""

import pytest

from hh4b_coffea import UserError
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.sanity.couplings import coupling_key_warnings

# κV, κ2V, κλ and the cross-section in fb, of the samples of CMS's HH model.
CMS = [
    (1, 1, 1, 1.726),
    (1, 1, 0, 4.6089),
    (1, 1, 2, 1.4228),
    (1, 0, 1, 27.08),
    (1, 2, 1, 14.2178),
    (1.5, 1, 1, 66.0185),
    (0.5, 1, 1, 10.8237),
]


def config_of(points=(), signals=None, **keys):
    names = ("kappa_v", "kappa_2v", "kappa_lambda", "cross_section")
    vbf = {
        f"vbf{number}": {"files": "x", "production": "VBF"} | dict(zip(names, point, strict=True))
        for number, point in enumerate(points)
    }
    samples = {"data": "x", "signal": {"files": "x", "cross_section": 31.05}}
    return load_config({"samples": samples, "signals": vbf | (signals or {}), "luminosity": 1} | keys)[0]


def test_a_preset_has_its_experiments_choices_once_asked():
    assert config_of(selection={"preset": "atlas"}).selection.vbf is None
    assert config_of(selection={"vbf": "false"}).fit.categories == {}
    atlas = config_of(selection={"preset": "atlas", "vbf": {"pt_min": 35}}).selection.vbf
    assert (atlas.pt_min, atlas.abs_eta_max, atlas.m_jj_min, atlas.pt_hhjj_max) == (35, 4.5, 1000, 65)
    assert config_of(selection={"preset": "cms_run3", "vbf": "true"}).selection.vbf.delta_eta_min == 3.5


@pytest.mark.parametrize(
    ("given", "names"),
    [
        ({}, ["vbf", "ggf"]),
        ({"low": {"m_hh": {"max": 450}}, "high": None}, ["vbf", "low", "high"]),
        ({"tight": {"vbf": {"min": 1}, "m_jj": {"min": 900}}, "rest": None}, ["tight", "rest"]),
    ],
)
def test_the_categories_survive_being_stored(given, names):
    config = config_of(selection={"vbf": True}, fit={"categories": given})
    assert list(config.fit.categories) == names
    assert load_config(config.model_dump(mode="json"))[0].fit == config.fit


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"points": CMS[:5]}, r"Add a sample at \{kappa_lambda: 0, kappa_v: 1, kappa_2v: 0\}"),
        ({"points": [CMS[0], CMS[3]]}, r"depends on κ2V. Add a sample at .*kappa_2v: 2"),
        ({"signals": {"a": {"files": "x", "kappa_2v": 0}}}, "ggF does not depend. Is it production: vbf"),
        ({"signals": {"a": {"files": "x", "kappa_t": 2}, "b": {"files": "x", "kappa_t": 1}}}, "ggF samples a, b"),
        ({"selection": {"vbf": "maybe"}}, "must be true, false, or keys"),
        ({"selection": {"vbf": {"mjj_min": 1}}}, 'did you mean "m_jj_min"'),
        ({"selection": {"vbf": True}, "transport": {"reweight": False}}, "needs transport.reweight"),
        ({"selection": {"vbf": True}, "network": {"architecture": "paper"}}, "no VBF jets"),
    ],
)
def test_a_mistake_is_named(keys, cause):
    with pytest.raises(UserError, match=cause):
        config_of(**keys)


@pytest.mark.parametrize("points", [CMS, CMS[:6], CMS[:1], [CMS[0], *CMS[3:5]]])
def test_sound_samples_get_no_warning(points):
    assert list(coupling_key_warnings(config_of(points))) == []


def test_a_sample_with_a_wrong_sign_shows_in_its_cross_section():
    (warning,) = coupling_key_warnings(config_of([*CMS, (-2.12, 3.87, -5.96, 680)]))
    assert warning.startswith("vbf7 has a cross_section of 680 fb")
    assert list(coupling_key_warnings(config_of([*CMS, (2.12, 3.87, -5.96, 680)]))) == []


@pytest.mark.parametrize(("factor", "is_named"), [(1, False), (1.5, True)])
def test_four_gluon_fusion_samples_must_lie_on_a_parabola(factor, is_named):
    given = {0: 69.725 * factor, 1: 31.047, 2.45: 13.124, 5: 91.172}
    signals = {f"kl{n}": {"files": "x", "kappa_lambda": k, "cross_section": given[k]} for n, k in enumerate(given)}
    assert ("do not follow ggF's polynomial" in " ".join(coupling_key_warnings(config_of(signals=signals)))) == is_named
