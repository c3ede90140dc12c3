"""What an analyst should know before trusting a run, in plain words."""

from collections.abc import Iterator

import numpy as np

from hh4b_coffea.analysis.study import NAMES, Study, classifier_title
from hh4b_coffea.config.wording import TagWording
from hh4b_coffea.config.years import titled
from hh4b_coffea.outputs.absorption_summary import absorption_warnings
from hh4b_coffea.outputs.fit_summary import fit_warnings
from hh4b_coffea.outputs.input_summary import input_warnings
from hh4b_coffea.outputs.validation_summary import validation_warnings
from hh4b_coffea.stats.weighted import effective_events

_MOST_OUT_OF_REACH = 0.1


def _weights(study: Study) -> Iterator[str]:
    in_sr = study.samples["three_tag"].in_sr
    for method in study.config.methods:
        weight = np.sort(study.models.weights[method][in_sr])
        share = weight[-10:].sum() / weight.sum()
        if share > max(0.02, 200 / len(weight)):
            yield f"{NAMES[method]} has a few huge weights: ten events carry {share:.0%} of its SR yield."
        if effective_events(weight) < weight.sum() / 2:
            yield (
                f"{NAMES[method]} has only {effective_events(weight):,.0f} effective events for a yield of "
                f"{weight.sum():,.0f}, so the template's statistical error exceeds that of the data."
            )
    for method in study.config.own_methods if study.models.replicas else ():
        drawn = study.models.replicas[method] @ in_sr.astype(float)
        if np.ptp(drawn) < 1e-6 * drawn.mean():
            yield (
                f"{method} has the same yield in every bootstrap replica, so it seems to ignore the weights of the "
                "events that it learns from. Its statistical error and the signal that it absorbs are then too small."
            )
    yields = [study.models.weights[method][in_sr].sum() for method in study.config.methods]
    if yields and max(yields) > 1.1 * min(yields):
        yield f"The methods' SR yields differ by {max(yields) / min(yields) - 1:.0%}: at least one assumption fails."


def _classifiers(study: Study) -> Iterator[str]:
    for name, (model, *_) in study.classifiers.items():
        if (loss := model.curves[:, -1, 1].mean()) < 0:
            yield (
                f"The {classifier_title(name)} classifier has diverged on the negative weights: its held-out loss "
                "is below zero, and its score is poor."
            )
        elif loss > 0.999 * model.baseline:
            yield (
                f"The {classifier_title(name)} classifier learnt nothing: on held-out events it does no better than "
                "a constant. Either the two samples look alike, or there are too few events."
            )


def _reach(study: Study) -> Iterator[str]:
    if (far := study.models.far_share) > _MOST_OUT_OF_REACH:
        yield (
            f"About {far:.0%} of the SR events are far from any CR event (farther than 99% of CR events are from "
            "their own neighbours). No method can predict the background there reliably."
        )


def _setup(study: Study) -> Iterator[str]:
    config, plane = study.config, study.models.split.plane
    if not config.methods:
        return
    files = "three-tag, four-tag and simulated files" if study.backgrounds else "three-tag and four-tag files"
    for name, reach in zip(config.year_names, plane.reach, strict=True):
        if reach < config.selection.sideband_radius:
            yield (
                f"The {titled(files, name)} seem to be skimmed differently, so outside the CR "
                f"only events within {reach:.0f} GeV of its centre are used."
            )
    if study.models.extrapolation.control.has_other_jets and config.uses_transport and not config.reweights:
        yield "The OT methods see only the four candidates, and so miss the other jets. Set transport.reweight: true."
    shares = {name: (one.n_jets > 4).mean() for name, one in study.samples.items() if len(one.weight) >= 100}
    if max(shares.values(), default=0) > 0.1 and (bare := [name for name, share in shares.items() if share == 0]):
        yield (
            f"No event of {', '.join(bare)} has a fifth jet, though other samples' events do. A classifier that "
            "learns from such a sample sees the four candidates alone."
        )
    for background in study.backgrounds:
        if not len(background.three_tag.weight):
            yield f"{background.name} has no three-tag events, so none of it is subtracted from the three-tag data."


def _checks(study: Study) -> Iterator[str]:
    config = study.config
    for method in config.methods if study.closure else ():
        result = study.closure and study.closure.methods[method]
        if result and not result.caveat and result.low > 0.52:
            yield f"{NAMES[method]} does not close in the {result.region}: its AUC is {result.auc:.3f}, not 0.5."
    if config.methods and config.closure and not study.closure:
        yield "There are too few events for a closure test."


def find_warnings(study: Study) -> list[str]:
    checks = input_warnings, _setup, validation_warnings, _weights, _classifiers, _reach, _checks
    warnings = [warning for check in (*checks, absorption_warnings, fit_warnings) for warning in check(study)]
    return list(map(TagWording(study.config.selection.low_tags).reword, warnings))
