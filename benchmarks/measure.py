"""Timing a command as its user meets it: the whole process tree, start-up included."""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil


class Measured(NamedTuple):
    seconds: float
    gigabytes: float  # The peak of the summed resident memory of all processes.
    stages: dict[str, float]

    def __str__(self) -> str:
        stages = ", ".join(f"{name.lower()} {seconds} s" for name, seconds in self.stages.items())
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB" + (f" ({stages})" if stages else "")


def gigabytes(process: psutil.Process) -> float:
    """Sum the resident memory of a process and its descendants, which may end at any moment."""
    total = 0
    with suppress(psutil.Error):
        for member in [process, *process.children(recursive=True)]:
            with suppress(psutil.Error):
                total += member.memory_info().rss
    return total / 1e9


def measure(
    *command: object, env: dict[str, str] | None = None, cwd: Path | None = None
) -> Measured:
    with tempfile.TemporaryFile("w+") as said:
        began, peak = time.perf_counter(), 0.0
        process = psutil.Popen(list(map(str, command)), stdout=said, stderr=said, env=env, cwd=cwd)
        while True:
            peak = max(peak, gigabytes(process))
            with suppress(psutil.TimeoutExpired):
                code = process.wait(0.2)
                break
        seconds = time.perf_counter() - began
        said.seek(0)
        output = said.read()
    if code:
        raise subprocess.SubprocessError(f"{command} failed:\n{output[-3000:]}")
    stages = re.findall(r"^(\w+).* \.\.\. ([\d.]+) s$", output, re.MULTILINE)
    return Measured(seconds, peak, {name: float(time) for name, time in stages})


def bandit_replay(
    *arguments: object, env: dict[str, str] | None = None, checkout: Path | None = None
) -> Measured:
    """Time the command, with the code that is installed or else with that of `checkout`."""
    if checkout:
        env = {**(env or os.environ), "PYTHONPATH": f"{checkout}{os.pathsep}{checkout / 'jobs'}"}
    # Spark's workers look in the working folder first, so that must be the checkout too.
    return measure(sys.executable, "-P", "-m", "bandit_jobs", *arguments, env=env, cwd=checkout)


if __name__ == "__main__":
    print(measure(*sys.argv[1:]))
