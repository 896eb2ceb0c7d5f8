"""Everything that a release offered is still there, and means the same. More may be added."""

import json
from unittest import mock

import promises
import pytest

import cellca_jax as ca

RECORDS = sorted(promises.RELEASED.parent.glob("*/interface.json"))


def signature_breaks(old, new):
    by_name = {name: (kind, default) for name, kind, default in new}
    takes_any = any(kind == "VAR_KEYWORD" for kind, _ in by_name.values())
    for position, (name, kind, default) in enumerate(old):
        if kind == "VAR_KEYWORD":
            yield from ["takes no keywords"] * (not takes_any)
        elif name not in by_name or default not in (by_name[name][1], "required"):
            yield f"{name} is gone, or its default is not {default}"
        elif kind != "KEYWORD_ONLY" and [found[:2] for found in new[position:][:1]] != [[name, kind]]:
            yield f"{name} has moved"
    known = {name for name, _, _ in old}
    yield from (
        f"{name} is new and required"
        for name, kind, default in new
        if name not in known and default == "required" and not kind.startswith("VAR")
    )


def breaks(old, new, path=""):
    if path.endswith("/signature"):
        return [f"{path}: {fault}" for fault in signature_breaks(old, new)]
    if path.endswith("/required") and old:  # Every call that worked gave it.
        return []
    if isinstance(old, dict) and isinstance(new, dict):
        lost = [f"{path}/{name} is gone" for name in old if name not in new]
        return lost + [
            fault for name in old if name in new for fault in breaks(old[name], new[name], f"{path}/{name}")
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [
            fault
            for index, pair in enumerate(zip(old, new, strict=True))
            for fault in breaks(*pair, f"{path}/{index}")
        ]
    is_same = new == (pytest.approx(old, rel=1e-6, nan_ok=True) if isinstance(old, float) else old)
    return [] if is_same else [f"{path} was {old!r}, and is {new!r}"]


def breaks_of(part, record=RECORDS[0]):
    return breaks(json.loads(record.read_text("utf-8"))[part], json.loads(json.dumps(promises.PARTS[part]())))


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: f"format {path.parent.name}")
@pytest.mark.parametrize("part", promises.PARTS)
def test_nothing_released_is_gone_or_changed(part, record):
    assert breaks_of(part, record) == []


def test_every_released_flag_has_its_meaning_recorded():
    record = json.loads(RECORDS[-1].read_text("utf-8"))
    lines = [line for line in record["meanings"] if line.startswith("cellca")]
    untried = {
        f"{command} {flag}"
        for command, flags in record["flags"].items()
        for flag in flags
        if flag.startswith("--")
        and not any(line.startswith(command) and flag in line.split() for line in lines)
    }
    # The tests of the command line and of the table reader try these.
    assert untried == {
        "cellca --version",
        "cellca fit division --rate",
        *(f"cellca plot --{flag}" for flag in ("sheet", "where", "pool", "date-order")),
        *(f"cellca run --{flag}" for flag in ("sheet", "where", "pool", "time-column")),
        *(f"cellca sweep --{flag}" for flag in ("pool", "time-column")),
        "cellca fit scratch --progress",
        "cellca predict --progress",
        "cellca fit colony --progress",
        "cellca fit disc --progress",
    }


@pytest.mark.parametrize(
    ("stand_in", "fault"),
    [
        (lambda result, out: None, "overwrite is gone"),
        (lambda result, out, overwrite=True: None, "its default is not False"),
        (lambda result, out, overwrite: None, "its default is not False"),
        (lambda out, result, overwrite=False: None, "result has moved"),
        (lambda result, out, overwrite=False, *, more: None, "more is new and required"),
    ],
)
def test_a_break_is_noticed(stand_in, fault):
    with mock.patch.object(ca, "export", stand_in):
        assert any(fault in found for found in breaks_of("names"))
