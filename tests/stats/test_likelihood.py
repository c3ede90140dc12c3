"""Our likelihood and what we infer from it, against pyhf, cabinetry, formulae and toys."""

from dataclasses import replace

import numpy as np
import pyhf
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import hh4b_coffea.stats.ranking
from hh4b_coffea.analysis.fit.assembly import build_model
from hh4b_coffea.analysis.fit.doubts import hides_in_the_normalisation
from hh4b_coffea.analysis.uncertainties.templates import Template
from hh4b_coffea.stats.best_fit import best_fit, expected_significance
from hh4b_coffea.stats.likelihood import expansion
from hh4b_coffea.stats.likelihood.binned import Likelihood
from hh4b_coffea.stats.likelihood.interpolation import Interpolation
from hh4b_coffea.stats.limits import limits, sensitivity
from hh4b_coffea.stats.model import Channel
from hh4b_coffea.stats.processes import LARGEST_FACTOR, Effect, Process
from hh4b_coffea.stats.ranking import breakdown, ranking
from hh4b_coffea.stats.signals import SignalComponent
from tests.support.fit_cases import in_pyhf, two_years, unblinded

BACKGROUND, SIGNAL = np.array([40_000.0, 9000, 3000, 1000]), np.array([1.0, 2, 3, 4])


@pytest.fixture(autouse=True)
def _precise_pyhf():
    pyhf.set_backend("numpy", pyhf.optimize.scipy_optimizer(tolerance=1e-10))
    yield
    pyhf.set_backend("numpy", "scipy")


def counting(signal, background, variance=0.0, floats=False):
    channel = Channel("SR", np.arange(len(signal) + 1.0), floats)
    return build_model(
        [channel], [SignalComponent(Process(signal, 0 * signal))], Template(background, variance + 0 * background)
    )


def thin_signal(error=0.8):
    model = two_years()
    return model.with_signal(replace(model.signal, variance=(error * model.signal.nominal) ** 2))


@pytest.mark.slow
def test_a_thin_signal_weakens_the_limit_steadily_and_keeps_it_finite():
    found = np.array([limits(thin_signal(error)).expected for error in (0, 0.1, 0.199, 0.201, 0.5, 2)])
    assert (np.diff(found[[0, 1, 2, 4, 5], 4]) > 0).all()
    np.testing.assert_allclose(found[2], found[3], rtol=0.04)


def with_gaps(model):
    """A bin without signal, one whose tt̄ cancels, and one whose multijet has no error of its own."""
    multijet, ttbar, (first, second, third) = *model.backgrounds.values(), 1 - np.eye(8)[:3]
    backgrounds = {
        "multijet": replace(multijet, variance=multijet.variance * third),
        "ttbar": replace(ttbar, nominal=ttbar.nominal * second),
    }
    return replace(model, backgrounds=backgrounds).with_signal(
        replace(model.signal, nominal=model.signal.nominal * first)
    )


def with_deficit(model):
    return model.with_signal(replace(model.signal, nominal=model.signal.nominal * [-2, 1, 1, 1, -3, -1, 1, 1]))


@pytest.mark.parametrize(
    "model",
    [
        two_years(),
        two_years(floats=False),
        with_gaps(two_years()),
        thin_signal(),
        with_deficit(two_years()),
        with_deficit(thin_signal()),
    ],
)
def test_the_likelihood_is_the_workspaces(model):
    model = unblinded(model, 1)
    (pdf, data), ours, rng = in_pyhf(model), Likelihood(model), np.random.default_rng(0)
    free, offsets = ~np.array(pdf.config.suggested_fixed()), []
    order = [ours.parameters.names.index(name) for name in np.array(pdf.config.par_names)[free]]
    assert sorted(order) == list(range(len(ours.parameters.names)))
    for _ in range(10):
        point = rng.normal(0, 1.2, len(order)) * np.where(
            np.isfinite(ours.parameters.widths), ours.parameters.widths, 0.1
        )
        theirs = np.array(pdf.config.suggested_init())
        theirs[free] = ours.parameters.values(point)[order]
        np.testing.assert_allclose(ours.expected(point), pdf.expected_actualdata(theirs), rtol=1e-10)
        offsets.append(ours.deviance(point, ours.data) + 2 * pdf.logpdf(theirs, data)[0])
    assert np.ptp(offsets) < 1e-7


def test_the_derivatives_are_exact():
    ours = Likelihood(unblinded(two_years(), 1))
    point = np.random.default_rng(1).normal(0, 1, len(ours.parameters.names)) * np.minimum(ours.parameters.widths, 0.9)
    found, steps = ours.expand(point, ours.data), 1e-6 * np.eye(len(point))

    def slopes(function):
        return np.array([(function(point + step) - function(point - step)) / 2e-6 for step in steps])

    np.testing.assert_allclose(found.gradient, slopes(lambda x: ours.deviance(x, ours.data) / 2), atol=1e-4)
    np.testing.assert_allclose(found.hessian, slopes(lambda x: ours.expand(x, ours.data).gradient), atol=1e-4)
    np.testing.assert_allclose(ours.jacobian(point), slopes(ours.expected), atol=1e-4)


def with_many_systematics(count, seed=0):
    rng, model = np.random.default_rng(seed), two_years()

    def varied(process, size):
        changes = size * rng.normal(size=(count, 2, 8)) * (rng.random((count, 1, 1)) < 0.7)
        effects = {f"s{k}": Effect(1 + up, 1 - up + 0.2 * other) for k, (up, other) in enumerate(changes)}
        return replace(process, effects=process.effects | effects)

    backgrounds = model.backgrounds | {"ttbar": varied(model.backgrounds["ttbar"], 0.03)}
    return unblinded(replace(model.with_signal(varied(model.signal, 0.02)), backgrounds=backgrounds), 8)


def test_a_large_fit_that_iterates_ends_where_a_direct_one_does(monkeypatch):
    model = with_many_systematics(250)
    iterated = limits(model)
    monkeypatch.setattr(expansion, "_MOST_FOR_A_DIRECT_STEP", 10_000)
    direct = limits(model)
    np.testing.assert_allclose([*iterated.expected, iterated.observed], [*direct.expected, direct.observed], rtol=3e-4)


def test_the_estimated_impacts_are_those_of_whole_fits(monkeypatch):
    model = with_many_systematics(60)
    estimated = {impact.name: (impact.up, impact.down) for impact in ranking(model)}
    monkeypatch.setattr(hh4b_coffea.stats.ranking, "_FITTED", 1000)
    fitted = {impact.name: (impact.up, impact.down) for impact in ranking(model)}
    assert estimated != fitted
    largest = np.abs(list(fitted.values())).max()
    np.testing.assert_allclose([estimated[name] for name in fitted], list(fitted.values()), 0.03, 1e-3 * largest)


def test_every_allowed_effect_stays_positive():
    sides = np.geomspace(1 / LARGEST_FACTOR, LARGEST_FACTOR, 21)
    up, down = (side.ravel() for side in np.meshgrid(sides, sides))
    factors = Interpolation(up, down, owners=np.zeros(len(up), int), thetas=1)
    assert min(factors(np.array([theta])).value.min() for theta in np.linspace(-1, 1, 81)) > np.log(0.1)


@given(st.integers(0, 2**32 - 1))
def test_plain_pyhf_is_positive_for_any_pull(seed):
    low, high = np.transpose(WILD.config.suggested_bounds())
    point = np.where(np.random.default_rng(seed).random(len(low)) < 0.5, low, high)
    assert WILD.main_model.expected_data(point, return_by_sample=True).min() >= 0
    assert WILD.expected_actualdata(point).min() > 0


WILD = in_pyhf(two_years(tilt=-3.0))[0]


@pytest.mark.slow
@pytest.mark.parametrize("mu", [-1.0, 3.0])
def test_limits_are_where_pyhfs_cls_is_five_percent(mu):
    model = unblinded(two_years(size=3), mu)
    found, (pdf, data) = limits(model), in_pyhf(model)
    assert pyhf.infer.hypotest(found.observed, data, pdf) == pytest.approx(0.05, abs=3e-4)
    band = 0 if mu < 0 else 4
    expected = pyhf.infer.hypotest(found.expected[band], data, pdf, return_expected_set=True)[1]
    assert expected[band] == pytest.approx(0.05, abs=3e-4)


@pytest.mark.parametrize("scale", [1e-8, 1e6])
def test_limits_match_the_gaussian_formula_at_any_signal_scale(scale):
    sigma, bands = (SIGNAL**2 / (BACKGROUND * 8 / 7)).sum() ** -0.5, np.arange(-2, 3)
    expected = sigma * (stats.norm.ppf(1 - 0.05 * stats.norm.cdf(bands)) + bands)
    found = limits(counting(SIGNAL * scale, BACKGROUND, BACKGROUND / 7))
    np.testing.assert_allclose(found.expected, expected / scale, rtol=0.03)
    assert limits(two_years(scale)).expected == pytest.approx(np.array(limits(two_years()).expected) / scale, rel=1e-3)


@pytest.mark.parametrize("strength", [-10.0, 80.0])
def test_an_injected_signal_is_recovered_under_a_wrong_normalisation(strength):
    model = counting(SIGNAL, BACKGROUND, BACKGROUND / 7, floats=True).with_data(1.06 * BACKGROUND + strength * SIGNAL)
    fit = best_fit(model)
    assert fit.mu == pytest.approx(strength, abs=1e-3 * fit.error)
    assert fit.error == pytest.approx(sensitivity(model), rel=0.2)
    assert fit.pulls["background_normalisation"][0] == pytest.approx(1.06, abs=1e-4)
    assert (fit.significance > 0) == (strength > 0)


@pytest.mark.parametrize("count", [0, 1, 3, 20])
def test_one_count_has_the_poisson_interval_and_significance(count):
    """Down to the bound, where the signal cancels the whole background."""
    fit = best_fit(counting(np.array([2.0]), np.array([6.0])).with_data([count]))

    def rise(mean):
        return 2 * (stats.poisson.logpmf(count, count) - stats.poisson.logpmf(count, mean))

    low = optimize.brentq(lambda mean: rise(mean) - 1, 1e-9, count) if count else 0.0
    high = optimize.brentq(lambda mean: rise(mean) - 1, count, 99)
    np.testing.assert_allclose(6 + 2 * np.array([fit.low, fit.mu, fit.high]), [low, count, high], atol=0.01)
    assert fit.significance == pytest.approx(np.sqrt(rise(6)) if count > 6 else 0)


def test_the_expected_significance_is_the_asimov_formula():
    formula = np.sqrt(2 * ((BACKGROUND + 30 * SIGNAL) * np.log1p(30 * SIGNAL / BACKGROUND) - 30 * SIGNAL).sum())
    assert expected_significance(counting(30 * SIGNAL, BACKGROUND)) == pytest.approx(formula)


@pytest.mark.slow
def test_intervals_cover_and_the_goodness_of_fit_is_calibrated():
    model, rng, fits = two_years(), np.random.default_rng(0), []
    truth = Likelihood(model)
    for _ in range(300):
        point = truth.parameters.nominal(1.0) + rng.normal(size=len(truth.parameters)) * np.nan_to_num(
            truth.parameters.widths, posinf=0
        )
        fits.append(best_fit(model.with_data(rng.poisson(truth.expected(point)))))
    pulls = np.array([fit.pull(1.0) for fit in fits])
    assert (np.abs(pulls) < 1).mean() == pytest.approx(0.683, abs=0.07)
    assert pulls.mean() == pytest.approx(0, abs=0.17)
    assert stats.kstest([fit.goodness.p for fit in fits], "uniform").pvalue > 0.01


@pytest.mark.slow
@given(st.integers(0, 2**32 - 1), st.floats(-3, 3), st.sampled_from([0.0, 0.03, 0.3, 1.0, 3.0]))
def test_fits_converge_on_empty_bins_and_large_nuisances(seed, tilt, level):
    model = two_years(tilt=tilt, floats=level > 0.1)
    counts = np.random.default_rng(seed).poisson(model.background * level ** np.tile(np.linspace(0, 1, 4), 2))
    fit, found = best_fit(model.with_data(counts)), limits(model.with_data(counts))
    assert fit.low < fit.mu < fit.high
    assert found.observed > max(fit.mu, 0)
    assert found.expected == sorted(found.expected)


@pytest.mark.slow
@given(st.integers(0, 2**32 - 1))
def test_a_signal_of_any_signs_has_a_limit(seed):
    model, rng = two_years(), np.random.default_rng(seed)
    model = model.with_signal(replace(model.signal, nominal=model.signal.nominal * rng.choice([-1, 1], 8)))
    found = limits(model.with_data(rng.poisson(model.background)))
    assert 0 < found.expected[0] < found.expected[4] < np.inf
    assert found.observed > 0


def test_a_signal_never_gains_by_looking_more_like_the_background():
    shapes = [
        (1 - share) * SIGNAL / SIGNAL.sum() + share * BACKGROUND / BACKGROUND.sum() for share in (0, 0.5, 0.9, 0.99)
    ]
    models = [counting(10 * shape, BACKGROUND, floats=True) for shape in shapes]
    found = [limits(model).expected[2] for model in models]
    assert all(model.floats for model in models)
    assert found == sorted(found)
    assert [hides_in_the_normalisation(model) for model in models] == [False, False, False, True]
    assert not counting(SIGNAL[:2], BACKGROUND[:2], floats=True).floats


@pytest.mark.slow
def test_the_ranking_and_the_error_by_source_against_cabinetry():
    cabinetry = pytest.importorskip("cabinetry")
    both = two_years(size=3)
    first = {name: process.within(slice(0, 3)) for name, process in both.backgrounds.items()}
    signal = replace(both.signal.within(slice(0, 3)), variance=np.zeros(3))
    model = unblinded(replace(both, channels=both.channels[:1], backgrounds=first).with_signal(signal), 4)
    pdf, data = in_pyhf(model)
    fitted = cabinetry.fit.fit(pdf, data.tolist(), strategy=2, tolerance=1e-3)
    theirs = cabinetry.fit.ranking(pdf, data.tolist(), fit_results=fitted, init_pars=fitted.bestfit.tolist())
    ours, errors, poi = {impact.name: impact for impact in ranking(model)}, breakdown(model), pdf.config.poi_index
    assert sorted(ours) == sorted(theirs.labels)
    for name, up, down in zip(theirs.labels, theirs.postfit_up, theirs.postfit_down, strict=True):
        assert (ours[name].up, ours[name].down) == pytest.approx((up, down), abs=0.01 * errors.total)
    assert errors.total == pytest.approx(fitted.uncertainty[poi], rel=0.01)
    for source in ("extrapolation", "simulation", "statistical", "data"):
        fixed = [name in ours and source in (ours[name].source, "data") for name in fitted.labels]
        left = cabinetry.fit.fit(pdf, data.tolist(), init_pars=fitted.bestfit.tolist(), fix_pars=fixed).uncertainty[poi]
        part = left if source == "data" else np.sqrt(fitted.uncertainty[poi] ** 2 - left**2)
        assert errors.sources[source] == pytest.approx(part, rel=0.03)
