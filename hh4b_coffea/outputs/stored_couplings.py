"""``fit/couplings.npz``: a run's model at any couplings, from which ``Result.workspace`` makes one for any point."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from hh4b_coffea.analysis.fit.couplings.bases import Basis, Morphing
from hh4b_coffea.analysis.fit.couplings.model import ALL_MODES, CouplingModel
from hh4b_coffea.analysis.fit.simulated.net_signal import NetSignal
from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.config.couplings import COUPLING_TITLES, MODES, STANDARD_MODEL, in_words, remedy, varied_couplings
from hh4b_coffea.errors import UserError
from hh4b_coffea.outputs.stored_fit import StoredFitModel, StoredProcess, packed, unpacked
from hh4b_coffea.sections import keyword
from hh4b_coffea.stats.likelihood.expansion import FitError
from hh4b_coffea.stats.model import FitModel
from hh4b_coffea.stats.morphing import CouplingValues
from hh4b_coffea.summary.entry import Entry

COUPLINGS_FILE = "couplings.npz"
_LARGEST_COUPLING = 1e6


class _StoredBasis(Entry):
    """A ``Basis``. The rows of the array ``parts`` are its four-tag counts, and its two absorbed parts."""

    name: str
    couplings: dict[str, float]
    net: StoredProcess
    parts: int
    cross_section: float | None
    error: float

    @classmethod
    def store(cls, basis: Basis, arrays: list[FloatArray]) -> "_StoredBasis":
        signal = basis.signal
        arrays.append(np.array([signal.four_tag, signal.three_tag, signal.learnt]))
        return cls(
            name=basis.name,
            couplings=dict(basis.couplings),
            parts=len(arrays) - 1,
            net=StoredProcess.store(signal.net, arrays),
            cross_section=basis.cross_section,
            error=basis.error,
        )

    def restore(self, arrays: list[FloatArray]) -> Basis:
        signal = NetSignal(self.net.restore(arrays), *arrays[self.parts])
        return Basis(self.name, {**STANDARD_MODEL, **self.couplings}, signal, self.cross_section, self.error)


class _StoredCouplingModel(Entry):
    background: StoredFitModel
    modes: dict[str, list[_StoredBasis]]


def coupling_model_bytes(model: CouplingModel) -> bytes:
    """The content of the file."""
    arrays: list[FloatArray] = []
    modes = {name: [_StoredBasis.store(basis, arrays) for basis in mode.bases] for name, mode in model.modes.items()}
    return packed(_StoredCouplingModel(background=StoredFitModel.store(model.background, arrays), modes=modes), arrays)


def read_coupling_model(content: bytes, title: str) -> CouplingModel:
    """The model in a file's content. A ``UserError`` calls the file by this ``title``."""
    stored, arrays = unpacked(_StoredCouplingModel, content, title)
    modes = {
        production: Morphing(production, tuple(basis.restore(arrays) for basis in bases))
        for production, bases in stored.modes.items()
    }
    return CouplingModel(stored.background.restore(arrays), modes)


def _checked_couplings(model: CouplingModel, couplings: object) -> CouplingValues:
    if not isinstance(couplings, Mapping):
        raise UserError(f'couplings must be such as {{"kappa_2v": 0.7}}, but is {couplings!r:.60}')
    for name, value in couplings.items():
        if name not in COUPLING_TITLES:
            raise UserError(f'couplings: "{name}" is not one of {", ".join(COUPLING_TITLES)}')
        if not (isinstance(value, Real) and math.fabs(value) <= _LARGEST_COUPLING):
            raise UserError(f"couplings: {name} must be a number of a size up to a million, but is {value!r:.60}")
    point = {**STANDARD_MODEL, **{name: float(value) for name, value in couplings.items()}}
    varied = varied_couplings([point])
    for name in varied:
        if not any(name in MODES[production].couplings for production in model.modes):
            raise UserError(f"couplings: none of the run's signals depends on {name}")
    for production, mode in model.modes.items():
        if not mode.reaches(point):
            advice = remedy(production, mode.points, varied)
            raise UserError(f"the {MODES[production].title} samples cannot be morphed to {in_words(point)}. {advice}")
    return point


def model_at(model: CouplingModel, couplings: object, production: object) -> FitModel:
    """The fit model for a user's arguments of ``Result.workspace``. Raises ``UserError`` if there is none."""
    point = _checked_couplings(model, {} if couplings is None else couplings)
    scaled = ALL_MODES if production is None else keyword(production)
    if scaled not in (*model.modes, ALL_MODES):
        raise UserError(f"production must be one of {', '.join([*model.modes, ALL_MODES])}, but is {production!r:.60}")
    if not model.signal(point, scaled).four_tag.max() > 0:
        raise UserError(f"there is no such signal at {in_words(point)}")
    try:
        return model.at(point, scaled)
    except FitError as error:
        raise UserError(f"at {in_words(point)}, {error}") from None
