"""What a module of the package imports, in whatever form and wherever in the file."""

import ast
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import cellca_jax

ROOT = Path(cellca_jax.__file__).parent
FILES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


@cache
def lazy_names(package):
    """By name, the modules that a package's stub loads when they are first used."""
    stub = FILES[package].with_suffix(".pyi")
    nodes = ast.parse(stub.read_text(encoding="utf-8")).body if stub.exists() else []
    return {
        alias.name: resolve_name("." * node.level + (node.module or alias.name), package)
        for node in nodes
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }


def owners(dotted):
    """The module that a dotted name lies in. A lazy package as a whole stands for all that it may load."""
    module, _, rest = dotted.partition(".")
    if module not in FILES:
        return set()
    for part in filter(None, rest.split(".")):
        if f"{module}.{part}" not in FILES:
            return {lazy_names(module).get(part, module)} if part != "*" else owners(module)
        module = f"{module}.{part}"
    return {module, *lazy_names(module).values()}


def _uses(node, bound):
    """The longest dotted names that begin with a bound one, as `ca.plots.overview`."""
    root = node
    while isinstance(root, ast.Attribute):
        root = root.value
    if isinstance(root, ast.Name) and root.id in bound:
        yield bound[root.id] + ast.unparse(node).removeprefix(root.id)
    else:
        for child in ast.iter_child_nodes(node):
            yield from _uses(child, bound)


def imported_by(source, package):
    """`package` is the one that the source lies in."""
    tree, names, bound = ast.parse(source), set(), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.partition(".")[0]
                bound[alias.asname or top] = alias.name if alias.asname else top
                names.add(alias.name)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names |= {f"{module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):  # As for import_module.
            text = node.value
            is_relative = (
                text.startswith(".") and 0 < len(text) - len(text.lstrip(".")) <= package.count(".") + 1
            )
            text = resolve_name(text, package) if is_relative and text.strip(".") else text
            names |= {text} & FILES.keys()
    # The top package is lazy, so what counts is what is taken from it.
    bound = {name: module for name, module in bound.items() if module == ROOT.name}
    return {module for name in (names - {ROOT.name}) | {*_uses(tree, bound)} for module in owners(name)}


@cache
def graph():
    """By module, the modules that it imports."""
    return {
        module: imported_by(
            path.read_text(encoding="utf-8"), ".".join(path.relative_to(ROOT.parent).parts[:-1])
        )
        - {module}
        for module, path in FILES.items()
    }
