"""``BackgroundModel``: what users keep."""

import os
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hh4b_coffea.arrays import Array, BoolArray, FloatArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.form import EventForm
from hh4b_coffea.background.model.building import without_pickles
from hh4b_coffea.background.model.storing import MODEL_FORMAT, model_arrays, model_from
from hh4b_coffea.background.model.weighing import ModelContent, Weighing
from hh4b_coffea.background.soundness import FEWEST_TO_MISS, require_events, require_sound, warn
from hh4b_coffea.errors import UserError
from hh4b_coffea.work.folder import whole_file
from hh4b_coffea.work.tasks import Threads


@dataclass(frozen=True)
class Estimate:
    """One method's result. Each weight is whole: it includes the event's own.

    Attributes:
        target: For each event of the SR, in the order given.
        control: For each event of the ``control`` that the model has learnt from. These should describe ``four_tag``.
        replicas: (replicas, events of the SR): ``target`` again in each bootstrap replica. The spread of any
            histogram over them is its whole statistical error.
        outside: For each event of the SR, whether it is unlike those that the model was trained for. By chance, about
            one new event in a hundred is.
    """

    target: FloatArray
    control: FloatArray
    replicas: FloatArray
    outside: BoolArray = field(default_factory=lambda: np.zeros(0, bool))


def missing_in_words(methods: Sequence[str]) -> str:
    """What a user is told of the methods that a stored model lacks."""
    return f"The stored model lacks {', '.join(methods)}: only a pickle could hold your own classifier."


def _require_form(events: Events, form: EventForm) -> None:
    """Refuse events that lack something which the model has learnt from."""
    require_events("events", events)
    if events.jet_count != form.jet_count:
        raise UserError(f"events has {events.jet_count} jets in an event, and the model is for {form.jet_count}")
    require_sound("events", events, form.variables)
    if form.has_masses and len(events) and not events.jets[..., 3].any():
        raise UserError("the jets of events have no masses, and the model has learnt from jets that do")
    if form.share_with_others * len(events) > FEWEST_TO_MISS and not events.others[..., 0].any():
        warn(
            f"No event has other jets, though {form.share_with_others:.0%} of the model's own do. Unless you have "
            "selected such events, give others: the weights depend on them."
        )


class BackgroundModel:
    """Trained methods with their replicas, which weight any three-tag events of the SR.

    Get one from :func:`train`, from :meth:`load`, or as a run's ``Result.model``, which also takes that run's
    simulated backgrounds out of the events. It holds three-tag events, and no four-tag one.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> control, four_tag, target = (Events(values={"x": rng.normal(size=n)}) for n in (600, 300, 800))
        >>> train(control, four_tag, target, methods=["fvt", "ot_fvt"]).methods
        ['fvt', 'ot_fvt']
    """

    def __init__(self, content: ModelContent) -> None:
        self._content = content

    @property
    def methods(self) -> list[str]:
        """Those that :meth:`predict` gives."""
        return list(self._content.methods)

    @property
    def missing(self) -> list[str]:
        """The methods that were trained but not stored, since they need a classifier of your own."""
        return list(self._content.missing)

    def __repr__(self) -> str:
        return f"BackgroundModel(methods={self.methods}, replicas={self._content.replicas}, missing={self.missing})"

    def predict(self, events: Events, *, workers: int | None = None) -> dict[str, Estimate]:
        """Weight three-tag events of the SR. Those that it was trained for get the weights that they got then.

        It warns if many of the events lie outside what it knows.

        Args:
            events: With all that the model's own had: as many jets, any masses and other jets, the values that it sees,
                and with several years the year's name.
            workers: How many threads to use. By default, all cores. It does not change the result.

        Returns:
            An :class:`Estimate` for each method.

        Raises:
            UserError: For events of another kind, a NaN, or a negative weight.

        Example:
            >>> rng = np.random.default_rng(0)
            >>> control, four_tag, target, new = (Events(values={"x": rng.normal(size=n)}) for n in (600, 300, 800, 40))
            >>> model = train(control, four_tag, target, methods="fvt", replicas=2)
            >>> model.predict(new)["fvt"].replicas.shape
            (2, 40)
        """
        content = self._content
        _require_form(events, content.form)
        if content.missing:
            warn(missing_in_words(content.missing))
        has_weight = events.weight > 0

        def for_every_event(of_those_with_weight: Array) -> Array:
            whole = np.zeros((*of_those_with_weight.shape[:-1], len(events)), of_those_with_weight.dtype)
            whole[..., has_weight] = of_those_with_weight
            return whole

        with threadpool_limits(1):
            weighing = Weighing(content, content.form.standard(events)[has_weight], False, Threads(workers))
            weights = {method: weighing.by_method(method) for method in content.methods}
            outside = weighing.outside()
        if warning := outside.warning(int(has_weight.sum())):
            warn(warning)
        return {
            method: Estimate(
                target=for_every_event(nominal),
                control=content.control_weights[method].copy(),
                replicas=for_every_event(replicas),
                outside=for_every_event(outside.any),
            )
            for method, (nominal, replicas) in weights.items()
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as plain arrays, with no pickle. Every later release will read them.

        Args:
            path: The file, usually ending in ``.npz``.

        Example:
            >>> hh4b_coffea.load("results").model.save("model.npz")
        """
        content = without_pickles(self._content)
        if content.missing != self._content.missing:
            warn(missing_in_words(content.missing))
        with whole_file(Path(path)) as draft, draft.open("wb") as file:
            np.savez(file, **model_arrays(content))  # type: ignore[arg-type]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "BackgroundModel":
        """Read a model that :meth:`save` or a run has written. That runs no code of the file's.

        Args:
            path: The file.

        Returns:
            The model.

        Raises:
            UserError: If the file is no such model, or is from a later release.

        Example:
            >>> BackgroundModel.load("results/models/background.npz").methods
            ['scaled', 'fvt', 'ot_fvt', 'ot_knn']
        """
        try:
            with np.load(path, allow_pickle=False) as file:
                stored = dict(file)
            if stored["kind"] != "background":
                raise ValueError(f"it holds a classifier, {stored['kind']}")
            version = int(stored["format_version"])
            content = model_from(stored) if version <= MODEL_FORMAT else None
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            raise UserError(f"{path} is not a stored background model ({error})") from None
        if content is None:
            raise UserError(f"{path} has format version {version}, and this hh4b_coffea reads up to {MODEL_FORMAT}")
        return cls(content)


def content_of(model: BackgroundModel) -> ModelContent:
    """What a model holds, which is no part of its public interface."""
    return model._content
