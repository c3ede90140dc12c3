"""``train`` and ``estimate``: the methods on a user's arrays."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from hh4b_coffea.arrays import FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.form import EventForm, needs_marks, year_names
from hh4b_coffea.background.methods.catalogue import BENCHMARK, FITTED_METHODS
from hh4b_coffea.background.methods.extrapolation import BothTags, Extrapolation
from hh4b_coffea.background.methods.far_events import share_far_from_control
from hh4b_coffea.background.methods.replicas import Replica, find_replicas
from hh4b_coffea.background.methods.rerun import Reruns
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.methods.shortage import YearsOf, shortage
from hh4b_coffea.background.methods.training import TrainedMethods, train_methods
from hh4b_coffea.background.methods.transfer import TransferFactors
from hh4b_coffea.background.model.building import ReplicaClassifiers, factor_names, is_smooth, smooth_factors
from hh4b_coffea.background.model.known_events import KnownEvents, KnownWeights, in_single_precision
from hh4b_coffea.background.model.model import BackgroundModel, Estimate
from hh4b_coffea.background.model.weighing import ModelContent
from hh4b_coffea.background.networks.identity import canonical_order
from hh4b_coffea.background.networks.user.given import GivenClassifier
from hh4b_coffea.background.options import MOST_REPLICAS, MethodOptions
from hh4b_coffea.background.soundness import (
    require_alike,
    require_events,
    require_sound,
    require_stand_ins,
    shared_form,
    warn,
    warn_of_repeats,
)
from hh4b_coffea.background.spaces import FOUR_JETS, EventSpace, JetSpace, ValueSpace
from hh4b_coffea.errors import UserError
from hh4b_coffea.sections import keyword, validated
from hh4b_coffea.work.resources import Resources
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Threads

_MOST_FAR = 0.1  # The share of the target that may be far from every control event.
_SIDEBAND = ("sideband[0]", "sideband[1]")  # What a message calls its three-tag and its four-tag events.


class _Ordered(NamedTuple):
    """Events in the order and the form that a run gives them, and the ``rows`` that they had among ``size`` given."""

    events: Events
    rows: IntArray
    size: int

    @classmethod
    def of(cls, given: Events, form: EventForm) -> "_Ordered":
        """From the user's events. One of no weight takes no part."""
        events = form.standard(given)
        rows = canonical_order(events.jets, events.weight, events.marks)
        rows = rows[events.weight[rows] > 0]
        return cls(events[rows], rows, len(given))

    def as_given(self, weight: FloatArray) -> FloatArray:
        """Weights of the ordered events, back in the user's order."""
        whole = np.zeros(self.size)
        whole[self.rows] = weight
        return whole


def _options(methods: list[str], jet_count: int, **keys: Any) -> MethodOptions:
    """The user's keys, checked. It logs each value that one key has chosen for another."""
    ours = [method for method in methods if method != BENCHMARK]
    options = validated(MethodOptions, keys | {"methods": ours}, "estimate")
    if options.network.is_papers and (options.network.variables or jet_count != 4):
        key = "network.variables" if jet_count == 4 else "network.architecture"
        raise UserError(f"estimate: {key}: the paper's network sees the four candidates alone")
    for choice in options.choices():
        logging.getLogger("hh4b_coffea").warning("estimate: %s", choice)
    return options


def _require_counts(replicas: object, workers: int | None) -> None:
    if not (isinstance(replicas, int | np.integer) and 0 <= replicas <= MOST_REPLICAS):
        raise UserError(f"estimate: replicas must be a whole number from 0 to {MOST_REPLICAS}, not {replicas!r}")
    if workers is not None and workers < 1:
        raise UserError(f"estimate: workers must be at least 1, not {workers}")


def _by_name(control: Events, four_tag: Events, target: Events, sideband: Sequence[Events] | None) -> dict[str, Events]:
    """The user's events, by the names that a message gives them."""
    given = {"control": control, "four_tag": four_tag, "target": target}
    if sideband is not None:
        if isinstance(sideband, Events) or len(sideband) != 2:
            raise UserError("estimate: sideband must be a pair of Events, three-tag first")
        given.update(zip(_SIDEBAND, sideband, strict=True))
    for name, events in given.items():
        require_events(name, events)
    return given


def _checked_form(given: dict[str, Events], options: MethodOptions) -> EventForm:
    """The form that the user's events share, once they are found sound and alike."""
    control = given["control"]
    variables = options.network.variables
    if not control.jet_count:
        variables = sorted({*control.values, *variables})
    for name, events in given.items():
        require_sound(name, events, variables)
    require_alike(given, variables)
    marked_by = variables if needs_marks(control, variables) else None
    return shared_form(EventForm.of(control, variables, year_names(given.values()), marked_by), given)


def _extrapolation(ordered: dict[str, _Ordered], years: Sequence[str], options: MethodOptions) -> Extrapolation:
    """The user's events as one problem, if they are enough. A sideband counts only if it has events of both kinds."""
    events = {name: part.events for name, part in ordered.items()}
    of_each = YearsOf(events["control"].year, events["four_tag"].year, events["target"].year)
    if reason := shortage(of_each, list(years) if len(years) > 1 else [""], options.settings()):
        raise UserError(f"estimate: {reason}")
    require_stand_ins(events["control"], events["four_tag"])
    warn_of_repeats(events)
    sideband = None
    if all(name in events and len(events[name]) for name in _SIDEBAND):
        sideband = BothTags(*(events[name] for name in _SIDEBAND))
    return Extrapolation(events["control"], events["four_tag"], events["target"], sideband)


def _space(extrapolation: Extrapolation, form: EventForm) -> EventSpace:
    if form.jet_count == 4:
        return FOUR_JETS
    three_tag = [extrapolation.control, extrapolation.target]
    if extrapolation.sideband:
        three_tag.append(extrapolation.sideband.three_tag)
    if form.jet_count:
        return JetSpace.of(Events.joined(three_tag), sees_other_jets=extrapolation.four_tag.has_other_jets)
    return ValueSpace.of(three_tag, form.variables)


def _warn_of_far_events(extrapolation: Extrapolation, settings: MethodSettings) -> None:
    """Only with jets. Plain values include those that define the regions, in which the two lie apart by design."""
    if extrapolation.control.jet_count:
        share = share_far_from_control(extrapolation, settings.transport_metric, Stages.unstored())
        if share > _MOST_FAR:
            warn(f"About {share:.0%} of target is far from any event of control. No method can predict it there.")


def _model(
    trained: TrainedMethods,
    replicas: list[Replica],
    asked: list[str],
    form: EventForm,
    radius: float,
    control: _Ordered,
) -> BackgroundModel:
    def known(region: str, method: str) -> KnownWeights:
        nominal = getattr(trained.predictions[method], region)
        resampled = [getattr(replica.predictions[method], region) for replica in replicas]
        return KnownWeights(nominal, np.array(resampled, np.float32).reshape(len(replicas), len(nominal)))

    def known_events(region: str) -> KnownEvents:
        weights = {method: known(region, method) for method in asked if not is_smooth(method)}
        return KnownEvents(in_single_precision(getattr(trained.extrapolation, region)), weights)

    transfer = TransferFactors(trained, Resources())
    factors = smooth_factors(transfer, ReplicaClassifiers.of(replicas), known("target", BENCHMARK).replicas)
    content = ModelContent(
        form=form,
        space=trained.settings.space,
        radius=radius,
        seed=trained.settings.seed,
        replicas=len(replicas),
        factors=factors,
        methods=factor_names(asked, factors),
        target=known_events("target"),
        control=known_events("control"),
        control_weights={method: control.as_given(trained.predictions[method].control) for method in asked},
    )
    return BackgroundModel(content)


def train(
    control: Events,
    four_tag: Events,
    target: Events,
    methods: Sequence[str] | str = tuple(FITTED_METHODS),
    sideband: tuple[Events, Events] | None = None,
    replicas: int = 0,
    seed: int = 0,
    *,
    transport: Mapping[str, Any] | None = None,
    knn: Mapping[str, Any] | None = None,
    network: Mapping[str, Any] | None = None,
    classifier: Any = None,
    workers: int | None = None,
) -> BackgroundModel:
    """Learn to weight three-tag events so that they predict four-tag ones.

    In another search, three-tag events are any that fail a selection (loose), and four-tag ones pass it (tight).

    Args:
        control: The three-tag events of the CR.
        four_tag: The four-tag events of the CR.
        target: The three-tag events of the SR.
        methods: Any of ``"fvt"``, ``"ot_fvt"``, ``"ot_knn"``, and ``"scaled"`` for plain ABCD.
        sideband: Further three-tag and four-tag events, from beyond the CR, for FvT to learn from. Leave out any
            peak, such as those of ZZ and ZH, as a run does.
        replicas: How many bootstrap replicas to make, up to 1000.
        seed: Of every random number. The order of the events does not matter.
        transport: The keys of that section of a config.
        knn: Likewise.
        network: Likewise. Its ``variables`` are taken from the events' ``values``.
        classifier: Your own in place of FvT's network: a scikit-learn estimator or a torch module that is yet to be
            trained, or a function that makes one.
        workers: How many threads to use. By default, all cores. It does not change the result.

    Returns:
        A :class:`BackgroundModel`, for ``target`` or any other three-tag events of the SR.

    Raises:
        UserError: For a NaN, a negative weight, jets in other units or coordinates, samples that were given
            different things, too few events, or a wrong setting.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> control, four_tag, target = (Events(values={"x": rng.normal(size=n)}) for n in (600, 300, 800))
        >>> model = train(control, four_tag, target)
        >>> round(model.predict(target)["ot_knn"].target.sum(), -2).item()
        400.0
    """
    asked = [keyword(method) for method in ([methods] if isinstance(methods, str) else methods)]
    given = _by_name(control, four_tag, target, sideband)
    options = _options(asked, control.jet_count, transport=transport, knn=knn, network=network, seed=seed)
    _require_counts(replicas, workers)
    user_fvt = None if classifier is None else GivenClassifier(classifier)
    form = _checked_form(given, options)
    ordered = {name: _Ordered.of(events, form) for name, events in given.items()}
    extrapolation = _extrapolation(ordered, form.years, options)
    settings = options.settings(_space(extrapolation, form), user_fvt)
    resources = Resources(Threads(workers))
    with threadpool_limits(1):
        _warn_of_far_events(extrapolation, settings)
        trained = train_methods(extrapolation, settings, resources)
        by_replica = find_replicas(Reruns(trained, resources), replicas)
    return _model(trained, by_replica, asked, form, options.transport.radius, ordered["control"])


def estimate(
    control: Events,
    four_tag: Events,
    target: Events,
    methods: Sequence[str] | str = tuple(FITTED_METHODS),
    sideband: tuple[Events, Events] | None = None,
    replicas: int = 0,
    seed: int = 0,
    *,
    transport: Mapping[str, Any] | None = None,
    knn: Mapping[str, Any] | None = None,
    network: Mapping[str, Any] | None = None,
    classifier: Any = None,
    workers: int | None = None,
) -> dict[str, Estimate]:
    """Weight three-tag events so that they predict four-tag ones. A run gives the same weights for the same events.

    It is :func:`train`, and then that model's prediction for ``target``.

    Args:
        control: The three-tag events of the CR.
        four_tag: The four-tag events of the CR.
        target: The three-tag events of the SR.
        methods: Any of ``"fvt"``, ``"ot_fvt"``, ``"ot_knn"``, and ``"scaled"`` for plain ABCD.
        sideband: Further three-tag and four-tag events, from beyond the CR, for FvT to learn from. Leave out any
            peak, such as those of ZZ and ZH, as a run does.
        replicas: How many bootstrap replicas to make, up to 1000.
        seed: Of every random number. The order of the events does not matter.
        transport: The keys of that section of a config.
        knn: Likewise.
        network: Likewise. Its ``variables`` are taken from the events' ``values``.
        classifier: Your own in place of FvT's network: a scikit-learn estimator or a torch module that is yet to be
            trained, or a function that makes one.
        workers: How many threads to use. By default, all cores. It does not change the result.

    Returns:
        An :class:`Estimate` for each method.

    Raises:
        UserError: As :func:`train` does.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> jets = [rng.uniform([40, -2, -3], [200, 2, 3], (n, 4, 3)) for n in (600, 300, 800)]
        >>> control, four_tag, target = map(Events, jets)
        >>> models = estimate(control, four_tag, target, methods=["fvt", "ot_fvt"], replicas=2)
        >>> round(models["ot_fvt"].target.sum()), models["ot_fvt"].replicas.shape
        (400, (2, 800))
    """
    model = train(
        control,
        four_tag,
        target,
        methods,
        sideband,
        replicas,
        seed,
        transport=transport,
        knn=knn,
        network=network,
        classifier=classifier,
        workers=workers,
    )
    return model.predict(target, workers=workers)
