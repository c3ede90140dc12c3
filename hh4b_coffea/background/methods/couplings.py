"""The coupling of the control events to the target events, one for each year."""

from typing import NamedTuple

from hh4b_coffea.background.methods.extrapolation import Extrapolation
from hh4b_coffea.background.methods.formulas import Plan
from hh4b_coffea.background.methods.settings import MethodSettings
from hh4b_coffea.background.transport.coupling import Certificate, certificate_of, find_coupling
from hh4b_coffea.background.transport.problem import TransportProblem
from hh4b_coffea.work.resources import Resources


class SolvedCoupling(NamedTuple):
    """One year's plan, the number of batches that it was solved in, and the proof that it is optimal."""

    plan: Plan
    batches: int
    certificate: Certificate


def find_couplings(
    extrapolation: Extrapolation, settings: MethodSettings, resources: Resources, stage: str
) -> dict[int, SolvedCoupling]:
    """Each year's coupling, for the events' weights as they are. Together they are kept as one stage."""
    metric = settings.transport_metric
    problems = {}
    batches = {}
    for year in extrapolation.years:
        control = extrapolation.control.of_year(year)
        target = extrapolation.target.of_year(year)
        x = metric.points(control)
        y = metric.points(target)
        problems[year] = TransportProblem(x, y, control.weight, target.weight, metric)
        batches[year] = settings.batches_for(len(control), len(target))

    def solve(year: int) -> SolvedCoupling:
        problem = problems[year]
        show_progress = resources.stages.reporter.counter("coupling, batches", batches[year])
        coupling = find_coupling(problem, batches[year], resources.pool, show_progress=show_progress)
        return SolvedCoupling(Plan(coupling.plan, problem.a, problem.b), batches[year], certificate_of(coupling))

    return resources.stages.run(stage, (problems, batches), lambda: {year: solve(year) for year in problems})
