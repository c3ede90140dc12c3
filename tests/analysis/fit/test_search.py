"""From scored samples to channels, bins, files and the summary."""

import json
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from hh4b_coffea.analysis.absorption.absorbed import Absorbed
from hh4b_coffea.analysis.fit.bins.edges import equal_signal_cuts, score_cuts
from hh4b_coffea.analysis.fit.bins.spectrum import Spectrum
from hh4b_coffea.analysis.fit.builder import ModelBuilder
from hh4b_coffea.analysis.fit.couplings.bases import Basis, Morphing
from hh4b_coffea.analysis.fit.couplings.doubts import scan_doubts
from hh4b_coffea.analysis.fit.couplings.left_out import leave_each_out
from hh4b_coffea.analysis.fit.search import search
from hh4b_coffea.analysis.fit.simulated.net_signal import NetSignal
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.uncertainties.bias import Bias
from hh4b_coffea.analysis.uncertainties.templates import Template, TemplateVariation
from hh4b_coffea.config.couplings import STANDARD_MODEL
from hh4b_coffea.config.fit import Fit
from hh4b_coffea.config.schema import Config
from hh4b_coffea.errors import UserError
from hh4b_coffea.outputs.cards.process_names import hh_process
from hh4b_coffea.outputs.cards.writing import write_fits
from hh4b_coffea.outputs.fit_summary import fit_summary, fit_warnings
from hh4b_coffea.plots.couplings import coupling_plots
from hh4b_coffea.plots.fits import fit_plots
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.plots.labels import Heading
from hh4b_coffea.plots.style import render
from hh4b_coffea.stats.best_fit import best_fit
from hh4b_coffea.stats.limits import limits, sensitivity, signal_noise
from hh4b_coffea.stats.processes import Effect, Process
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import SERIAL
from tests.support.fit_cards import assert_card_matches, card_rows
from tests.support.fit_cases import in_pyhf, scored

SVB = Variable("svb", "SvB score", np.linspace(0, 1, 21))
COUPLINGS = {"signal": 1.0, "kl0": 0.0, "kl2p45": 2.45, "kl5": 5.0}


@dataclass
class Tilted:
    """Templates whose one uncertainty grows with the score."""

    three_tag: object
    weights: dict
    tilt: float = 0.06
    recommended: str = "fvt"
    absorbed: dict = field(default_factory=dict)

    def extrapolated(self, method, bins):
        weight = self.weights[method]
        nominal = bins.sums(weight)
        trend = bins.sums(weight * self.three_tag.values["svb"] ** 150) / nominal
        variations = {"extrapolation_slope": TemplateVariation("extrapolation", 0.02, self.tilt * trend)}
        return Template(nominal, bins.sums(weight**2), variations)

    def bias_study(self, variable):
        untested = Bias(np.ones(1), np.ones(1), np.zeros(1), chi2=0.0, ndf=0, disagreement=0.0)
        return SimpleNamespace(biases=dict.fromkeys(self.weights, untested))

    def forget(self, variable):
        """Nothing is kept."""


def density(kappa_lambda, m_hh):
    """A box and a triangle that interfere, and cancel at a mass that grows with κλ."""
    return (1 - kappa_lambda * 0.45 * (500 / np.maximum(m_hh, 250)) ** 2) ** 2 + 0.01 * kappa_lambda**2


def signal_at(kappa_lambda, seed, years=2, size=20_000):
    base = scored(size, 3, 50, seed, years)
    sample = replace(base, weight=base.weight * density(kappa_lambda, base.values["m_hh"]))
    sides = [replace(sample, weight=sample.weight * (1 + k * sample.values["svb"] ** 8)) for k in (0.1, -0.07)]
    return replace(sample, varied={"btag": tuple(sides)})


def sample_of_ggf(name, kappa_lambda, process):
    signal = NetSignal(process, process.nominal, 0 * process.nominal, 0 * process.nominal)
    return Basis(name, {**STANDARD_MODEL, "kappa_lambda": kappa_lambda}, signal)


def world(seed=0, years=(2017, 2018), signals=(), size=60_000, total=9000, tilt=0.06, **keys):
    count = max(len(years), 1)
    three_tag = scored(size, 0, total, [seed, 0], count, spread=0.5)
    samples = {
        "three_tag": three_tag,
        "ttbar": scored(size // 10, 0.2, total / 20, [seed, 1], count),
        "four_tag": scored(round(1.05 * total), 0.01, round(1.05 * total), [seed, 2], count),
    }
    samples |= {name: signal_at(COUPLINGS[name], [seed, 3 + k], count) for k, name in enumerate(["signal", *signals])}
    given = {name: {"files": "x", "kappa_lambda": COUPLINGS[name]} for name in ["signal", *signals]}
    source = {"samples": {"data": "x", "ttbar": "x", "signal": given.pop("signal")}, "signals": given}
    config = Config.model_validate(source | {"years": dict.fromkeys(years), "methods": ["fvt", "ot_knn"]} | keys)
    other = three_tag.weight * np.random.default_rng(seed).exponential(1, size)
    templates = Tilted(three_tag, {"fvt": three_tag.weight, "ot_knn": other}, tilt)
    nothing = Absorbed(three_tag.take(slice(0)), three_tag.take(slice(0)))
    templates.absorbed = {name: dict.fromkeys(config.methods, nothing) for name in ("ttbar", *COUPLINGS)}
    return SimpleNamespace(samples=samples, histogrammed=samples, config=config, templates=templates)


def searched(study, stages=None):
    stages = stages or Stages.unstored()
    study.search = search(study.samples, study.templates, SVB, study.config, stages, SERIAL)
    return study


def binned(study):
    return ModelBuilder(study.samples, study.templates, SVB, study.config)


SYSTEMATICS = {
    "lumi": {"rate": {2017: 1.023, 2018: [0.97, 1.02]}, "correlated": False},
    "btag": {"weight": {"up": "up", "down": "down"}},
    "r": {"rate": 1.1, "samples": ["ttbar"]},
}


@pytest.fixture(scope="module")
def whole():
    return searched(world(signals=["kl0", "kl2p45", "kl5"], systematics=SYSTEMATICS, blind=False))


@pytest.mark.slow
def test_cards_and_workspaces_agree_and_fit_bin_is_their_order(whole, tmp_path):
    write_fits(tmp_path, whole.search, SERIAL)
    for folder in ("signals/kl5", "ot_knn"):
        space = assert_card_matches(tmp_path / "fit" / folder)
    counts = np.bincount(whole.search.bin_of(whole.samples["four_tag"]))
    assert space.data(space.model(), include_auxdata=False) == counts.tolist()
    rows = {row[0]: row[1:] for row in card_rows(tmp_path / "fit" / "fvt")}
    assert rows["lumi_2017"] == ["lnN", "1.023", "-", "1.023", "-", "-", "-"]
    assert rows["lumi_2018"] == ["lnN", "-", "-", "-", "0.97/1.02", "-", "0.97/1.02"]
    assert rows["ttbar_normalisation"] == ["lnN", "-", "-", "1.2", "-", "-", "1.2"]
    assert rows["btag"] == ["shapeN", "1", "-", "-", "1", "-", "-"]
    assert "r" not in rows
    scan = card_rows(tmp_path / "fit" / "kappa_lambda")
    signals = {name for name, number in zip(scan[7][1:], scan[8][1:], strict=True) if int(number) <= 0}
    assert signals == {f"ggHH_kl_{value}_kt_1_hbbhbb" for value in ("0", "1", "2p45", "5")}
    assert hh_process("ggf", {"kappa_lambda": -10.0, "kappa_t": 1}) == "ggHH_kl_m10_kt_1_hbbhbb"


def absorbing(study, name, three_tag=0.5, learnt=0.05):
    """Three-tag events that look less like the signal, so that the low bins lose more than they have."""
    signal = study.samples[name]
    softer = replace(signal, weight=signal.weight * three_tag).with_values(svb=signal.values["svb"] ** 12)
    sides = [replace(softer, weight=softer.weight * factor) for factor in (0.9, 1.07)]
    shadow = replace(signal.take(slice(None)), weight=signal.weight * learnt)
    absorbed = Absorbed(replace(softer, varied={"btag": tuple(sides)}), shadow)
    study.templates.absorbed[name] = dict.fromkeys(study.config.methods, absorbed)
    return absorbed


@pytest.mark.slow
def test_the_fit_pyhf_and_the_card_all_measure_the_true_strength(tmp_path):
    study = world(size=6000, total=900, signals=["kl0", "kl5"], systematics=SYSTEMATICS, fit={"bins": 6})
    absorbed = {name: absorbing(study, name, three_tag=0.8) for name in ("signal", "kl0", "kl5")}["signal"]
    fitted = searched(study).search.methods["fvt"]
    model, sums = fitted.model, fitted.layout.sums
    four_tag, taken = sums(study.samples["signal"]), sums(absorbed.three_tag) + sums(absorbed.learnt)
    assert (four_tag - taken).min() < 0
    seen = model.with_data(model.background + 0.7 * (four_tag - taken))
    assert best_fit(seen).mu == pytest.approx(0.7, rel=1e-3)
    pdf, data = in_pyhf(seen)
    assert pyhf.infer.mle.fit(data, pdf)[pdf.config.poi_index] == pytest.approx(0.7, rel=0.01)
    assert pyhf.infer.hypotest(limits(seen).observed, data, pdf) == pytest.approx(0.05, abs=1e-3)

    uncorrected = model.with_signal(replace(model.signal, nominal=four_tag))
    found = best_fit(uncorrected.with_data(model.background + 0.02 * (four_tag - taken))).mu / 0.02
    assert fit_summary(study).to_json()["signal_leak"]["fvt"] == pytest.approx(1 - found, abs=0.01)
    assert found < 0.8
    write_fits(tmp_path, study.search, SERIAL)
    assert_card_matches(tmp_path / "fit" / "fvt")
    scan = card_rows(tmp_path / "fit" / "kappa_lambda")
    assert "ggHH_kl_5_kt_1_deficit_hbbhbb" in scan[7]
    assert scan.index(["nuisance", "edit", "freeze", "deficit_sign"]) > max(
        k for k, row in enumerate(scan) if row[0] == "deficit_sign"
    )
    by_coupling = dict(
        zip(
            study.search.couplings.scans["kappa_lambda"].values,
            study.search.couplings.scans["kappa_lambda"].limits,
            strict=True,
        )
    )
    assert by_coupling[1.0].expected == pytest.approx(fitted.result.limits.expected, rel=0.003)


def test_a_systematic_moves_what_is_absorbed_too():
    study = world(size=6000, systematics=SYSTEMATICS)
    absorbed = absorbing(study, "signal", learnt=0)
    builder = binned(study)
    net, sums = builder.signal("fvt").net, builder.layout.sums
    clear = np.abs(net.nominal) > 0.2 * sums(absorbed.three_tag)  # No factor can change a bin's sign.
    for side in (0, 1):
        expected = sums(study.samples["signal"].varied["btag"][side]) - sums(absorbed.three_tag.varied["btag"][side])
        np.testing.assert_allclose((net.nominal * net.effects["btag"][side])[clear], expected[clear])


@pytest.mark.parametrize("name", ["signal", "ttbar"])
def test_a_constant_weight_moves_all_that_a_rate_does(name, monkeypatch):
    kinds = {"flat": {"weight": {"up": "up", "down": "down"}}, "norm": {"rate": [0.8, 1.1]}}
    study = world(size=6000, systematics={key: one | {"samples": [name]} for key, one in kinds.items()})

    def varied(sample):
        return replace(sample, varied={"flat": tuple(replace(sample, weight=sample.weight * k) for k in (1.1, 0.8))})

    absorbed = absorbing(study, name, three_tag=0.3, learnt=0.2)
    study.samples[name] = varied(study.samples[name])
    study.templates.absorbed[name]["fvt"] = replace(absorbed, three_tag=varied(absorbed.three_tag))
    with_a_pure_rate = binned(study).model("fvt")
    monkeypatch.setattr("hh4b_coffea.analysis.fit.simulated.systematics._UNSEEN_SHAPE", 0)
    model = binned(study).model("fvt")
    for _, bins in with_a_pure_rate.spans():
        assert all("norm" in part.within(bins).rates for part in with_a_pure_rate.processes if "norm" in part.effects)
    assert limits(with_a_pure_rate).median == pytest.approx(limits(model).median, rel=0.003)
    moved = model.signal if name == "signal" else model.backgrounds["multijet"]
    clear = moved.nominal**2 > moved.variance
    np.testing.assert_allclose(np.array(moved.effects["flat"])[:, clear], np.array(moved.effects["norm"])[:, clear])
    assert "norm" in moved.moved_by()


def test_a_deficit_that_changes_nothing_is_left_out_of_the_card(tmp_path):
    study = world(size=6000)
    absorbing(study, "signal", three_tag=0.05)
    fitted = searched(study).search.methods["fvt"]
    assert fitted.signal.net.nominal.min() < 0 == fitted.model.signal.nominal.min()
    assert best_fit(fitted.model.with_data(fitted.model.background + fitted.signal.net.nominal)).mu == pytest.approx(
        1, abs=0.003
    )


def test_a_strong_signals_own_events_do_not_count_twice():
    """A model of known form: the sideband raises every three-tag weight by 1% for each unit of μ."""
    study, strength = world(size=20_000, methods=["fvt"], fit={"edges": [0, 0.01, 0.1, 0.5, 0.8, 1]}), 8.0
    background, own = study.samples["three_tag"], absorbing(study, "signal", learnt=0).three_tag
    rise = 1 + 0.01 * strength * background.values["svb"]
    weight = np.concatenate([background.weight * rise, own.weight * strength])
    values = {name: np.concatenate([background.values[name], own.values[name]]) for name in background.values}
    data = replace(
        scored(len(weight), 0, 1, 0), weight=weight, values=values, year=np.append(background.year, own.year)
    )
    study.samples["three_tag"], study.templates.three_tag, study.templates.weights = data, data, {"fvt": weight}
    learnt = replace(data, weight=weight * 0.01 * values["svb"] / (1 + 0.01 * strength * values["svb"]))
    study.templates.absorbed["signal"]["fvt"] = Absorbed(own, learnt)
    builder = binned(study)
    counts = (
        sum(map(builder.layout.sums, (background, study.samples["ttbar"]))) + strength * builder.signal("fvt").four_tag
    )
    excess = best_fit(builder.model("fvt").with_data(counts)).mu - strength
    assert excess > 0.02 * strength
    assert best_fit(builder.model("fvt", observed=counts)).mu == pytest.approx(strength, abs=0.05 * excess)


@pytest.mark.slow
def test_the_scan_predicts_an_independent_sample(whole):
    scan = json.loads(json.dumps(fit_summary(whole).to_json(), allow_nan=False))["kappa_lambda"]
    median = dict(zip(scan["values"], np.array(scan["expected"])[:, 2], strict=True))
    for value in (-5, 3.5, 12):
        direct = ModelBuilder(whole.samples | {"kl0": signal_at(value, 99)}, whole.templates, SVB, whole.config)
        assert limits(direct.model("fvt", "kl0")).expected[2] == pytest.approx(median[value], rel=0.08)
    ((low, high),) = scan["allowed"]["expected"]
    assert all((low < value < high) == (limit > 1) for value, limit in median.items())
    assert scan["likelihood"]["expected"]["best"] == pytest.approx(1, abs=0.02)
    assert any(low < 1 < high for low, high in scan["likelihood"]["expected"]["intervals"]["68"])
    assert set(scan["leave_one_out"]) == set(COUPLINGS)
    for one in scan["leave_one_out"].values():
        assert one["predicted"] == pytest.approx(one["own"], rel=0.1)
        assert one["p"] > 0.01


@pytest.mark.slow
def test_the_signals_noise_is_the_scatter_of_its_limit():
    model, rng = binned(world(size=20_000)).model("fvt"), np.random.default_rng(0)
    signal = model.signal.nominal
    thrown = [replace(model.signal, nominal=rng.normal(signal, 0.1 * signal)) for _ in range(100)]
    found = np.array([sensitivity(model.with_signal(one)) for one in thrown])
    assert found.std() / found.mean() == pytest.approx(signal_noise(model, (0.1 * signal) ** 2), rel=0.2)


@pytest.mark.slow
def test_a_wrong_cross_section_shows_in_the_scan():
    study = world(years=(), signals=["kl0", "kl2p45", "kl5"], size=6000, total=900)
    study.samples["kl2p45"] = replace(study.samples["kl2p45"], weight=0.2 * study.samples["kl2p45"].weight)
    said = " ".join(fit_warnings(searched(study)))
    assert "Check their cross-sections" in said
    scan = study.search.couplings.scans["kappa_lambda"]
    assert 0 < max(one.share for one in scan.negative) < 0.01
    assert "morph to negative bins" not in said
    larger = replace(scan, negative=[replace(scan.negative[0], share=0.02)])
    assert "they were 2% of the signal" in next(scan_doubts(larger))


@pytest.mark.slow
def test_a_networks_noise_in_a_crowded_bin_is_no_mismatch_of_the_samples():
    study = world(years=(), signals=["kl0", "kl2p45", "kl5"], size=6000, total=900)
    before = searched(study).search.couplings.scans["kappa_lambda"].left_out
    data, absorbed = study.samples["three_tag"], study.templates.absorbed["kl0"]["fvt"]
    noise = replace(data, weight=data.weight * 0.01 * (data.values["svb"] < np.quantile(data.values["svb"], 0.2)))
    study.templates.absorbed["kl0"] = dict.fromkeys(study.config.methods, replace(absorbed, learnt=noise))
    after = searched(study).search.couplings.scans["kappa_lambda"].left_out
    assert study.search.signals["kl0"].signal.learnt[0] > 5 * study.search.signals["kl0"].signal.four_tag[0]
    assert after["kl0"].p == pytest.approx(before["kl0"].p)


@pytest.mark.slow
def test_a_left_out_samples_pull_is_a_unit_gaussian():
    model, rng = binned(world(years=(), size=6000, total=900)).model("fvt"), np.random.default_rng(0)
    signal, error = model.signal.nominal, 0.05 * model.signal.nominal

    def left_out():
        drawn = {name: rng.normal(signal, error) for name in COUPLINGS}
        bases = [sample_of_ggf(name, COUPLINGS[name], Process(one, error**2)) for name, one in drawn.items()]
        return leave_each_out(model, Morphing("ggf", tuple(bases)))["kl5"]

    pulls = [left_out().pull for _ in range(60)]
    assert np.mean(pulls) == pytest.approx(0, abs=0.35)
    assert np.std(pulls) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
def test_a_scan_from_small_samples_is_warned_of():
    study = world(years=(), signals=["kl0", "kl2p45"], size=6000, total=900)
    study.samples |= {name: signal_at(COUPLINGS[name], k, 1, 300) for k, name in enumerate(["signal", "kl0", "kl2p45"])}
    assert any("the morphed signal has under ten effective events" in line for line in fit_warnings(searched(study)))


def inputs_of_figures(study, config):
    summary = fit_summary(study).to_json() | {"config": config, "recommended": "fvt"}
    return FigureInputs(summary | {"variables": {"svb": {"label": "SvB"}}}, {}, {})


@pytest.mark.slow
def test_signals_of_one_label_keep_a_row_each(whole):
    config = whole.config.model_dump()
    for signal in config["signals"].values():
        signal["label"] = "HH"
    inputs = inputs_of_figures(whole, config)
    plots = {plot.name: plot for plot in fit_plots(inputs)}
    rows = plots["limits_by_signal"].content["results"]
    assert [row.title for row in rows].count("HH") == len(config["signals"]) > 1
    assert [row.limits for row in rows] == list(inputs.summary.limits_by_signal.values())


@pytest.mark.slow
def test_the_figures_draw(whole):
    inputs = inputs_of_figures(whole, whole.config.model_dump())
    plots = {plot.name: plot for plot in [*fit_plots(inputs), *coupling_plots(inputs)]}
    assert {"limits", "prefit_fvt", "prefit_fvt_2018", "postfit_ot_knn", "pulls_fvt"} <= set(plots)
    for name in ("limits_by_signal", "kappa_lambda_limits", "kappa_lambda_likelihood", "ranking", "postfit_fvt"):
        assert len(render(Heading(), plots[name]).png) > 10_000
    fitted, shown = whole.search.methods["fvt"], plots["postfit_fvt_2018"]
    best, (_, bins) = fitted.result.best_fit, list(fitted.model.spans())[-1]
    np.testing.assert_allclose(shown.content["model"].values, (sum(best.backgrounds.values()) + best.signal)[bins])
    np.testing.assert_array_equal(shown.content["data"].values, fitted.model.data[bins])
    assert shown.year == "2018"


@pytest.mark.slow
def test_a_new_signal_redoes_only_its_own_fit(tmp_path):
    searched(world(size=6000), Stages(tmp_path, Reporter(quiet=True)))
    again = Stages(tmp_path, Reporter(quiet=True))
    study = searched(world(size=6000, signals=["kl5"]), again)
    assert again.computed == ["fit/kl5"]
    assert fit_summary(study) == fit_summary(searched(world(size=6000, signals=["kl5"])))


def test_a_signal_with_its_own_svb_has_its_own_bins():
    study = world(size=6000, signals=["kl5"], fit={"edges": [0, 0.3, 1]})
    own = {"kl5": study.config.signals["kl5"].model_copy(update={"own_svb": True})}
    study.config = study.config.model_copy(update={"signals": own})
    study.samples["kl5"] = scored(5000, -3, 20, 7, years=2)
    shared = limits(binned(study).model("fvt", "kl5")).expected[2]
    study.samples = {name: one.with_values(svb_kl5=1 - one.values["svb"]) for name, one in study.samples.items()}
    nothing = study.samples["three_tag"].take(slice(0))
    study.templates.absorbed = {
        name: {"fvt": Absorbed(nothing, nothing), "ot_knn": Absorbed(nothing, nothing)} for name in study.samples
    }
    found = fit_summary(searched(study)).to_json()["signals"]["kl5"]
    assert found["variable"] == "svb_kl5"
    assert len(found["edges"]) > 3
    assert found["expected"][2] < shared / 5


@pytest.mark.slow
def test_categories_take_the_first_match_and_any_name(tmp_path):
    categories = {"lów $mass/": {"m_hh": {"max": 450}}, "l w mass ": {"m_hh": {"min": 400, "max": 700}}}
    fit = {"categories": categories, "edges": {"lów $mass/": [0, 0.01, 0.2, 1]}}
    study = searched(world(years=("b 2", "A"), size=20_000, fit=fit))
    write_fits(tmp_path, study.search, SERIAL)
    assert_card_matches(tmp_path / "fit" / "fvt")
    summary, three_tag = fit_summary(study).to_json(), study.samples["three_tag"]
    channels, mass = {one["title"]: one for one in summary["fit"]["fvt"]["channels"].values()}, three_tag.values["m_hh"]
    assert channels["A, lów $mass/"]["edges"] == [0, 0.01, 0.2, 1]
    middle = three_tag.weight[(three_tag.year == 0) & (mass >= 450) & (mass < 700)].sum()
    assert sum(channels["b 2, l w mass "]["backgrounds"]["multijet"]) == pytest.approx(middle)
    assert summary["uncategorised"]["three_tag"] == (mass >= 700).sum() > 0
    assert "four_tag" not in summary["uncategorised"]
    assert any("in none of fit.categories" in line for line in fit_warnings(study))
    assert Config.model_validate(study.config.model_dump(mode="json")).fit == study.config.fit


def test_a_cut_on_a_branch_has_it_read():
    config = world(size=100, fit={"categories": {"a": {"MET_pt": {"max": 50}, "m_hh": {"min": 1}}, "b": None}}).config
    assert config.extra_branches == {"MET_pt": "MET_pt"}


@pytest.mark.parametrize(
    ("fit", "words"),
    [
        ({"edges": [0, 0.5, 2, 3]}, r"fit.edges: fvt predicts no background in the bin of svb from 2 to 3 of 2017"),
        ({"categories": {"far": {"m_hh": {"min": 1e5}}}}, "fit.categories.far: the channel 2017, far has no back"),
        ({"edges": [0, 0.5, 0.5]}, "must rise"),
        ({"edges": {"low": [0, 1]}}, "not one of fit.categories"),
        ({"categories": {"all": {}, "low": {"m_hh": {"max": 1}}}}, "must come last"),
        ({"categories": {"low": {"m_hh": {"min": 2, "max": 1}}}}, "min must be below max"),
    ],
)
def test_bins_that_cannot_be_fitted_are_refused(fit, words):
    with pytest.raises((UserError, ValidationError), match=words):
        binned(world(size=2000, fit=fit))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"total": 2}, "under five expected events"),
        ({"size": 3000, "fit": {"edges": [0, 0.1, 0.5, 0.9, 1]}}, "multijet template has only"),
        ({"tilt": 3.0}, "one nuisance parameter, extrapolation_slope, sets the limit"),
    ],
)
def test_doubtful_fits_are_warned_of(whole, keys, words):
    assert any(words in line for line in fit_warnings(searched(world(**keys))))
    assert not any(words in line for line in fit_warnings(whole))


@pytest.mark.slow
def test_a_signal_of_a_few_events_or_none_is_warned_of(tmp_path):
    study = world(size=6000, signals=["kl0", "kl5"])
    study.samples |= {"kl0": signal_at(0, 1, size=6), "kl5": study.samples["kl5"].take(slice(0))}
    summary, said = fit_summary(searched(study)).to_json(), " ".join(fit_warnings(study))
    write_fits(tmp_path, study.search, SERIAL)
    assert_card_matches(tmp_path / "fit" / "signals" / "kl0")
    assert summary["signals"]["kl0"]["expected"][4] > 0
    assert "kl0: the signal template has only" in said
    assert summary["signals"]["kl5"]["expected"] is None
    assert "kl5: there is no limit" in said


@pytest.mark.slow
def test_the_bins_are_stable_and_lose_little():
    models = [binned(world(seed, methods=["fvt"])).model("fvt") for seed in range(30)]
    medians = np.array([limits(model).expected[2] for model in models])
    assert medians.std(ddof=1) / medians.mean() < 0.04
    assert all(5 <= model.background[-1] <= 25 for model in models)
    by_hand = 1 / (1 + np.exp(4.5 - 3 * np.array([-9, 0.5, 1, 1.3, 1.6, 1.9, 2.1, 2.3, 2.5, 2.7, 2.9, 9])))
    fine = [limits(binned(world(seed, fit={"edges": by_hand.tolist()})).model("fvt")).expected[2] for seed in range(12)]
    assert medians[:12].mean() < 1.02 * np.mean(fine)


@pytest.mark.slow
@given(st.integers(0, 2**32 - 1), st.integers(1, 30), st.sampled_from([score_cuts, equal_signal_cuts]))
def test_bins_are_never_thin_and_depend_only_on_ranks(seed, bins, choose):
    rng = np.random.default_rng(seed)
    values, weights = rng.beta(1, 5, 2000).round(3), rng.exponential(rng.choice([0.002, 0.2, 5]), (2, 2000))
    signal = rng.beta(rng.choice([1, 5, 90]), 1, 300).round(2), rng.choice([1.0, 1.0, 1.0, -1.0], 300)

    def cuts(stretch):
        backgrounds = [Spectrum(stretch(values), weight) for weight in weights]
        return choose(Spectrum(stretch(signal[0]), signal[1]), backgrounds, Fit(bins=bins, min_effective_events=20))

    found = cuts(lambda x: x)
    assert len(found) < bins
    np.testing.assert_array_equal(cuts(np.exp), np.exp(found))
    for weight in weights if len(found) else ():
        content, sumw2 = (np.bincount(np.searchsorted(found, values, "right"), weight**power) for power in (1, 2))
        assert content.min() >= 5
        assert (content**2 / sumw2).min() >= 20


def test_a_bin_that_morphs_to_nothing_keeps_a_modest_variation():
    def basis(kappa_lambda, shift):
        nominal = np.array([(kappa_lambda - 4) ** 2 + 1e-3, 100.0])
        effect = Effect(np.array([1 + shift, 1.1]), np.array([1 - shift, 0.9]))
        return sample_of_ggf("", kappa_lambda, Process(nominal, np.array([0.04, 0.01]), {"jes": effect}))

    mode = Morphing("ggf", (basis(0, 0.01), basis(1, 0.0), basis(2, 0.0)))
    morphed = mode.signal({**STANDARD_MODEL, "kappa_lambda": 4}).net
    assert morphed.nominal == pytest.approx([1e-3, 100])
    # The first sample counts three times, so the change is 3 × 0.16 events, and the error √(9 + 64 + 36) × 0.2.
    assert morphed.effects["jes"].up == pytest.approx([1 + 0.48 / (0.2 * np.sqrt(109)), 1.1], rel=1e-4)
