"""Starting measurements in fresh processes."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from statistics import median
from typing import Any, NamedTuple

from cellca_jax.benchmark.fresh_python import environment, failure

Findings = dict[str, Any]  # As JSON has them.


class Probe(NamedTuple):
    """A function of `probes`, to be called with no compiled code at hand."""

    name: str
    settings: Mapping[str, object] = {}
    cores: int = 1
    first_core: int = 0
    variables: Mapping[str, str] = {}


class _Process:
    """It answers each empty line with a line of JSON."""

    def __init__(self, probe: Probe, stack: ExitStack) -> None:
        call = probe.name, str(probe.first_core), str(probe.cores), json.dumps(probe.settings)
        self._errors = stack.enter_context(tempfile.TemporaryFile("w+", errors="replace"))  # noqa: SIM115
        self._process = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-m", "cellca_jax.benchmark.probes", *call],
                env=environment("off", probe.variables),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._errors,
                bufsize=0,
            )
        )

    def ask(self) -> None:
        assert self._process.stdin is not None
        if self._process.poll() is None:
            self._process.stdin.write(b"\n")

    def answer(self) -> Findings:
        assert self._process.stdout is not None
        for line in self._process.stdout:
            if line.startswith(b"{"):
                return dict(json.loads(line))
        status = self._process.wait()
        self._errors.seek(0)
        raise failure(self._errors.read(), status)


def in_turns(turns: Sequence[Sequence[Probe]], rounds: int) -> list[list[Findings]]:
    """Measure cold, and then warm in several rounds, of which the median counts.

    A shared machine's speed drifts, so what is to be compared takes turns. A turn's probes run together.
    """
    with ExitStack() as stack:

        def take(turn: list[_Process]) -> list[Findings]:
            for process in turn:
                process.ask()
            return [process.answer() for process in turn]

        processes, cold = [], []
        for turn in turns:
            processes.append([_Process(probe, stack) for probe in turn])
            cold.append(take(processes[-1]))
        warm = [[take(turn) for turn in processes] for _ in range(rounds)]
    for number, findings in enumerate(cold if rounds else []):
        for index, found in enumerate(findings):
            found["warm"] = median(one[number][index]["warm"] for one in warm)
    return cold


def measure(probe: Probe, rounds: int = 0) -> Findings:
    return in_turns([[probe]], rounds)[0][0]
