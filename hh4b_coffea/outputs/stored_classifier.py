"""Classifiers on disk, as plain arrays under fixed names."""

import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from hh4b_coffea.arrays import Array, FloatArray, IntArray
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.jets import require_sound_jets
from hh4b_coffea.background.networks.classifier import Classifier
from hh4b_coffea.background.networks.event.classifier import EventClassifier
from hh4b_coffea.background.networks.event.network import Architecture
from hh4b_coffea.background.networks.four_jets.hypothesis import Hypothesis
from hh4b_coffea.background.networks.four_jets.view import FourJetView
from hh4b_coffea.background.networks.views import ScaledVariable
from hh4b_coffea.errors import UserError
from hh4b_coffea.work.versions import FORMAT_VERSION, require_format


class Copies(NamedTuple):
    """A classifier's copies with fewer inputs: the ``four_jets`` alone, or only the ``declared`` variables."""

    four_jets: Classifier | None = None
    declared: Classifier | None = None


def _to_arrays(model: Classifier) -> dict[str, ArrayLike]:
    arrays: dict[str, ArrayLike] = {name: getattr(model, name) for name in ("seed", "offset", "curves", "baseline")}
    if not isinstance(model, EventClassifier):
        from hh4b_coffea.background.networks.paper.classifier import PaperClassifier

        assert isinstance(model, PaperClassifier)
        return arrays | {f"state.{name}": value for name, value in model.state.items()}
    view = model.view
    assert isinstance(view, FourJetView)
    if view.hypothesis:
        arrays["hypothesis"] = view.hypothesis
    if view.variables:
        arrays["variables"] = model.variables
        arrays["scalings"] = [variable[1:] for variable in view.variables]
    widths = model.architecture.width, model.architecture.event_width
    sees = view.rest, view.years
    return arrays | {"parameters": model.parameters, "widths": widths, "detail": view.detail, "sees": sees}


def _from_arrays(arrays: Mapping[str, Array]) -> Classifier:
    """Format 1 has the paper's network alone, with one offset. From format 3 on, a ramp follows the parameters."""
    common: dict[str, Any] = {
        "seed": int(arrays["seed"]),
        "offset": np.atleast_1d(arrays["offset"]),
        "curves": arrays["curves"],
        "baseline": float(arrays["baseline"]),
    }
    if "parameters" not in arrays:
        from hh4b_coffea.background.networks.paper.classifier import PaperClassifier

        state = {name.removeprefix("state."): value for name, value in arrays.items() if name.startswith("state.")}
        return PaperClassifier(state=state, **common)
    rest, years = arrays["sees"].tolist()
    scalings = zip(arrays.get("variables", ()), arrays.get("scalings", ()), strict=True)
    variables = tuple(ScaledVariable(str(name), *scaling.tolist()) for name, scaling in scalings)
    hypothesis = Hypothesis(*arrays["hypothesis"].tolist()) if "hypothesis" in arrays else None
    view = FourJetView(arrays["detail"].item(), bool(rest), years, variables, hypothesis)
    architecture = Architecture.of(view, *arrays["widths"].tolist())
    return EventClassifier(view=view, architecture=architecture, parameters=arrays["parameters"], **common)


def _copy(kind: str, arrays: Mapping[str, Array]) -> Classifier | None:
    prefix = f"{kind}."
    of_the_copy = {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}
    return _from_arrays(of_the_copy) if of_the_copy else None


def write_classifier(path: Path, model: Classifier, copies: Copies, years: list[str]) -> None:
    arrays = {"format_version": FORMAT_VERSION, "kind": path.stem.partition("_")[0], "years": years} | _to_arrays(model)
    for kind, copy in copies._asdict().items():
        if copy:
            arrays |= {f"{kind}.{name}": value for name, value in _to_arrays(copy).items()}
    path.parent.mkdir(exist_ok=True)
    np.savez(path, **arrays)  # type: ignore[arg-type]


def _checked(given: ArrayLike, name: str, may_be_empty: bool = False) -> FloatArray:
    jets = np.asarray(given, dtype=np.float64)
    if jets.shape[1:] != (4, 4):
        raise ValueError(f"{name} must have the shape (events, 4, 4), not {jets.shape}")
    require_sound_jets(jets, name, may_be_empty)
    return jets


def _sees_other_jets(model: Classifier) -> bool:
    return isinstance(model, EventClassifier) and isinstance(model.view, FourJetView) and model.view.rest


class StoredClassifier:
    """A run's FvT or SvB network, to score further events with.

    Args:
        path: The run's ``models/fvt.npz`` or ``models/svb.npz``. The file holds no pickle.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        try:
            with np.load(path, allow_pickle=False) as stored:
                arrays = dict(stored)
            require_format(int(arrays["format_version"]), Path(path))
            self._whole = _from_arrays(arrays)
            self._copies = Copies(*(_copy(kind, arrays) for kind in Copies._fields))
            self._kind, self._years = str(arrays["kind"]), [str(year) for year in arrays.get("years", [""])]
        except UserError:
            raise
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            raise UserError(f"{path} is not a stored classifier ({error})") from None

    def _year(self, year: str | int | None, size: int) -> IntArray:
        if len(self._years) > 1 and str(year) not in self._years:
            raise ValueError(f"year must be one of {', '.join(self._years)}, not {year}")
        return np.full(size, self._years.index(str(year)) if len(self._years) > 1 else 0)

    def score(
        self,
        jets: ArrayLike,
        in_cr: ArrayLike = False,
        *,
        others: ArrayLike | None = None,
        year: str | int | None = None,
        values: Mapping[str, ArrayLike] | None = None,
    ) -> FloatArray:
        """Score events.

        Args:
            jets: The four candidates, (n, 4, 4): pT, η, φ and mass, in GeV.
            in_cr: True for CR events, (n,). They are scored as in the run, by networks that did not train on them.
            others: The four hardest other jets, (n, 4, 4), padded with zeros.
            year: The events' year, if the run had several.
            values: By name, (n,) of each of the run's ``network.variables`` for FvT, or ``svb.variables`` for SvB.
                FvT also sees the variables that the fit, a category or SvB uses. Unless you give all of those too,
                its scores are from a network that learnt without them.

        Returns:
            The scores ψ, (n,). For FvT, ψ / (1 − ψ) is the multijet transfer factor. With ``others`` and any ``year``
            and ``values`` they are the run's own. Without them, they are from networks that learnt from the four
            candidates alone.

        Example:
            >>> fvt = hh4b_coffea.StoredClassifier("results/models/fvt.npz")
            >>> jets = [[[90, 0.1, 0.0, 10], [80, 1.0, 3.0, 9], [60, -0.5, 1.0, 8], [50, 0.3, -2.0, 7]]]
            >>> score = fvt.score(jets)
            >>> transfer_factor = score / (1 - score)
            >>> transfer_factor.shape
            (1,)
        """
        events, model = Events(_checked(jets, "jets")), self._copies.four_jets
        if others is not None or year is not None or values is not None or model is None:
            model = self._whole
            if self._copies.declared and set(model.variables) - set(values or {}):
                model = self._copies.declared
            if others is None and _sees_other_jets(model):
                raise ValueError("this classifier sees the other jets too: give others with year")
            rest = events.others if others is None else _checked(others, "others", may_be_empty=True)
            if len(rest) != len(events):
                raise ValueError(f"others has {len(rest)} events, and jets {len(events)}")
            present_first = np.argsort(rest[..., :1] == 0, axis=1, kind="stable")
            rest = np.take_along_axis(rest, present_first, axis=1)
            if missing := [name for name in model.variables if name not in (values or {})]:
                raise ValueError(f"this classifier sees {', '.join(missing)} too: give that in values")
            seen = {name: np.asarray(one, float) for name, one in (values or {}).items() if name in model.variables}
            events = Events(events.jets, events.weight, rest, self._year(year, len(events)), seen)
        return expit(model.logit(events, np.asarray(in_cr, bool) | (self._kind == "svb")))
