"""What the summary and the warnings say of the background models, their training and their closure."""

from collections.abc import Iterator

import numpy as np

from hh4b_coffea.analysis.closure.comparison import Closure
from hh4b_coffea.analysis.histograms import Variable
from hh4b_coffea.analysis.study import Study
from hh4b_coffea.arrays import BoolArray, FloatArray
from hh4b_coffea.background.methods.catalogue import Assumption, assuming
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.transport.coupling import Certificate
from hh4b_coffea.config.years import titled
from hh4b_coffea.selection.sample import Sample
from hh4b_coffea.stats.weighted import effective_events, weighted_quantiles
from hh4b_coffea.summary.models import (
    AgreementEntry,
    ClosureEntry,
    KnnClosureEntry,
    ModelSummary,
    RoundEntry,
    TrainingEntry,
    TransportEntry,
)
from hh4b_coffea.summary.titles import NAMES, classifier_title

_MOST_FAR_FROM_THE_CR = 0.1  # A share of the SR's events.
_HIGHEST_CLOSING_AUC = 0.52
_FEWEST_TO_COUNT_JETS = 100


def _in_sr(sample: Sample, year: int | None) -> BoolArray:
    return sample.in_sr if year is None else sample.in_sr & (sample.year == year)


def _sr_weights(study: Study, year: int | None = None) -> dict[str, FloatArray]:
    """The weights in the SR: of each method's multijet, and of each simulated background's four-tag events."""
    in_sr = _in_sr(study.samples["three_tag"], year)
    weights = {method: weight[in_sr] for method, weight in study.models.weights.items()}
    for background in study.backgrounds:
        weights[background.name] = background.four_tag.weight[_in_sr(background.four_tag, year)]
    return weights


def sr_yields(study: Study, year: int | None = None) -> dict[str, float]:
    """By method and by simulated background, the yield in the SR: of the year with this number, or of all."""
    return {name: float(weight.sum()) for name, weight in _sr_weights(study, year).items()}


def _agreement(study: Study) -> dict[str, AgreementEntry]:
    """Each other method against FvT: in yield, and in shape over five bins of equal background."""
    three_tag = study.samples["three_tag"]
    weights = {method: study.models.weights[method][three_tag.in_sr] for method in study.config.methods}
    by_ratio = assuming(Assumption.SMOOTH_RATIO, weights)
    if not by_ratio:
        return {}
    fvt_weight = weights.pop(by_ratio[0])
    variable = "svb" if "svb" in study.variables else study.config.main_variable
    values = three_tag.values[variable][three_tag.in_sr]
    fifths = Variable(variable, "", weighted_quantiles(values, fvt_weight, np.linspace(0, 1, 6)))
    reference = fifths.sums(values, fvt_weight)
    filled = reference > 0

    agreement = {}
    for method, weight in weights.items():
        ratio = weight.sum() / reference.sum()
        shape = fifths.sums(values, weight)[filled] / reference[filled] / ratio
        agreement[method] = AgreementEntry(
            variable=variable, yield_difference=ratio - 1, shape_difference=np.abs(shape - 1).max()
        )
    return agreement


def _held_out_loss(classifier: Classifier) -> float:
    """After the last epoch, averaged over the folds."""
    return float(classifier.curves[:, -1, 1].mean())


def _training(classifier: Classifier) -> TrainingEntry:
    return TrainingEntry(
        held_out_loss=_held_out_loss(classifier),
        constant_loss=classifier.baseline,
        epochs=classifier.curves.mean(axis=0).tolist(),
    )


def _rounds(certificate: Certificate, year: str) -> Iterator[RoundEntry]:
    for batch, rounds in enumerate(certificate.rounds):
        for scan in rounds:
            yield RoundEntry(
                batch=batch, cost=scan.cost, gap=scan.gap, pairs=scan.pairs, violations=scan.violations, year=year
            )


def _transport(study: Study) -> TransportEntry:
    """Each year has a coupling of its own. The cost is their mean, and the rest is the worst."""
    couplings = study.models.trained.couplings
    certificates = [coupling.certificate for coupling in couplings.values()]
    masses = np.array([coupling.plan.demand.sum() for coupling in couplings.values()])
    rounds: list[RoundEntry] = []
    for year, coupling in couplings.items():
        rounds += _rounds(coupling.certificate, study.config.year_names[year])
    return TransportEntry(
        batches=max(coupling.batches for coupling in couplings.values()),
        reweighted=study.config.reweights,
        cost=float(masses / masses.sum() @ [certificate.cost for certificate in certificates]),
        gap=max(certificate.gap for certificate in certificates),
        tolerance=max(certificate.tolerance for certificate in certificates),
        rounds=rounds,
    )


def _closure_by_k(study: Study, closure: Closure) -> dict[str, KnnClosureEntry]:
    of_the_run = {variant.k for variant in study.models.by_k if variant.is_the_runs}
    return {
        str(k): KnnClosureEntry(**ClosureEntry.of(test).to_json(), is_own=k in of_the_run)
        for k, test in closure.by_k.items()
    }


def model_summary(study: Study) -> ModelSummary:
    """What the background models predict, and how they were learnt."""
    summary = ModelSummary(
        yields=sr_yields(study),
        effective_events={name: effective_events(weight) for name, weight in _sr_weights(study).items()},
        agreement=_agreement(study),
        training={score: _training(trained.classifier) for score, trained in study.classifiers.items()},
    )
    if study.models.trained.couplings:
        summary.transport = _transport(study)
    if study.closure:
        summary.closure = {method: ClosureEntry.of(test) for method, test in study.closure.methods.items()}
        summary.closure_by_k = _closure_by_k(study, study.closure)
        summary.closure_null = ClosureEntry.of(study.closure.null)
    return summary


def _unlike_skims(study: Study) -> Iterator[str]:
    config = study.config
    files = "three-tag, four-tag and simulated files" if study.backgrounds else "three-tag and four-tag files"
    for year, reach in zip(config.year_names, study.models.split.plane.reach, strict=True):
        if reach < config.selection.sideband_radius:
            distance = f"{reach:.3g}" if config.table else f"{reach:.0f} GeV"
            yield (
                f"The {titled(files, year)} seem to be skimmed differently, so outside the CR "
                f"only events within {distance} of its centre are used."
            )


def _unseen_jets(study: Study) -> Iterator[str]:
    config = study.config
    if study.models.extrapolation.control.has_other_jets and config.uses_transport and not config.reweights:
        yield "The OT methods see only the four candidates, and so miss the other jets. Set transport.reweight: true."
    share_with_fifth_jet = {
        name: (sample.n_jets > 4).mean()
        for name, sample in study.samples.items()
        if len(sample.weight) >= _FEWEST_TO_COUNT_JETS
    }
    without = [name for name, share in share_with_fifth_jet.items() if share == 0]
    if without and max(share_with_fifth_jet.values()) > 0.1:
        yield (
            f"No event of {', '.join(without)} has a fifth jet, though other samples' events do. A classifier that "
            "learns from such a sample sees the four candidates alone."
        )


def learning_sample_warnings(study: Study) -> Iterator[str]:
    """Where the samples lack something that the methods should learn from."""
    if not study.config.methods:
        return
    yield from _unlike_skims(study)
    yield from _unseen_jets(study)
    for background in study.backgrounds:
        if not len(background.three_tag.weight):
            yield f"{background.name} has no three-tag events, so none of it is subtracted from the three-tag data."


def _uneven_weights(method: str, sr_weight: FloatArray) -> Iterator[str]:
    weight = np.sort(sr_weight)
    share_of_the_top_ten = weight[-10:].sum() / weight.sum()
    if share_of_the_top_ten > max(0.02, 200 / len(weight)):
        yield f"{NAMES[method]} has a few huge weights: ten events carry {share_of_the_top_ten:.0%} of its SR yield."
    if effective_events(weight) < weight.sum() / 2:
        yield (
            f"{NAMES[method]} has only {effective_events(weight):,.0f} effective events for a yield of "
            f"{weight.sum():,.0f}, so the template's statistical error exceeds that of the data."
        )


def _ignored_weights(study: Study) -> Iterator[str]:
    """A warning for each plug-in whose bootstrap replicas are all alike."""
    if not study.models.replicas:
        return
    in_sr = study.samples["three_tag"].in_sr
    for method in study.config.plugin_methods:
        yields = study.models.replicas[method] @ in_sr.astype(float)
        if np.ptp(yields) < 1e-6 * yields.mean():
            yield (
                f"{method} has the same yield in every bootstrap replica, so it seems to ignore the weights of the "
                "events that it learns from. Its statistical error and the signal that it absorbs are then too small."
            )


def _weight_warnings(study: Study) -> Iterator[str]:
    weights = _sr_weights(study)
    for method in study.config.methods:
        yield from _uneven_weights(method, weights[method])
    yield from _ignored_weights(study)
    yields = [weights[method].sum() for method in study.config.methods]
    if yields and max(yields) > 1.1 * min(yields):
        yield f"The methods' SR yields differ by {max(yields) / min(yields) - 1:.0%}: at least one assumption fails."


def _training_warnings(study: Study) -> Iterator[str]:
    for score, trained in study.classifiers.items():
        loss = _held_out_loss(trained.classifier)
        if loss < 0:
            yield (
                f"The {classifier_title(score)} classifier has diverged on the negative weights: its held-out loss "
                "is below zero, and its score is poor."
            )
        elif loss > 0.999 * trained.classifier.baseline:
            yield (
                f"The {classifier_title(score)} classifier learnt nothing: on held-out events it does no better than "
                "a constant. Either the two samples look alike, or there are too few events."
            )


def _closure_warnings(study: Study) -> Iterator[str]:
    config = study.config
    if study.closure is None:
        if config.methods and config.closure:
            yield "There are too few events for a closure test."
        return
    for method in config.methods:
        test = study.closure.methods[method]
        if not test.caveat and test.low > _HIGHEST_CLOSING_AUC:
            yield f"{NAMES[method]} does not close in the {test.region}: its AUC is {test.auc:.3f}, not 0.5."


def model_warnings(study: Study) -> Iterator[str]:
    """Where a model's weights, its training or its closure look wrong."""
    yield from _weight_warnings(study)
    yield from _training_warnings(study)
    far_share = study.models.far_share
    if far_share > _MOST_FAR_FROM_THE_CR:
        yield (
            f"About {far_share:.0%} of the SR events are far from any CR event (farther than 99% of CR events are "
            "from their own neighbours). No method can predict the background there reliably."
        )
    yield from _closure_warnings(study)
