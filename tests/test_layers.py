import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from imports import FILES, graph, imported_by, lazy_names

from cellca_jax import core

TESTS = Path(__file__).parent
# The table of docs/architecture.md is the rule, so that the two cannot part.
TABLE = (TESTS.parent / "docs" / "architecture.md").read_text(encoding="utf-8").split("\n## ")[0]
LAYERS = [
    name for row in re.findall(r"^\| (`.*?) \|", TABLE, re.MULTILINE) for name in re.findall(r"`(\w+)`", row)
]
# A face only shows public names. It stands after all layers, since no module takes a name from it.
FACES = {
    module
    for module, path in FILES.items()
    if path.with_name("__init__.pyi").exists() and path.stem == "__init__"
}
MODULES = [module for module in FILES if module not in FACES]


def layer_of(module):
    return module.split(".")[1] if "." in module else "version"  # Which is all that the top itself holds.


def test_every_module_lies_in_a_layer():
    assert {layer_of(module) for module in MODULES} == set(LAYERS)


def test_imports_point_only_upward():
    wrong = [
        f"{module} imports {other}"
        for module in MODULES
        for other in graph()[module]
        if LAYERS.index(layer_of(other)) > LAYERS.index(layer_of(module))
    ]
    assert not wrong


def test_the_cores_face_shows_what_its_stub_says():
    assert {"cellca_jax", "cellca_jax.core"} == FACES
    assert {name: getattr(core, name).__module__ for name in core.__all__} == lazy_names("cellca_jax.core")
    assert "cellca_jax.api.expecting" in imported_by(
        "from cellca_jax.core import expected", "cellca_jax.model"
    )


@pytest.mark.parametrize("depth", [3, 4, 9])
def test_no_imports_run_in_a_circle_of_folders_or_of_files(depth):
    def cut(module):
        return ".".join(module.split(".")[:depth])

    sorter = TopologicalSorter()
    for module in MODULES:
        sorter.add(cut(module), *({cut(other) for other in graph()[module]} - {cut(module)}))
    assert len([*sorter.static_order()]) > len(LAYERS)


@pytest.mark.parametrize(
    "source",
    [
        "import cellca_jax.storage.results",
        "import cellca_jax.storage.results as files",
        "from cellca_jax.storage import results",
        "from cellca_jax.storage.results import *",
        "from cellca_jax import load",
        "from cellca_jax import *",
        "from ..storage import results",
        "from .. import load",
        "import cellca_jax as ca\nca.load(folder).close()",
        "import cellca_jax.errors\ncellca_jax.load",
        "import cellca_jax as ca\ngetattr(ca, name)",
        "def late():\n    from cellca_jax.storage.results import load",
        "if TYPE_CHECKING:\n    from cellca_jax.storage.results import load",
        "importlib.import_module('cellca_jax.storage.results')",
        "importlib.import_module('..storage.results', __package__)",
        "Thread(target=__import__, args=['cellca_jax.storage.results'])",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert "cellca_jax.storage.results" in imported_by(source, "cellca_jax.model")


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in FILES.values()
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_folders_of_the_tests_are_layers():
    assert {path.relative_to(TESTS).parts[0] for path in TESTS.glob("*/**/test_*.py")} <= set(LAYERS)
