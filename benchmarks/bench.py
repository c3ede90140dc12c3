"""What the benchmarks share: their events, their clock and their tables."""

import argparse
import multiprocessing
import resource
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import yaml

from hh4b_coffea.background import couple
from hh4b_coffea.background.events import Events
from hh4b_coffea.background.methods.extrapolation import Extrapolation

ROOT = Path(__file__).resolve().parents[1]
OUT, SHARED = ROOT / "benchmarks" / "out", ROOT.parent / "shared"


class Cost(NamedTuple):
    cpu: float
    wall: float
    gigabytes: float


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    default = SHARED / "data" / "qcd"
    parser.add_argument("--data", type=Path, default=default, help="holds three_tag, four_tag, signal and truth.root")
    return parser


def config_for(data: Path, *names: str, **settings: Any) -> dict[str, Any]:
    scales = {"truth": 1 / 7}
    return {
        "samples": {name: {"files": [str(data / f"{name}.root")], "scale": scales.get(name, 1)} for name in names}
    } | settings


def showered_config(data: Path, *names: str, **settings: Any) -> dict[str, Any]:
    """The years, the tags and the named samples of configs/showered.yaml, for such files in another folder."""
    whole = yaml.safe_load((ROOT / "configs" / "showered.yaml").read_text().replace("../../shared/data/showered/", ""))
    samples = {name: one if isinstance(one, dict) else {"files": one} for name, one in whole["samples"].items()}
    samples = {name: samples[name] | {"files": str(data / samples[name]["files"])} for name in names}
    return {"years": whole["years"], "input": whole["input"], "samples": samples} | settings


def selected(config: dict[str, Any]) -> dict[str, Any]:
    from hh4b_coffea.config.loading import load_config
    from hh4b_coffea.ntuples.inputs import open_inputs
    from hh4b_coffea.selection.running import select_files
    from hh4b_coffea.selection.samples import gather_samples
    from hh4b_coffea.work.executors import open_compute
    from hh4b_coffea.work.stages import Stages

    settings, folder = load_config(config)
    with open_compute("iterative", 1, None) as compute:
        files, _ = select_files(open_inputs(settings, folder), settings, compute, Stages.unstored())
    return gather_samples(files, settings)


def extrapolation(data: Path, every: int = 1) -> Extrapolation:
    samples = selected(config_for(data, "three_tag", "four_tag"))
    three, four = samples["three_tag"], samples["four_tag"]
    parts = (three, three.in_cr), (four, four.in_cr), (three, three.in_sr)
    return Extrapolation(*(sample.events(rows)[::every] for sample, rows in parts))


def resized(events: Events, size: int, seed: int) -> Events:
    """The first events, and beyond their number, copies jittered by 5% in pT and 0.05 in η and φ."""
    index = np.arange(size) % len(events.weight)
    jets, noise = events.jets[index], np.random.default_rng(seed).normal(0, 0.05, (size, 4, 3))
    noise[: len(events.weight)] = 0
    jets[..., 0] *= np.exp(noise[..., 0])
    jets[..., 1:3] += noise[..., 1:]
    return Events(jets, events.weight[index])


def solve(control: Events, target: Events) -> tuple[float, float]:
    coupling = couple(control.jets[..., :3], target.jets[..., :3], control.weight, target.weight)
    return coupling.cost, coupling.gap


def _timed(function: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, Cost]:
    warm = np.random.default_rng(0).uniform([40, -2, -3], [200, 2, 3], (60, 4, 3))
    couple(warm[:30], warm[30:])  # Loads or compiles the kernels.
    cpu, wall = time.process_time(), time.perf_counter()
    result = function(*args)
    status = Path("/proc/self/status")  # Unlike ru_maxrss, this peak does not inherit the parent's.
    peak = (
        int(status.read_text().split("VmHWM:")[1].split()[0])
        if status.exists()
        else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    )
    return result, Cost(time.process_time() - cpu, time.perf_counter() - wall, peak * 1024 / 1e9)


def measure(function: Callable[..., Any], *args: Any) -> tuple[Any, Cost]:
    """In a fresh process, so that the peak memory is the function's own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, function, args).result()


def measure_command(*command: object) -> Cost:
    """Memory is the peak of the sum over the command's processes."""
    start, peak, cpu = time.perf_counter(), 0, {}
    process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
            cpu |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
        time.sleep(0.25)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return Cost(sum(cpu.values()), time.perf_counter() - start, peak / 1e9)


def table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [titles, ["---"] * len(titles), *rows])
