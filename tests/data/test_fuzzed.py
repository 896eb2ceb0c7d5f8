"""Inputs on which the fuzzer once made a parser crash."""

import fuzzing
import pytest
from reference import DATA

import cellca_jax as ca


@pytest.mark.parametrize("path", sorted((DATA / "fuzzed").iterdir()), ids=lambda path: path.name)
def test_a_finding_gives_a_result_or_a_message(path, tmp_path):
    fuzzing.attempt(path.name.partition("-")[0], path.read_bytes(), tmp_path)


def test_a_tiny_file_that_claims_millions_of_columns_is_refused():
    with pytest.raises(ca.LimitError, match="a side"):
        ca.Pattern(image=DATA / "fuzzed" / "images-millions-of-columns")


@pytest.mark.parametrize("name", fuzzing.TARGETS)
def test_a_harness_reaches_its_parser_and_lets_a_crash_through(name, tmp_path, monkeypatch):
    def crash(*_, **__):
        raise ZeroDivisionError

    for function in ("inspect", "Model", "read_config", "Pattern"):
        monkeypatch.setattr(ca, function, crash)
    with pytest.raises(ZeroDivisionError):
        fuzzing.attempt(name, fuzzing.seeds(name)[0], tmp_path)
