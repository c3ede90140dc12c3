"""Fits to signal-free pseudo-datasets cut from the truth sample, and to injected signals."""

from dataclasses import replace

import numpy as np
from bench import table

from hh4b_coffea.analysis.models import Modeller
from hh4b_coffea.analysis.uncertainties import Template
from hh4b_coffea.background.estimators.formulas import Events
from hh4b_coffea.config.fit import Fit
from hh4b_coffea.fit.inference import best_fit, limits
from hh4b_coffea.fit.model import FitModel, build_model
from hh4b_coffea.fit.search import fit_models
from hh4b_coffea.study import NAMES, Study

PARTS, INJECTED_SIGMAS = 7, 5


def pseudo_data(study: Study, model: FitModel) -> list[np.ndarray]:
    truth = study.samples["truth"]
    values, weight = truth.values[model.variable.name][truth.in_sr], truth.weight[truth.in_sr] * PARTS
    part = np.random.default_rng(0).integers(PARTS, size=len(weight))
    return [model.variable.sums(values[part == k], weight[part == k]) for k in range(PARTS)]


def _fitted(model: FitModel) -> tuple[float, float]:
    result = best_fit(model)
    return result["mu"], result["error"]


def _with(model: FitModel, template: Template, data: np.ndarray | None, floats: bool = True) -> FitModel:
    return build_model(model.variable, model.signal, template, data, floats)


def spurious_signal(study: Study) -> str:
    def rebinned(**fit: object) -> tuple[dict[str, Template], dict[str, FitModel]]:
        config = study.config.model_copy(update={"fit": Fit(**fit)})
        return fit_models(study.samples, study.models, study.variables[config.fit.variable], config)

    usual, thin, in_mass, rows = rebinned(), rebinned(bins=10, min_effective_events=50), rebinned(variable="m_hh"), []
    for method, whole in usual[0].items():
        statistical = replace(
            whole, variations={k: v for k, v in whole.variations.items() if v.source == "statistical"}
        )
        for name, model, template, floats in (
            ("**all (the default)**", usual[1][method], whole, True),
            ("statistical, floating yield", usual[1][method], statistical, True),
            ("statistical, fixed yield", usual[1][method], statistical, False),
            ("all, in thinner bins", thin[1][method], thin[0][method], True),
            ("all, in bins of m_HH", in_mass[1][method], in_mass[0][method], True),
        ):
            pulls = np.divide(
                *np.array([_fitted(_with(model, template, data, floats)) for data in pseudo_data(study, model)]).T
            )
            limit = limits(_with(model, template, None, floats))["expected"][2]
            rows.append([NAMES[method], name, f"{pulls.mean():+.2f}", f"{pulls.std(ddof=1):.2f}", f"{limit:.2f}"])
    return table(["model", "uncertainties", "mean spurious signal [σ]", "its scatter [σ]", "expected limit"], rows)


def _leaked_weights(study: Study, modeller: Modeller, strength: float) -> dict[str, np.ndarray]:
    """The models, learnt again from four-tag CR data that hold the signal. The coupling never sees those events."""
    signal, split, knn = study.samples["signal"], study.models.split, study.config.knn
    clean = split.problem.four_tag
    four_tag = Events(
        np.concatenate([clean.jets, signal.jets[signal.in_cr]]),
        np.concatenate([clean.weight, strength * signal.weight[signal.in_cr]]),
    )
    problem = split.problem._replace(four_tag=four_tag)
    ingredients = replace(
        study.models.ingredients,
        odds=modeller.odds(problem),
        neighbours=modeller.neighbours(problem, knn.radius, knn.k),
    )
    return {method: split.spread(one) for method, one in ingredients.predict(problem, study.config).items()}


def injected_signal(study: Study, modeller: Modeller) -> str:
    three_tag = study.samples["three_tag"]
    strength = round(INJECTED_SIGMAS * study.search.models["fvt"].sensitivity)
    leaked, rows = _leaked_weights(study, modeller, strength), []
    for method, model in study.search.models.items():
        template, truth = study.search.templates[method], np.mean(pseudo_data(study, model), axis=0)
        moved = model.variable.sums(
            three_tag.values[model.variable.name][three_tag.in_sr], leaked[method][three_tag.in_sr]
        )
        none, _ = _fitted(_with(model, template, truth))
        cells = []
        for one in (template, replace(template, nominal=moved)):
            mu, error = _fitted(_with(model, one, truth + strength * model.signal))
            cells += [f"{mu:.1f} ± {error:.1f}", f"{(mu - none - strength) / error:+.2f}"]
        rows.append([NAMES[method], strength, *cells])
    return table(["model", "injected μ", "fitted", "bias [σ]", "fitted, with the CR leak", "bias [σ]"], rows)
