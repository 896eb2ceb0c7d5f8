"""Coverage-guided fuzzing of the parsers, with atheris: `python tests/fuzzing.py tables 600`.

Whatever the bytes, a parser gives a result or a `CellcaError`, soon and in little memory. Inputs on which it
does not are saved in results/fuzzing. Once mended, they go into tests/data/fuzzed, where a test replays them.
"""

import contextlib
import io
import math
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import numpy as np
import tifffile

import cellca_jax as ca

DATA = Path(__file__).parent / "data"
MOST_MEGABYTES, MOST_SECONDS = 2048, 20
# atheris never frees the result of a comparison that it traces, and these compare whole images.
UNTRACED = [
    f"cellca_jax.data.images.{name}"
    for name in ("backgrounds", "photographs", "pictures", "pixels", "regions")
]
READERS = [
    "inspect",
    "read_sizes",
    "read_curve",
    "read_scratches",
    "read_profiles",
    "read_cells",
    "read_shares",
]
SCALES = {"pixel_size": 0.5, "frame_interval": 30}
OPTIONS = [{}, SCALES, SCALES | {"pool": True}, {"time_unit": "h", "decimal": ","}, {"where": "well=A1,2"}]


def tables(content, folder):
    """The first byte picks the reader and its options."""
    choice, path = content[0] if content else 0, folder / "table.csv"
    path.write_bytes(content[1:])
    found = getattr(ca, READERS[choice % len(READERS)])(
        path, **OPTIONS[choice // len(READERS) % len(OPTIONS)]
    )
    if isinstance(found, ca.Inspection):
        repr(found), found.tidy()


def formulas(content, folder):
    from cellca_jax.model import mistakes
    from cellca_jax.model.behaviour import Behaviour

    rule = ("division", "growth", "migration", "death", "potential")[len(content) % 5]
    model = ca.Model({rule: content.decode(errors="replace")}, {"k": 2})
    model._repr_markdown_()
    behaviour = Behaviour(ca.Parameters(death_max=1), model)
    mistakes.refuse(behaviour)
    behaviour.division_rate(np.array([1.0, 500.0]), behaviour.kinds[0])
    assert ca.Model(**model.settings()) == model


def configs(content, folder):
    """It is planned as a run would be, but not run."""
    (path := folder / "config.toml").write_bytes(content)
    arguments = ca.read_config(path)
    if "vary" in arguments or "points" in arguments:
        with contextlib.suppress(TypeError):  # A grid of a million points takes its time.
            if math.prod(map(len, arguments.get("vary", {}).values())) > 100 or b":" in content:
                return
        ca.sweep(**arguments | {"samples": 2} if "samples" in arguments else arguments, dry_run=True)
    elif not {"sample", "samples", "independent", "point_numbers"} & arguments.keys():
        ca.simulate(**arguments, dry_run=True)


def images(content, folder):
    """A whole file, or else the description of a TIFF, after eight bytes for its resolution."""
    path = folder / "image.tif"
    if content.startswith((b"II", b"MM", b"\x89PNG")):
        path.write_bytes(content)
    else:
        x, y, per, unit = np.frombuffer(content[:8].ljust(8), "<u2").tolist()
        tags = {
            "resolution": ((x, per or 1), (y, per or 1)),
            "resolutionunit": unit % 3 + 1,
            "metadata": None,
        }
        tifffile.imwrite(path, np.eye(8, dtype="u1"), description=content[8:] or None, **tags)
    for name in ("image", "cells"):
        size = ca.Pattern(**{name: path}).pixel_size
        assert size is None or 0 < size < math.inf


TARGETS = {target.__name__: target for target in (tables, formulas, configs, images)}


def attempt(name, content, folder):
    with warnings.catch_warnings(), contextlib.suppress(ca.CellcaError):
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", UserWarning)
        TARGETS[name](content, folder)


def seeds(name):
    examples = [ca.example_path(example).read_bytes() for example in ca.examples()]
    if name == "tables":
        files = [*DATA.glob("misread/*"), *DATA.glob("faults/*.csv"), *DATA.glob("faults/*.txt")]
        return [bytes([choice]) + file.read_bytes()[:1500] for file in files for choice in (0, 7, 8, 9, 10)]
    if name == "formulas":
        return [line.split(b'"')[1] for text in examples for line in text.splitlines() if b' = "' in line]
    if name == "configs":
        return [*examples, *(file.read_bytes() for file in DATA.glob("released/*/*/*.toml"))]
    files = [file.read_bytes() for file in (*DATA.glob("faults/*.tif"), *DATA.glob("faults/*.png"))]
    texts = [
        tifffile.TiffFile(io.BytesIO(file)).pages.first.description for file in files if file[:2] == b"II"
    ]
    return files + [b"\x20\x4e\x20\x4e\x0d\x00\x02\x00" + text.encode() for text in texts]


def fuzz(name, seconds):
    import atheris

    out, seen = Path("results", "fuzzing"), set()
    (corpus := out / f"corpus-{name}").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        with atheris.instrument_imports(include=["cellca_jax"], exclude=UNTRACED):
            for number, seed in enumerate(seeds(name)):
                (corpus / f"seed-{number}").write_bytes(seed)
                with contextlib.suppress(Exception):  # This loads the modules. The fuzzer tries it again.
                    attempt(name, seed, Path(folder))

        def test(content):
            try:
                attempt(name, content, Path(folder))
            except Exception as error:
                frames = traceback.extract_tb(error.__traceback__)
                own = [frame for frame in frames if "cellca_jax" in frame.filename] or frames
                place = f"{Path(own[-1].filename).stem}-{own[-1].name}-{type(error).__name__}"
                if place not in seen:
                    seen.add(place)
                    (out / f"{name}-{place}").write_bytes(content)
                    print(f"FOUND {name}-{place}: {str(error)[:200]}", flush=True)

        limits = [f"-max_total_time={seconds}", f"-rss_limit_mb={MOST_MEGABYTES}", f"-timeout={MOST_SECONDS}"]
        atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={out}/{name}-", *limits], test)
        atheris.Fuzz()


if __name__ == "__main__":
    fuzz(*sys.argv[1:3])
