"""The steps inside the SR, in whatever part of it may be seen.

A non-closure is broad, and moves many more events than the signal that it fakes.
"""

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
    """The steps between a model and the four-tag data, less the backgrounds and a net ``signal``.

    ``seen`` says which of a sample's events lie in the part of the SR that is compared. The result is None if the
    model has no replicas, or if that part has too few events.
    """
    three_tag = samples["three_tag"]
    models = templates.models
    if not models.replicas:
        return None
    rows = seen(three_tag)
    if not rows.any():
        return None
    data = samples["four_tag"].take(seen(samples["four_tag"]))
    backgrounds = [samples[name].take(seen(samples[name])) for name in config.names_of("background")]
    subtracted = [sample.times(-1.0) for sample in (*backgrounds, *signal)]
    steps = measure_steps(
        three_tag,
        rows,
        predicted=models.weights[method][rows],
        replicas=models.replicas[method][:, rows],
        observed=[data, *subtracted],
        prior_width=config.uncertainty.near_sr_prior.step,
    )
    if steps and templates.near_sr:
        return replace(steps, nearby=templates.near_sr.nearby_pulls)
    return steps


def steps_after_the_fit(
    samples: dict[str, Sample], config: Config, templates: MultijetTemplates, strengths: dict[str, float]
) -> Steps | None:
    """The steps between the recommended model and the whole SR, less the signals at their fitted ``strengths``."""
    method = templates.recommended
    net_signals = []
    for name, strength in strengths.items():
        net_signals += templates.absorbed[name][method].net(samples[name], strength)
    return steps_in_the_sr(samples, config, templates, method, net_signals)


def misfit_checks(steps: Steps | None) -> list[Check]:
    """The check of the ``steps_after_the_fit``, if they could be measured."""
    if steps is None:
        return []
    finding = (
        f"In the SR, with any fitted signal taken out, {steps.finding}. The background is wrong there, or the data "
        "hold another signal: do not take μ at face value."
    )
    return [Check(Test.SR_STEPS, steps.p_value, finding)]
