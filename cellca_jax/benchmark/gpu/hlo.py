"""What one call of a compiled GPU program does, read from XLA's final code."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from cellca_jax.benchmark.gpu import cards

_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(?:, (.*))?$")
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]")
_NAME = re.compile(r"%([\w.-]+)")
# These only name memory, and launch nothing.
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier", "after-all"}
_SLICES = {"slice", "dynamic-slice", "gather"}
_IN_PLACE = {"scatter", "dynamic-update-slice"}


@dataclass(frozen=True)
class Cost:
    launches: int = 0
    waits: int = 0  # Times that the host must hear from the device before it can launch more.
    traffic: float = 0  # Bytes to and from the device's memory, as if it had no cache.
    open_loops: int = 0  # Loops whose trip count the compiler does not know. One turn of each is counted.

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def __mul__(self, times: int) -> "Cost":
        return Cost(*(value * times for value in vars(self).values()))

    def seconds(self, card: cards.Card) -> float:
        """An estimate, in which nothing overlaps."""
        overhead = self.launches * cards.LAUNCH_SECONDS + self.waits * cards.WAIT_SECONDS
        return overhead + self.traffic / (cards.BANDWIDTH_SHARE * card.bytes_per_second)


class _Instruction(NamedTuple):
    opcode: str
    elements: int
    size: float  # In bytes.
    operands: list[str]
    attributes: str

    def names(self, attribute: str) -> list[str]:
        found = re.search(rf"\b{attribute}=(\{{.*?\}}|\S+)", self.attributes)
        return _NAME.findall(found[1]) if found else []

    def numbers(self, attribute: str) -> list[int]:
        found = re.search(rf"\b{attribute}=\{{(.*?)\}}", self.attributes)
        return list(map(int, re.findall(r"\d+", found[1]))) if found else []


_Computation = dict[str, _Instruction]


def _parse(text: str) -> dict[str, _Computation]:
    computations: dict[str, _Computation] = {}
    current: _Computation = {}
    for line in text.splitlines():
        if line.startswith(("%", "ENTRY")):
            current = computations["ENTRY" if line.startswith("ENTRY") else line.split()[0][1:]] = {}
        elif found := _INSTRUCTION.match(line):
            name, shape, opcode, operands, attributes = found.groups("")
            arrays = [
                (int(bits or 8) / 8, math.prod(map(int, filter(None, sizes.split(",")))))
                for bits, sizes in _ARRAY.findall(shape)
            ]
            elements, size = sum(count for _, count in arrays), sum(width * count for width, count in arrays)
            current[name] = _Instruction(opcode, elements, size, _NAME.findall(operands), attributes)
    return computations


def _scattered(size: float, pieces: float) -> float:
    return max(size, pieces * cards.SECTOR_BYTES)


def _written_in_place(write: _Instruction, body: _Computation) -> float:
    if write.opcode == "dynamic-update-slice":
        return body[write.operands[1]].size
    indices, updates = (body[name] for name in write.operands[1:3])
    pieces = indices.elements / max(1, len(write.numbers("scatter_dims_to_operand_dims")))
    # A sector that is written in part must be read first.
    return updates.size if updates.size > pieces * cards.SECTOR_BYTES else 2 * _scattered(0, pieces)


def _kernel_traffic(body: _Computation) -> float:
    """Going back from the result, find the share of each value that is needed, and so what is read."""
    needed: dict[str, float] = defaultdict(float)
    results, traffic = {next(reversed(body))}, 0.0
    for name, instruction in reversed(body.items()):
        opcode, operands = instruction.opcode, instruction.operands
        if name in results and opcode in ("tuple", "bitcast"):
            results |= set(operands)
            continue
        share = 1.0 if name in results else min(1.0, needed[name])
        if name in results and opcode in _IN_PLACE:
            traffic, operands = traffic + _written_in_place(instruction, body), operands[1:]
        elif name in results or opcode == "parameter":
            traffic += share * instruction.size
        if opcode == "gather":
            pieces = instruction.elements / math.prod(instruction.numbers("slice_sizes"))
            traffic += share * _scattered(instruction.size, pieces)
        elif opcode in _SLICES:
            needed[operands[0]] += share * instruction.elements / body[operands[0]].elements
        for operand in operands[opcode in _SLICES :]:
            needed[operand] += share
    return traffic


class CompiledCode:
    def __init__(self, text: str) -> None:
        self._computations = _parse(text)

    def cost(self, computation: str = "ENTRY") -> Cost:
        body = self._computations[computation]
        return sum((self._cost_of(instruction, body) for instruction in body.values()), Cost())

    def _cost_of(self, instruction: _Instruction, body: _Computation) -> Cost:
        match instruction.opcode:
            case "while":
                turn = self.cost(instruction.names("body")[0])
                if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', instruction.attributes):
                    return turn * int(known[1])
                return turn + self.cost(instruction.names("condition")[0]) + Cost(waits=2, open_loops=1)
            case "conditional":
                branches = map(self.cost, instruction.names("branch_computations"))
                return Cost(waits=1) + max(branches, key=lambda cost: cost.traffic)
            case "call" | "async-start":
                return self.cost([*instruction.names("to_apply"), *instruction.names("calls")][0])
            case "fusion":
                return Cost(1, traffic=_kernel_traffic(self._computations[instruction.names("calls")[0]]))
            case opcode if opcode in _FREE or opcode.endswith("-done"):
                return Cost()
        return Cost(1, traffic=instruction.size + sum(body[name].size for name in instruction.operands))
