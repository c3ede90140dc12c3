"""``hh4b coverage``: the pseudo-data, what is made of the experiments, and the command."""

import json
import shutil
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
import uproot

from hh4b_coffea import UserError, toy
from hh4b_coffea.cli import main
from hh4b_coffea.config.loading import load_config
from hh4b_coffea.coverage import running
from hh4b_coffea.coverage.blind import BlindAnalysis
from hh4b_coffea.coverage.experiment import (
    DRAWS,
    BiasPValues,
    DrawFit,
    Experiment,
    MethodOutcome,
    Outcome,
    run_experiment,
)
from hh4b_coffea.coverage.judgement import faults, judge
from hh4b_coffea.coverage.pseudodata import PseudoData, draw
from hh4b_coffea.coverage.ratios import DISTORTIONS, distortions_for
from hh4b_coffea.coverage.source import chosen_size
from hh4b_coffea.coverage.tally import Tally, WarningRates
from hh4b_coffea.preflight.job import Where, prepared
from hh4b_coffea.selection.regions import signal_region
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.best_fit import best_fit
from hh4b_coffea.stats.weighted import weighted_quantiles
from hh4b_coffea.work.folder import COVERAGE, SUMMARY, claim, require_ours
from hh4b_coffea.work.progress import Reporter
from hh4b_coffea.work.stages import Stages
from tests.support.ntuples import (
    QUICK,
    TIGHT_CATEGORIES,
    friends,
    hh4bsim,
    tight_samples,
    toy_events,
    write_config,
    write_tree,
)


def selection_and_source(config, out):
    with prepared(*load_config(config), out, Where("iterative", 1), quiet=True) as job:
        samples = job.select().samples
        return samples, running.source_of(job, samples)


@pytest.fixture(scope="module")
def collisions(tmp_path_factory):
    """One year of the collision toy, with tt̄ that has negative weights, and a signal with both kinds of systematic."""
    folder, rng = tmp_path_factory.mktemp("coverage"), np.random.default_rng(0)
    toy.write_data(folder / "data.root", toy.data(2018, rng, scale=0.3), 2018, rng)
    samples = {"data": folder / "data.root"}
    for name, made in (("ttbar", toy.simulated_ttbar(8000, rng)), ("signal", toy.higgs_pairs(1000, 1, rng))):
        toy.write_simulation(folder / f"{name}.root", made, 2018, rng)
        samples[name] = {"files": folder / f"{name}.root", "cross_section": made.cross_section}
    config = QUICK | {
        "samples": samples,
        "luminosity": 0.3 * toy.YEARS[2018].luminosity,
        "input": {"btag": {"branch": "Jet_btagDeepFlavB", "threshold": 0.6, "loose": 0.3}},
        "fit": {"ttbar_uncertainty": 0},
        "systematics": {
            "btag": {"weight": {"up": "btagWeightUp", "down": "btagWeightDown", "nominal": "btagWeight"}},
            "jes": {"jet_pt": {"up": "Jet_pt_jesUp", "down": "Jet_pt_jesDown"}},
        },
    }
    real, source = selection_and_source(config, folder / "out")
    return real, source.at(chosen_size(source, DISTORTIONS, 0.4))


def identities(sample):
    return set(zip(sample.file.tolist(), sample.entry.tolist(), strict=True))


def total(sample, region="in_sr"):
    return sample.weight[getattr(sample, region)].sum()


@pytest.mark.slow
@pytest.mark.parametrize("distortion", DISTORTIONS, ids=lambda one: one.name)
def test_no_event_serves_twice(collisions, distortion):
    rng = np.random.default_rng(1)
    data = draw(collisions[1], distortion, 30.0, rng)
    parts = [*(one.plane for one in data.samples.values()), data.unblinded(rng)]
    assert len(set().union(*map(identities, parts))) == sum(len(one.weight) for one in parts)
    assert not data.samples["four_tag"].in_sr.any()
    assert not identities(data.samples["signal"].varied["jes"][0]) & identities(data.signal)
    assert data.samples["signal"].varied["btag"][0].has_events_of(data.samples["signal"])
    assert all((one.weight > 0).all() for one in parts)


@pytest.mark.slow
def test_the_pseudo_data_are_a_share_of_the_real_ones(collisions):
    (real, source), rng = collisions, np.random.default_rng(2)
    draws = [draw(source, DISTORTIONS[0], 0.0, rng) for _ in range(30)]
    for name, sample in real.items():
        region = "in_cr" if name == "four_tag" else "in_sr"
        mean = np.mean([total(one.samples[name], region) for one in draws])
        assert mean == pytest.approx(0.4 * total(sample, region), rel=0.07 if name == "four_tag" else 0.03), name
    assert source.has_three_tag_signal
    with_signal = draw(source, DISTORTIONS[0], 50.0, np.random.default_rng(3))
    without = draw(source, DISTORTIONS[0], 0.0, np.random.default_rng(3))
    assert total(with_signal.signal) == pytest.approx(50 * 0.4 * total(real["signal"]), rel=0.1)
    assert identities(without.samples["three_tag"]) < identities(with_signal.samples["three_tag"])
    more = total(with_signal.samples["three_tag"]) - total(without.samples["three_tag"])
    assert more == pytest.approx(50 * 0.4 * total(real["signal_three_tag"]), abs=3 * np.sqrt(more))


@pytest.mark.slow
def test_the_true_ratio_misses_the_data_by_poisson_noise_alone(collisions):
    """Though every experiment is drawn from the same pool."""
    source, rng, pulls = collisions[1], np.random.default_rng(4), []
    ratio = source.four_tag_chance(DISTORTIONS[1]) / source.chance
    none = {name: one.with_values(ratio=one.weight).take(slice(0)) for name, one in source.simulation.items()}
    source = replace(source, pool=source.pool.with_values(ratio=ratio), simulation=none)
    for _ in range(150):
        data = draw(source, DISTORTIONS[1], 0.0, rng)
        model = data.samples["three_tag"].values["ratio"][data.samples["three_tag"].in_sr]
        seen = total(data.unblinded(rng))
        pulls.append((seen - model.sum()) / np.sqrt(model.sum() + model @ model))
    assert np.mean(pulls) == pytest.approx(0, abs=0.2)
    assert np.std(pulls) == pytest.approx(1, abs=0.12)


def outcomes(shift, width, count=60):
    """Half of each pull's variance is common to an experiment's fits."""
    rng = np.random.default_rng(5)
    for number in range(count):
        pulls = shift + width * (rng.normal() + rng.normal(size=DRAWS)) / np.sqrt(2)
        fits = [DrawFit(k, pull, pull > -1.645, {}, {}) for k, pull in enumerate(pulls)]
        in_open_bins = [{"OPEN_STEPS": 0.01 if k < 10 else 0.5} for k in range(DRAWS)]
        warnings = BiasPValues({"REGIONS": (number % 4) / 4}, in_open_bins, [{"SR_FIT": 0.01}] * DRAWS)
        yield Outcome(1.0, "fvt", {"fvt": MethodOutcome(fits, 1.0, 1.0, np.zeros(2), 1.0)}, warnings, 0.0, 0)


def test_a_tally_finds_faults_and_only_those():
    sound = Tally.of(list(outcomes(0, 1)))
    assert sound.pull_mean.error == pytest.approx(np.sqrt((0.5 + 0.5 / DRAWS) / 60), rel=0.2)
    assert sound.pull_width.value == pytest.approx(1, abs=3 * sound.pull_width.error)
    assert faults(sound, 1) == []
    assert faults(Tally.of(list(outcomes(0.7, 1))), 1) == ["μ is biased"]
    assert "the error on μ is too small" in faults(Tally.of(list(outcomes(0, 1.5))), 1)
    assert "the limit covers too rarely" in faults(Tally.of(list(outcomes(-0.7, 1))), 1)
    assert faults(Tally.of(list(outcomes(3, 1, count=5))), 1) == []
    assert WarningRates.of(list(outcomes(0, 1, count=4)))[:3] == (0.25, 0.625, 0.625)


@pytest.mark.parametrize(
    ("shift", "count", "growth", "word"),
    [
        (0, 60, 1.4, "passed"),
        (0, 60, 4, "inconclusive"),
        (0, 12, 1.4, "inconclusive"),
        (3, 5, 1.4, "inconclusive"),
        (0.2, 600, 1, "passed"),
        (0.2, 600, 4, "failed"),
    ],
)
def test_a_bias_is_judged_at_the_full_size(shift, count, growth, word):
    assert judge(Tally.of(list(outcomes(shift, 1, count))), growth).word == word


@pytest.fixture(scope="module")
def tight_source(tmp_path_factory):
    """That of a search whose categories cut on a variable of the user's."""
    folder = tmp_path_factory.mktemp("tight")
    fit = {"categories": TIGHT_CATEGORIES, "bins": 3}
    config = QUICK | {"samples": tight_samples(folder), "methods": ["fvt"], "fit": fit}
    return selection_and_source(config, folder / "out")[1]


def test_the_true_ratio_depends_on_the_variables_that_the_search_uses(tight_source):
    source = tight_source
    learnt, *_, stepped = distortions_for(source.config)
    in_sr = source.pool.in_sr
    is_tight = source.pool.values["tight"][in_sr] > 0
    shares = [np.average(is_tight, weights=source.four_tag_chance(ratio)[in_sr]) for ratio in (learnt, stepped)]
    assert shares == pytest.approx([0.6, 0.6 * 1.3 / (0.6 * 1.3 + 0.4 * 0.7)], abs=0.06)
    assert distortions_for(load_config({"samples": {"data": "unread.root"}})[0]) == DISTORTIONS


def test_a_whole_experiment_runs_with_a_step_in_your_variables(tight_source):
    """Only that it runs: two epochs on so few events cannot learn the step, so the pulls are large."""
    distortions = distortions_for(tight_source.config)
    assert distortions[-1].name == "your variables"
    source = tight_source.at(chosen_size(tight_source, distortions, None))
    outcome = run_experiment(source, Experiment(distortions[-1], 0.0, 0)).methods["fvt"]
    assert len(outcome.fits) == DRAWS
    assert np.isfinite([fit.pull for fit in outcome.fits]).all()
    assert len(outcome.background_pulls) == 2 * len(TIGHT_CATEGORIES)
    assert np.isfinite(outcome.background_pulls).all()


TRIPLED_WHERE_HARD = """
import numpy as np

def method(problem):
    ratio = problem.four_tag.weight.sum() / problem.control.weight.sum()
    factor = np.where(problem.target.jets[..., 0].sum(axis=1) > 400, 3.0, 1.0)
    return ratio * problem.control.weight, factor * ratio * problem.target.weight
"""
FOUR_TAG = toy_events("four_tag", 1600, 1)


@pytest.fixture(scope="module")
def config(files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("partons")
    (folder / "wrong.py").write_text(TRIPLED_WHERE_HARD)
    data = {"three_tag": toy_events("three_tag", 7000, 0), "four_tag": FOUR_TAG}
    samples = {name: write_tree(folder / f"{name}.root", hh4bsim(*one), "Tree") for name, one in data.items()}
    return QUICK | {
        "samples": samples | {"signal": {"files": files["signal"], "scale": 0.02}},
        "methods": ["fvt", "wrong"],
        "plugins": {"methods": {"wrong": f"{folder / 'wrong.py'}:method"}},
        "uncertainty": {"replicas": 3},
        "fit": {"bins": 5},
        "blind": False,
        "label": "<script>",
    }


def command(config, out, *options):
    path = write_config(out.with_suffix(".yaml"), **config)
    status = main(["coverage", str(path), "--out", str(out), "--executor", "iterative", *map(str, options)])
    return json.loads((out / "coverage.json").read_text()) if status == 0 else status


class Watched(NamedTuple):
    """An analysis that the command made, and the draws of its SR that were then fitted, each with its truth."""

    analysis: BlindAnalysis
    draws: list


@pytest.fixture(scope="module")
def covered(config, tmp_path_factory):
    """The command's folder, its coverage.json, and what it made of each experiment."""
    out = tmp_path_factory.mktemp("covered") / "out"
    watched = []
    analyse = BlindAnalysis.of
    unblind = PseudoData.unblinded

    def watched_analysis(samples, config):
        watched.append(Watched(analyse(samples, config), []))
        return watched[-1].analysis

    def watched_draw(truth, rng):
        data = unblind(truth, rng)
        watched[-1].draws.append((truth, data))
        return data

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(BlindAnalysis, "of", watched_analysis)
        patch.setattr(PseudoData, "unblinded", watched_draw)
        found = command(config, out, "--analyses", 2)
    return out, found, [experiment for experiment in watched if experiment.draws]


def least_squares(analysis, strength, counts):
    """μ as a linear function of the counts, by generalised least squares: the coefficients, and its pull.

    The covariance is built here, from the model's weights and its variations. With a third of the count and two thirds
    of its expectation as each bin's variance, χ² equals the Poisson −2 ln L up to third order.
    """
    builder, weight = analysis.builder, analysis.templates.weights["fvt"]
    signal = builder.signal("fvt").net
    background = builder.layout.sums(analysis.samples["three_tag"], weight)
    sumw2 = builder.layout.sums(analysis.samples["three_tag"], weight**2) + strength**2 * signal.variance
    normalisation = (counts.sum() - strength * signal.nominal.sum()) / background.sum()
    expected = normalisation * background + strength * signal.nominal
    covariance = np.diag((counts + 2 * expected) / 3 + normalisation**2 * sumw2)
    for variation in builder.templates["fvt"].variations.values():
        change = normalisation * background * variation.shape
        covariance += np.outer(change, change)
    free = np.column_stack([signal.nominal, background])  # μ, and the floating normalisation.
    weighted = np.linalg.solve(covariance, free)
    parameter_covariance = np.linalg.inv(free.T @ weighted)
    pull_per_event = (parameter_covariance @ weighted.T)[0] / np.sqrt(parameter_covariance[0, 0])
    return pull_per_event, pull_per_event @ (counts - expected)


@pytest.mark.slow
def test_each_pull_is_that_of_an_independent_fit_to_the_same_counts(covered):
    """The counts' noise is the same in both fits, and cancels.

    What is left is that the real fit is not linear. The best bin is known to δ ≈ 1 / √15, so a pull z of about 1 may
    differ by δ z² / 2 ≈ 0.13. The bound on the offset is below the 0.25 that ``hh4b coverage`` calls a fault.
    """
    _, found, watched = covered
    pulls, independent = [], []
    for experiment, (analysis, draws) in zip(found["experiments"], watched, strict=True):
        pulls += experiment["pulls"]["fvt"]
        for _, data in draws:
            counts = analysis.builder.layout.sums(data)
            independent.append(least_squares(analysis, experiment["strength"], counts)[1])
    slope, _ = np.polyfit(independent, pulls, 1)
    assert slope == pytest.approx(1, abs=0.15)
    assert found["methods"]["fvt"]["pull_width"] == pytest.approx(np.std(independent), rel=0.15)
    assert found["methods"]["fvt"]["pull_mean"] == pytest.approx(np.mean(independent), abs=0.2)


@pytest.mark.slow
def test_the_pulls_of_one_model_scatter_as_its_true_counts_do(covered):
    """With 38 degrees of freedom a width is known to 11%. Three times that is half way to a factor of 2."""
    _, found, watched = covered
    variance_ratios = []
    for experiment, (analysis, draws) in zip(found["experiments"], watched, strict=True):
        truth, in_bins = draws[0][0], analysis.builder.layout.sums
        events = Sample.joined([truth.background, truth.signal])
        chance = np.minimum(events.weight, 1)  # Each event is drawn once at most, so the counts are binomial.
        variance = in_bins(events, chance * (1 - chance))
        pull_per_event, _ = least_squares(analysis, experiment["strength"], in_bins(events))
        variance_ratios.append(np.var(experiment["pulls"]["fvt"], ddof=1) / (pull_per_event**2 @ variance))
    degrees_of_freedom = len(variance_ratios) * (DRAWS - 1)
    log_width = np.log(np.mean(variance_ratios)) / 2
    assert abs(log_width) < 3 / np.sqrt(2 * degrees_of_freedom)


@pytest.mark.slow
def test_the_command_tests_every_method(covered):
    """Two models are too few to hold these figures tightly. The two tests above do so for the pulls."""
    out, found, _ = covered
    assert list(found["methods"]) == ["fvt", "wrong"]
    ours, wrong = found["methods"].values()
    assert abs(ours["pull_mean"]) < 1.5
    assert 0.3 < ours["pull_width"] < 1.7
    assert ours["limit_coverage"] > 0.7
    assert 0.7 < ours["signal_found"] < 1.3
    assert wrong["background_pull_mean"] > ours["background_pull_mean"] + 1
    assert found["size"]["error"] == found["signals"]["0"]["error"] > found["full_size"]["error"]
    page = (out / "report.html").read_text()
    assert f"{100 * found['size']['share']:.1f}%" in page
    assert "too few analyses" in page
    assert "signal has no three-tag events" in page
    assert "<script>" not in page


def test_it_carries_on_and_reads_no_four_tag_event_of_the_sr(covered, config, run, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(running, "write_page", lambda folder, summary: None)
    in_sr = friends(run(config["samples"], out="seen", methods=[], blind=False), "four_tag")["region"] == 1
    jets, weight = FOUR_TAG
    samples = {"four_tag": write_tree(tmp_path / "4b.root", hh4bsim(jets[~in_sr], weight[~in_sr]), "Tree")}
    other = config | {"samples": config["samples"] | samples | {"truth": "is never opened.root"}}
    first = command(other, tmp_path / "other", "--analyses", 1)
    assert "expect about" in capsys.readouterr().err
    second = command(other, tmp_path / "other", "--analyses", 2, "--executor", "dask", "--workers", 1)
    assert second["stages"]["computed"] == ["analyses/1"]
    assert first["experiments"] == second["experiments"][:1]
    for key in ("methods", "experiments", "full_size", "size"):
        assert second[key] == covered[1][key]


@pytest.mark.slow
def test_a_nonclosure_moves_the_fit_as_the_page_says(covered, config, tmp_path):
    keys = config | {"methods": ["fvt"], "blind": True}
    analysis = BlindAnalysis.of(selection_and_source(keys, tmp_path / "out")[0], load_config(keys)[0])
    three_tag, weight, builder = analysis.samples["three_tag"], analysis.templates.weights["fvt"], analysis.builder
    m_hh, in_sr, in_cr = three_tag.values["m_hh"], three_tag.in_sr, three_tag.in_cr
    away = signal_region(analysis.config.selection).distance(three_tag.values["m_lead"], three_tag.values["m_subl"])
    heavy = m_hh > weighted_quantiles(m_hh[in_sr], weight[in_sr], 2 / 3)
    bump = heavy * np.exp(-np.log(4) * (away / weighted_quantiles(away[in_cr], weight[in_cr], 0.5)) ** 2)
    fit = best_fit(builder.model("fvt", observed=builder.layout.sums(three_tag, weight * (1 + 0.05 * bump))))
    reaching, inside = (one for one in covered[1]["full_size"]["bumps"] if one["events"].startswith("m_HH"))
    assert inside["shift"] == pytest.approx(fit.mu / 0.05, rel=0.1)
    assert inside["height_blind"] is None
    assert reaching["height_blind"] > 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({}, ["--analyses", 0], "--analyses must be at least 1"),
        ({}, ["--size", 0.8], "up to 0.5"),
        ({}, ["--size", 0.001], "a pseudo-experiment with 0.1% of the data"),
        ({"methods": []}, [], "needs a signal and a method"),
        ({"svb": {"background": "four_tag"}}, [], "reads no four-tag event"),
    ],
)
def test_mistakes(config, keys, options, message, tmp_path, capsys):
    assert command(config | keys, tmp_path / "out", *options) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out" / "coverage.json").exists()


@pytest.mark.slow
def test_the_samples_that_it_leaves_out_keep_their_datasets(config, files, tmp_path, capsys):
    """The data take whatever the fileset has left."""
    fileset = tmp_path / "fileset.json"
    datasets = {"run_a": config["samples"]["three_tag"], "kl5": files["signal"], "closure": files["four_tag"]}
    fileset.write_text(json.dumps({name: [str(path)] for name, path in datasets.items()}))
    samples = {"three_tag": {"fileset": fileset}, "truth": {"fileset": fileset, "datasets": "closure"}}
    keys = {"samples": config["samples"] | samples, "signals": {"kl5": {"fileset": fileset, "kappa_lambda": 5}}}
    command(config | keys, tmp_path / "out", "--size", 0.001)
    assert "three_tag: 7,000 events in 1 file(s) of run_a" in capsys.readouterr().err


@pytest.mark.slow
def test_a_file_that_fails_while_it_is_read_is_named(config, tmp_path, capsys):
    """Opening a file tries only its first entries, so the damage lies in its second basket."""
    sound, path = config["samples"]["three_tag"], tmp_path / "damaged.root"
    with uproot.open(sound) as old, uproot.recreate(path) as new:
        branches = {name: old["Tree"][name].array() for name in old["Tree"].keys(filter_name=["jet*", "weight"])}
        tree = new.mktree("Tree", {name: values.type.content for name, values in branches.items()})
        for _ in range(2):
            tree.extend(branches)
    with uproot.open(path) as file:
        place = int(file["Tree"]["jetPt"].member("fBasketSeek")[1])
    with path.open("r+b") as file:
        file.seek(place + 500)
        file.write(bytes(3000))
    samples = config["samples"] | {"three_tag": [str(sound), str(path)]}
    command(config | {"samples": samples, "skip_bad_files": True}, tmp_path / "out", "--size", 0.001)
    said = capsys.readouterr().err
    assert said.count(f"skipping three_tag: {path}") == 1
    assert "21,000 events in 2 file(s)" in said


@pytest.mark.slow
def test_neither_command_takes_the_others_folder(covered, config, tmp_path, capsys):
    (tmp_path / ".hh4b").mkdir()
    (tmp_path / "summary.json").touch()
    path = str(write_config(tmp_path / "config.yaml", **config))
    assert main(["run", path, "--out", str(covered[0])]) == main(["coverage", path, "--out", str(tmp_path)]) == 2
    said = capsys.readouterr().err
    assert "holds the results of hh4b coverage" in said
    assert "holds the results of hh4b run" in said


@pytest.mark.parametrize(("first", "second"), [(SUMMARY, COVERAGE), (COVERAGE, SUMMARY)])
def test_nor_its_unfinished_work(first, second, tmp_path):
    with claim(tmp_path / "out", first) as folder:
        Stages(folder.stages, Reporter(quiet=True)).save("selection/0", "key", np.zeros(1))
    with pytest.raises(UserError, match="holds the unfinished work of hh4b"):
        require_ours(tmp_path / "out", second)
    require_ours(tmp_path / "out", first)


@pytest.mark.slow
def test_a_new_label_redoes_no_analysis(covered, config, tmp_path):
    shutil.copytree(covered[0], tmp_path / "out")
    changed = config | {"label": "Preliminary", "style": {"experiment": "CMS"}}
    stages = command(changed, tmp_path / "out", "--analyses", 1)["stages"]
    assert "analyses/0" in stages["reused"]
    assert not [name for name in stages["computed"] if name.startswith("analyses")]


def test_an_absurd_number_of_analyses_is_refused(config, tmp_path, capsys):
    assert command(config, tmp_path / "out", "--analyses", 10**9) == 2
    assert "--analyses must be at least 1 and at most 10,000" in capsys.readouterr().err
