"""Where experiments put their figures and tables: straight into the docs."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import pandas as pd
from loky import ProcessPoolExecutor
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
SEED = 1
Found = TypeVar("Found")


def on_each_core(work: Callable[..., Found], cases: Sequence[tuple[object, ...]]) -> list[Found]:
    """For many small fits, whose sampling would leave all cores but one idle."""
    variables = {"OPENBLAS_NUM_THREADS": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
    with ProcessPoolExecutor(os.cpu_count(), env=variables) as pool:
        return list(pool.map(work, *zip(*cases, strict=True)))


def panels(rows: int, columns: int, width: float = 4.6, height: float = 3.5) -> tuple[Figure, list[Axes]]:
    size = (width * columns, height * rows)
    figure, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    return figure, list(axes.ravel())


def save(figure: Figure, name: str, folder: Path = DOCS / "figures") -> None:
    path = folder / f"{name}.png"
    folder.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
    pyplot.close(figure)
    print("Wrote", path.relative_to(DOCS.parent))


def put_table(page: str, name: str, table: pd.DataFrame) -> None:
    """Replace what stands between <!-- name --> and <!-- end --> in a docs page."""
    text, path = table.to_markdown(index=False, disable_numparse=True), DOCS / page
    print(text)
    block = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    updated, found = block.subn(lambda _: f"{text}\n", path.read_text(encoding="utf-8"), 1)
    if not found:
        raise SystemExit(f"{path} has no block named {name}. Put its two marks back.")
    path.write_text(updated, encoding="utf-8")
