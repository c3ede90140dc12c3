"""A fit's model as a stored format: plain arrays in an .npz file, and an outline in JSON that names them.

The classes here are that format, whatever becomes of the package's own records.
"""

import io
import zlib
from pathlib import Path
from typing import Self, TypeVar
from zipfile import BadZipFile

import numpy as np

from hh4b_coffea.arrays import FloatArray
from hh4b_coffea.errors import UserError
from hh4b_coffea.stats.model import Channel, FitModel
from hh4b_coffea.stats.processes import Effect, Process
from hh4b_coffea.stats.signals import SignalComponent
from hh4b_coffea.summary.entry import Entry

FIT_FORMAT = 1
FIT_MODEL_FILE = "model.npz"


class StoredProcess(Entry):
    """The rows of its ``array`` are its counts, their variances, and the two factors of each of its ``effects``."""

    array: int
    effects: list[str]

    @classmethod
    def store(cls, process: Process, arrays: list[FloatArray]) -> Self:
        """Its outline. Its numbers are appended to the ``arrays``."""
        factors = [side for effect in process.effects.values() for side in effect]
        arrays.append(np.array([process.nominal, process.variance, *factors], float))
        return cls(array=len(arrays) - 1, effects=list(process.effects))

    def restore(self, arrays: list[FloatArray]) -> Process:
        rows = arrays[self.array]
        effects = map(Effect, rows[2::2], rows[3::2])
        return Process(rows[0], rows[1], dict(zip(self.effects, effects, strict=True)))


class StoredChannel(Entry):
    """A ``Channel``."""

    name: str
    edges: list[float]
    floats: bool
    prefix: str = ""


class StoredFitModel(Entry):
    """A ``FitModel``, whose ``signals`` are by the names of their strengths."""

    channels: list[StoredChannel]
    signals: dict[str, StoredProcess]
    backgrounds: dict[str, StoredProcess]
    sources: dict[str, str]
    observed: list[float] | None

    @classmethod
    def store(cls, model: FitModel, arrays: list[FloatArray]) -> Self:
        """Its outline. Its numbers are appended to the ``arrays``."""
        return cls(
            channels=[
                StoredChannel(
                    name=channel.name, edges=channel.edges.tolist(), floats=channel.floats, prefix=channel.prefix
                )
                for channel in model.channels
            ],
            signals={part.strength: StoredProcess.store(part.process, arrays) for part in model.components},
            backgrounds={name: StoredProcess.store(process, arrays) for name, process in model.backgrounds.items()},
            sources=model.sources,
            observed=None if model.observed is None else model.observed.tolist(),
        )

    def restore(self, arrays: list[FloatArray]) -> FitModel:
        return FitModel(
            channels=tuple(
                Channel(stored.name, np.array(stored.edges), stored.floats, stored.prefix) for stored in self.channels
            ),
            components=tuple(SignalComponent(stored.restore(arrays), name) for name, stored in self.signals.items()),
            backgrounds={name: stored.restore(arrays) for name, stored in self.backgrounds.items()},
            sources=self.sources,
            observed=None if self.observed is None else np.array(self.observed),
        )


Outline = TypeVar("Outline", bound=Entry)


def packed(outline: Entry, arrays: list[FloatArray]) -> bytes:
    """The content of the file."""
    content = io.BytesIO()
    np.savez_compressed(content, *arrays, outline=outline.model_dump_json(), format_version=FIT_FORMAT)
    return content.getvalue()


def unpacked(kind: type[Outline], content: bytes, title: str) -> tuple[Outline, list[FloatArray]]:
    """The outline and the arrays of a file. A ``UserError`` calls it by this ``title``."""
    try:
        with np.load(io.BytesIO(content)) as file:
            if file["format_version"] > FIT_FORMAT:
                raise UserError(f"{title} is from a later release. Upgrade hh4b_coffea")
            arrays = [file[f"arr_{number}"] for number in range(len(file.files) - 2)]
            return kind.model_validate_json(file["outline"].item()), arrays
    except (BadZipFile, EOFError, KeyError, ValueError, zlib.error):
        raise UserError(f"{title} is not as a run wrote it") from None


def fit_model_bytes(model: FitModel) -> bytes:
    """The content of the file of one fit."""
    arrays: list[FloatArray] = []
    return packed(StoredFitModel.store(model, arrays), arrays)


def read_fit_model(path: Path) -> FitModel:
    """The model in such a file."""
    stored, arrays = unpacked(StoredFitModel, path.read_bytes(), str(path))
    return stored.restore(arrays)
