"""Every scan and plane that a run's samples allow."""

from dataclasses import dataclass, replace

import numpy as np

from hh4b_coffea.analysis.fit.builder import ModelBuilder
from hh4b_coffea.analysis.fit.couplings.bases import Basis, Morphing
from hh4b_coffea.analysis.fit.couplings.model import CouplingModel
from hh4b_coffea.analysis.fit.couplings.planes import PLANES, PlaneRequest, scan_plane
from hh4b_coffea.analysis.fit.couplings.results import Plane, Scan
from hh4b_coffea.analysis.fit.couplings.scan import SCAN_GRIDS, ScanRequest, scan
from hh4b_coffea.analysis.fit.simulated.net_signal import TemplateContent
from hh4b_coffea.config.couplings import STANDARD_MODEL
from hh4b_coffea.config.schema import Config
from hh4b_coffea.stats.inference import FitFailure
from hh4b_coffea.stats.model import SIMULATION_SOURCE, FitModel
from hh4b_coffea.stats.processes import Process, nuisances_of
from hh4b_coffea.stats.toys.cls import ToySettings
from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import Pool


@dataclass(frozen=True)
class CouplingResults:
    """The ``model`` at any couplings, its ``scans`` by their coupling, and its ``planes`` by their two."""

    model: CouplingModel
    scans: dict[str, Scan | FitFailure]
    planes: dict[tuple[str, str], Plane | FitFailure]


def _sharing_other_simulations(bases: list[Basis], builder: ModelBuilder, config: Config) -> list[Basis]:
    """If just one of a mode's samples has other simulations, their relative effects hold for all.

    On that sample alone, the morphing would magnify them or turn them over.
    """
    varied = {key: role.nominal.name for key, role in config.variation_roles.items()}
    lenders = [basis for basis in bases if basis.name in varied.values()]
    if len(lenders) != 1:
        return bases
    (lender,) = lenders
    names = [name for key in varied if varied[key] == lender.name for name in builder.parameters[key]]
    shared = {name: lender.signal.net.effects[name] for name in names}
    nets = [replace(basis.signal.net, effects=basis.signal.net.effects | shared) for basis in bases]
    return [basis._replace(signal=replace(basis.signal, net=net)) for basis, net in zip(bases, nets, strict=True)]


def coupling_model(
    builder: ModelBuilder, method: str, main: FitModel, content: TemplateContent, config: Config
) -> CouplingModel:
    """The ``main`` signal's model, with each mode whose samples give the Standard Model's signal.

    VBF's diagrams cancel thirtyfold there. So in a run with VBF, each sample counts by its precision, or the noise of
    the largest would drown that signal. Otherwise all count alike, as in the CMS HH model.
    """
    modes = {}
    nuisances = []
    for production, signals in config.signals_by_production.items():
        bases = []
        for name, couplings in signals.items():
            signal = builder.signal(method, name, content)
            error = float(np.sqrt((signal.net.variance / main.background).sum())) if config.has_vbf_signal else 0.0
            bases.append(Basis(name, couplings, signal, config.mean_cross_section(name), error or 1.0))
        bases = _sharing_other_simulations(bases, builder, config)
        nuisances += nuisances_of([basis.signal.net for basis in bases])
        modes[production] = Morphing(production, tuple(bases))
    background = main.with_signal(Process.empty(builder.layout.size))
    return CouplingModel(
        background=replace(background, sources=dict.fromkeys(nuisances, SIMULATION_SOURCE) | main.sources),
        modes={production: mode for production, mode in modes.items() if mode.reaches(STANDARD_MODEL)},
    )


def scan_couplings(model: CouplingModel, config: Config, stages: Stages, pool: Pool) -> CouplingResults:
    """Make each scan and plane that the samples allow, as a stage of its own.

    Toys at every value take minutes, so a scan has them only beside VBF's thin bins.
    """
    toys = ToySettings(config.fit.toys, config.seed) if config.fit.toys and config.selection.vbf else None

    def scanned(request: ScanRequest) -> Scan | FitFailure:
        return stages.run(request.grid.coupling, request, lambda: scan(request, pool))

    def in_a_plane(request: PlaneRequest) -> Plane | FitFailure:
        return stages.run("-".join(request.couplings), request, lambda: scan_plane(request, pool))

    grids = [grid for grid in SCAN_GRIDS if model.leading_modes([grid.coupling])]
    planes = [couplings for couplings in PLANES if model.leading_modes(couplings)]
    return CouplingResults(
        model=model,
        scans={grid.coupling: scanned(ScanRequest(model, grid, toys)) for grid in grids},
        planes={couplings: in_a_plane(PlaneRequest(model, couplings)) for couplings in planes},
    )
