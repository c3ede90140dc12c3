"""What a long computation is given, beside its inputs. None of it changes a result."""

from dataclasses import dataclass, field

from hh4b_coffea.work.stages import Stages
from hh4b_coffea.work.tasks import SERIAL, Pool


@dataclass(frozen=True)
class Resources:
    """Where work runs, and the ``stages`` in which it is kept. By default it runs here, and nothing is kept.

    ``pool`` is for compiled code, and may be threads. ``python_pool`` is for Python, which threads cannot share.
    """

    pool: Pool = SERIAL
    python_pool: Pool = SERIAL
    stages: Stages = field(default_factory=Stages.unstored)
