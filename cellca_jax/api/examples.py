"""The ready configs."""

from pathlib import Path

from cellca_jax.errors import unknown_name

_FOLDER = Path(__file__).parents[1] / "data" / "examples"
# From the paper's model to the most elaborate, and then those fitted to experiments.
_NAMES = (
    "colony",
    "sizer",
    "erlang",
    "turnover",
    "persistent",
    "spreading",
    "competition",
    "wound",
    "sorting",
    "adder",
    "mutation",
    "regrowth",
    "washout",
    "round",
    "steered",
    "flock",
    "nutrient",
    "medium",
    "chemotaxis",
    "necrosis",
    "mdck",
    "pc3",
    "wm983b",
    "wm793b",
)


def example_path(name: str) -> Path:
    """The config file of an example, to read or to copy."""
    if str(name).strip().lower() not in _NAMES:
        raise unknown_name("example", name, _NAMES)
    return _FOLDER / f"{name.strip().lower()}.toml"


def examples() -> dict[str, str]:
    """By name, what each example shows."""
    return {name: example_path(name).read_text("utf-8").splitlines()[0].removeprefix("# ") for name in _NAMES}


def example(name: str) -> dict[str, object]:
    """An example as keyword arguments: `simulate(**example("turnover"))`."""
    # `cellca example` needs none of what this loads.
    from cellca_jax.storage.config import read_config

    return read_config(example_path(name))
