"""What the benchmarks share: their events, their clock and their tables."""

import argparse
import json
import multiprocessing
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import psutil
import yaml

from hh4b_coffea.background import couple
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation

if TYPE_CHECKING:
    from hh4b_coffea.selection.sample import Sample

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "benchmarks" / "out"
CONFIGS = ROOT / "benchmarks" / "configs"
SHARED = ROOT.parent / "shared"
COST_TITLES = ["CPU [s]", "wall [s]", "peak [GB]"]

Keys = dict[str, Any]  # A config, or a part of one.


class Cost(NamedTuple):
    """Seconds of CPU and of wall time, and the peak of the memory."""

    cpu: float
    wall: float
    gigabytes: float

    def cells(self) -> list[str]:
        """For a table's row, under ``COST_TITLES``."""
        return [f"{self.cpu:.0f}", f"{self.wall:.0f}", f"{self.gigabytes:.1f}"]


def arguments(description: str | None) -> argparse.ArgumentParser:
    """A parser with ``--data``, the folder of the four-parton samples."""
    parser = argparse.ArgumentParser(description=description)
    default = SHARED / "data" / "qcd"
    parser.add_argument("--data", type=Path, default=default, help="holds three_tag, four_tag, signal and truth.root")
    return parser


def config_for(data: Path, *names: str, **settings: Any) -> Keys:
    """A config for the named four-parton samples in a folder. Their truth has seven times the data's luminosity."""
    samples = {}
    for name in names:
        samples[name] = {"files": [str(data / f"{name}.root")], "scale": 1 / 7 if name == "truth" else 1}
    return {"samples": samples} | settings


def whole_showered_config(data: Path) -> Keys:
    """All of benchmarks/configs/showered.yaml, for such files in any folder."""
    config = yaml.safe_load((CONFIGS / "showered.yaml").read_text())
    for section in (config["samples"], config["signals"]):
        for name, given in section.items():
            keys = given if isinstance(given, dict) else {"files": given}
            section[name] = keys | {"files": str(data / Path(keys["files"]).name)}
    return config


def showered_config(data: Path, *names: str, **settings: Any) -> Keys:
    """The years, the tags and the named samples of ``whole_showered_config``."""
    whole = whole_showered_config(data)
    samples = {name: whole["samples"][name] for name in names}
    return {"years": whole["years"], "input": whole["input"], "samples": samples} | settings


def selected(config: Keys) -> dict[str, "Sample"]:
    """A config's samples, selected on one core."""
    # Imported here, so that they add nothing to the memory of a process that ``measure`` starts.
    from hh4b_coffea.config.loading import load_config
    from hh4b_coffea.ntuples.inputs import open_inputs
    from hh4b_coffea.selection.gathering import gather_samples
    from hh4b_coffea.selection.running import select_files
    from hh4b_coffea.work.executors import open_compute
    from hh4b_coffea.work.stages import Stages

    settings, folder = load_config(config)
    with open_compute("iterative", 1, None) as compute:
        files, _ = select_files(open_inputs(settings, folder), settings, compute, Stages.unstored())
    return gather_samples(files, settings)


def extrapolation(data: Path, every: int = 1) -> Extrapolation:
    """From the CR to the SR of the four-parton samples, with one event in ``every`` so many."""
    samples = selected(config_for(data, "three_tag", "four_tag"))
    three_tag = samples["three_tag"]
    four_tag = samples["four_tag"]
    return Extrapolation(
        three_tag.events(three_tag.in_cr)[::every],
        four_tag.events(four_tag.in_cr)[::every],
        three_tag.events(three_tag.in_sr)[::every],
    )


def resized(events: Events, size: int, seed: int) -> Events:
    """The first events, and beyond their number, copies jittered by 5% in pT and 0.05 in η and φ."""
    rows = np.arange(size) % len(events)
    noise = np.random.default_rng(seed).normal(0, 0.05, (size, 4, 3))
    noise[: len(events)] = 0
    jets = events.jets[rows]
    jets[..., 0] *= np.exp(noise[..., 0])
    jets[..., 1:3] += noise[..., 1:]
    return Events(jets, events.weight[rows])


def solve(control: Events, target: Events) -> tuple[float, float]:
    """The cost of their coupling, and its gap to the optimum."""
    coupling = couple(control.jets[..., :3], target.jets[..., :3], control.weight, target.weight)
    return coupling.cost, coupling.gap


def measure(function: Callable[..., Any], *args: Any) -> tuple[Any, Cost]:
    """A function's result and its cost. It runs in a fresh process, so that the peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, function, args).result()


def _timed(function: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, Cost]:
    few_events = np.random.default_rng(0).uniform([40, -2, -3], [200, 2, 3], (60, 4, 3))
    couple(few_events[:30], few_events[30:])  # Loads or compiles the kernels.
    cpu_start = time.process_time()
    wall_start = time.perf_counter()
    result = function(*args)
    return result, Cost(time.process_time() - cpu_start, time.perf_counter() - wall_start, _peak_bytes() / 1e9)


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # macOS counts it in bytes.
    # Unlike ru_maxrss, this peak does not inherit the parent's.
    kilobytes = status.read_text().split("VmHWM:")[1].split()[0]
    return 1024 * int(kilobytes)


def measure_command(*command: object) -> Cost:
    """The cost of a command. Its memory is the peak of the sum over all its processes."""
    start = time.perf_counter()
    peak_bytes = 0
    cpu_by_process = {}
    process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(member.memory_info().rss for member in family))
            for member in family:
                times = member.cpu_times()
                cpu_by_process[member.pid] = times.user + times.system
        time.sleep(0.25)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return Cost(sum(cpu_by_process.values()), time.perf_counter() - start, peak_bytes / 1e9)


def measure_run(config: Keys, out: Path, *options: object) -> Cost:
    """The cost of ``hh4b run``, whose config is written beside ``out``. PYTHONPATH may choose another release."""
    path = out.with_suffix(".yaml")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(config))
    # -P keeps the package in the current folder from hiding that release.
    return measure_command(sys.executable, "-P", "-m", "hh4b_coffea", "run", path, "--out", out, *options)


def table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table in Markdown."""
    lines = []
    for row in [titles, ["---"] * len(titles), *rows]:
        cells = " | ".join(map(str, row))
        lines.append(f"| {cells} |")
    return "\n".join(lines)
