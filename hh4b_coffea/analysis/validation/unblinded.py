"""A check on those of the SR's data that may be seen: a non-closure moves more events than the signal it fakes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter

from hh4b_coffea.analysis.uncertainties.templates import MultijetTemplates
from hh4b_coffea.analysis.validation.steps import Steps, measure_steps
from hh4b_coffea.analysis.validation.verdict import Check, Test
from hh4b_coffea.arrays import BoolArray
from hh4b_coffea.config.schema import Config
from hh4b_coffea.selection.sample import Sample


def steps_in_the_sr(
    samples: dict[str, Sample],
    config: Config,
    templates: MultijetTemplates,
    method: str,
    signal: Sequence[Sample] = (),
    seen: Callable[[Sample], BoolArray] = attrgetter("in_sr"),
) -> Steps | None:
    """The four-tag data, less the backgrounds and a net ``signal``, against a model that has replicas.

    ``seen`` says which of a sample's events lie in the part of the SR that is compared.
    """
    data, three_tag, models = samples["four_tag"], samples["three_tag"], templates.models
    if not (models.replicas and (rows := seen(three_tag)).any()):
        return None
    backgrounds = [samples[name].take(seen(samples[name])) for name in config.names_of("background")]
    observed = [data.take(seen(data)), *(sample.times(-1.0) for sample in (*backgrounds, *signal))]
    predicted, drawn = models.weights[method][rows], models.replicas[method][:, rows]
    steps = measure_steps(three_tag, rows, predicted, drawn, observed, config.uncertainty.near_sr_prior.step)
    return replace(steps, nearby=templates.near_sr.nearby_pulls) if steps and templates.near_sr else steps


def steps_after_the_fit(
    samples: dict[str, Sample], config: Config, templates: MultijetTemplates, strengths: dict[str, float]
) -> Steps | None:
    """Of the whole SR, less the signals at their fitted ``strengths``, against the recommended model."""
    best, signal = templates.recommended, []
    for name, strength in strengths.items():
        signal += templates.absorbed[name][best].net(samples[name], strength)
    return steps_in_the_sr(samples, config, templates, best, signal)


def misfit_checks(steps: Steps | None) -> list[Check]:
    """That of the ``steps_after_the_fit``, if they could be measured."""
    if steps is None:
        return []
    finding = (
        f"In the SR, with any fitted signal taken out, {steps.finding}. The background is wrong there, or the data "
        "hold another signal: do not take μ at face value."
    )
    return [Check(Test.SR_STEPS, steps.p_value, finding)]
