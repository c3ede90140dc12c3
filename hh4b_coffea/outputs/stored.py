"""An output folder as users get it back: ``load``, and its ``Result``."""

import difflib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from hh4b_coffea.analysis.fit.couplings.model import CouplingModel
from hh4b_coffea.background.model.model import BackgroundModel
from hh4b_coffea.errors import UserError
from hh4b_coffea.outputs.cards.by_process import joined_by_process
from hh4b_coffea.outputs.cards.workspace import Json, workspace
from hh4b_coffea.outputs.histogram_files import Histograms, read_extras, read_histograms
from hh4b_coffea.outputs.kept_model import MODEL_FILE
from hh4b_coffea.outputs.stored_couplings import COUPLINGS_FILE, model_at, read_coupling_model
from hh4b_coffea.outputs.tables import tables
from hh4b_coffea.plots.inputs import FigureInputs
from hh4b_coffea.summary.applied import APPLIED_FROM
from hh4b_coffea.summary.run import Summary
from hh4b_coffea.work.folder import SUMMARY
from hh4b_coffea.work.versions import require_format

if TYPE_CHECKING:
    import pandas
    import pyhf
    from matplotlib.figure import Figure

    from hh4b_coffea.plots.style import Plot


@dataclass(frozen=True)
class Result:
    """An output folder, as :func:`run` and :func:`load` return it.

    Attributes:
        path: The folder.
        summary: The content of ``summary.json``.
        histograms: For each variable a ``hist.Hist`` with the axes source, region and variable, summed over the years.
        by_year: The same histograms for each year.

    Example:
        >>> result = hh4b_coffea.load("results")
        >>> result.histograms["m_hh"].axes.name
        ('source', 'region', 'm_hh')
        >>> result.histograms["m_hh"]["fvt", "SR", :].values().shape
        (30,)
    """

    path: Path
    summary: dict[str, Any] = field(repr=False)
    histograms: Histograms = field(repr=False)
    by_year: dict[str, Histograms] = field(default_factory=dict, repr=False)
    _extras: Histograms = field(default_factory=dict, init=False, repr=False, compare=False)
    _workspaces: dict[str, bytes] = field(default_factory=dict, init=False, repr=False, compare=False)
    _couplings: bytes | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        # Read now, since a later run into the same folder may be unblinded.
        self._workspaces.update(_read_workspaces(Path(self.path), Summary.read(self.summary)))
        couplings = Path(self.path, "fit", COUPLINGS_FILE)
        if couplings.exists():
            object.__setattr__(self, "_couplings", couplings.read_bytes())

    @cached_property
    def _plots(self) -> "dict[str, Plot]":
        from hh4b_coffea.plots.catalogue import catalogue

        return catalogue(figure_inputs(self))

    @cached_property
    def model(self) -> BackgroundModel:
        """The run's background model, for any further three-tag data of the SR. It is read when it is first used.

        It takes the run's simulated backgrounds out of the events, so its weights add up to the multijet alone.

        Raises:
            UserError: If the run had no method, or is from a release that kept no model.

        Example:
            >>> hh4b_coffea.load("results").model.methods
            ['scaled', 'fvt', 'ot_fvt', 'ot_knn']
        """
        if not self.summary["config"]["methods"]:
            raise UserError(f"{self.path} has no background model, since its config has no methods")
        if not (self.path / MODEL_FILE).exists():
            raise UserError(f"{self.path} has no {MODEL_FILE}, as earlier releases wrote none. Run its config again")
        return BackgroundModel.load(self.path / MODEL_FILE)

    @property
    def figures(self) -> list[str]:
        """The names that :meth:`plot` takes. They are those in ``plots/``, and many that the run did not draw.

        Example:
            >>> "n_jets_CR" in hh4b_coffea.load("results").figures
            True
        """
        return list(self._plots)

    def plot(self, name: str) -> "Figure":
        """Draw a figure, for you to show, edit or save.

        Args:
            name: Its name in ``plots/``, without the ending, or any other of :attr:`figures`.

        Returns:
            An ordinary pyplot figure, in the config's ``style``. A spectrum's axes are the histogram and the ratio.

        Raises:
            UserError: If the folder has no such figure.

        Example:
            >>> figure = hh4b_coffea.load("results").plot("m_hh_SR")
            >>> histogram, ratio = figure.axes
            >>> ratio.set_ylim(0.5, 1.5)
            (0.5, 1.5)
            >>> figure.savefig("m_hh.pdf")
        """
        from matplotlib import pyplot

        from hh4b_coffea.plots.labels import Heading
        from hh4b_coffea.plots.style import make_figure

        if name not in self._plots:
            if name in (path.stem for path in self.path.glob("plots/*.png")):
                raise UserError(f"{self.path} has {name} as a picture only: run its config again to store its numbers")
            closest = ", ".join(difflib.get_close_matches(str(name), self._plots, n=5, cutoff=0))
            raise UserError(f'{self.path} has no figure "{name}". The closest are {closest}; Result.figures lists all')
        heading = Heading.of(Summary.read(self.summary))
        return make_figure(heading, self._plots[name], pyplot.figure)

    @property
    def tables(self) -> list[str]:
        """The names that :meth:`table` takes.

        Example:
            >>> hh4b_coffea.load("results").tables[:3]
            ['yields', 'errors', 'limits']
        """
        return list(tables(Summary.read(self.summary)))

    def table(self, name: str) -> "pandas.DataFrame":
        """One of the tables that a run writes to ``tables/``.

        Args:
            name: One of :attr:`tables`, such as ``"yields"``, ``"errors"`` or ``"limits"``.

        Returns:
            A new frame, with a column for each quantity and one for its error.

        Raises:
            UserError: If the run has no such table.

        Example:
            >>> list(hh4b_coffea.load("results").table("yields").columns[:4])
            ['channel', 'process', 'prefit', 'prefit_error']
        """
        frames = tables(Summary.read(self.summary))
        if name not in frames:
            raise UserError(f'{self.path} has no table "{name}", but has {", ".join(frames)}')
        return frames[name]

    def _coupling_model(self) -> CouplingModel:
        if self._couplings is None:
            raise UserError(
                f"{self.path} has no fit/{COUPLINGS_FILE}: its signals have no couplings, or its release kept none"
            )
        return read_coupling_model(self._couplings, f"{self.path}/fit/{COUPLINGS_FILE}")

    def workspace(
        self,
        name: str | None = None,
        *,
        couplings: Mapping[str, float] | None = None,
        production: str | None = None,
        by_process: bool = False,
    ) -> "pyhf.Workspace":
        """The likelihood, for pyhf and cabinetry.

        Args:
            name: A method, or an entry of the config's ``signals``. By default, the recommended method.
            couplings: Any of ``kappa_lambda``, ``kappa_t``, ``kappa_v`` and ``kappa_2v``, to which the signal is
                morphed. The others are 1. This and ``production`` are for the recommended method.
            production: ``"ggf"`` or ``"vbf"``: the mode that ``mu`` scales, while the other is held at its expected
                rate. By default it scales their sum.
            by_process: Whether to have one sample for each process, as other analyses do. Otherwise a process has one
                for each bin, and the likelihood is exactly the package's own.

        Returns:
            The workspace, whose parameter of interest is ``mu``. While blind, its data are the expected background.

        Raises:
            UserError: If the run made no such fit, or its samples cannot be morphed to these couplings.

        Example:
            >>> workspace = hh4b_coffea.load("results").workspace()
            >>> workspace.model().config.poi_name
            'mu'
        """
        import pyhf

        specification = self._specification(name, couplings, production)
        return pyhf.Workspace(joined_by_process(specification) if by_process else specification)

    def _specification(self, name: str | None, couplings: Mapping[str, float] | None, production: str | None) -> Json:
        workspaces = self._workspaces
        if not workspaces:
            raise UserError(f"{self.path} has no workspace: a fit needs a method, and a signal with events in the SR")
        main_method = Summary.read(self.summary).main_method
        if couplings is not None or production is not None:
            if name not in (None, main_method):
                raise UserError(f'couplings and production are for the recommended method, {main_method}, not "{name}"')
            return workspace(model_at(self._coupling_model(), couplings, production))
        if name is None:
            name = main_method
        if name not in workspaces:
            raise UserError(f'{self.path} has no workspace for "{name}", but has those of {", ".join(workspaces)}')
        return json.loads(workspaces[name])


def _read_workspaces(output: Path, summary: Summary) -> dict[str, bytes]:
    """Each workspace's file, by further signal and by method. A fit that failed may have none."""
    folders = {signal: output / "fit" / "signals" / signal for signal in summary.signals}
    folders |= {method: output / "fit" / method for method in summary.fit}
    paths = {name: folder / "workspace.json" for name, folder in folders.items()}
    return {name: path.read_bytes() for name, path in paths.items() if path.exists()}


def figure_inputs(result: Result) -> FigureInputs:
    """All that a result's figures are drawn from."""
    return FigureInputs(Summary.read(result.summary), {None: result.histograms} | result.by_year, result._extras)


def stored_workspaces(result: Result) -> dict[str, bytes]:
    """Each workspace's file as it was when the result was loaded, by method and by further signal."""
    return result._workspaces


def _summary_content(folder: Path) -> dict[str, Any]:
    """The content of a folder's summary.json, if it has a format that this release reads."""
    try:
        content = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        version = content["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        raise UserError(f"{folder} holds no finished run: it has no {SUMMARY} of ours") from None
    require_format(version, folder)
    if APPLIED_FROM in content:
        raise UserError(f"{folder} holds the friend trees of hh4b apply. The run is in {content[APPLIED_FROM]}")
    return content


def _typed(content: dict[str, Any], folder: Path) -> Summary:
    try:
        return Summary.read(content)
    except ValidationError as failure:
        error = failure.errors()[0]
        key = ".".join(map(str, error["loc"]))
        raise UserError(f"{folder / SUMMARY} is not as a run wrote it. At {key}: {error['msg']}") from None


def load(path: str | os.PathLike[str]) -> Result:
    """Open the output folder of a run, by this release or an earlier one.

    Args:
        path: The folder. Nothing else is read: the inputs need not be there.

    Returns:
        Its summary, histograms, figures and workspaces.

    Raises:
        UserError: If the folder holds no finished run.

    Example:
        >>> result = hh4b_coffea.load("results")
        >>> sorted(result.summary["limits"])
        ['fvt', 'ot_fvt', 'ot_knn']
    """
    folder = Path(path).absolute()
    content = _summary_content(folder)
    summary = _typed(content, folder)
    by_year = {year: read_histograms(folder, summary, year) for year in summary.years}
    result = Result(folder, content, read_histograms(folder, summary, None), by_year)
    # Read now, so that a later run into the same folder cannot mix its numbers with these.
    result._extras.update(read_extras(folder))
    return result
