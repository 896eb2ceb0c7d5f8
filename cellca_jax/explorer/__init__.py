"""`explore`. This package calls only the public API, and loads Panel only when it is used."""

import os
import sys
from importlib.util import find_spec
from typing import TYPE_CHECKING

import cellca_jax as ca

if TYPE_CHECKING:
    from panel.viewable import Viewable


def _is_in_a_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def explore(
    source: str | os.PathLike[str] | None = None, *, port: int | None = None, browser: bool = True
) -> "Viewable | None":
    """Open the explorer. A notebook gets its view. Elsewhere it is served to this machine until Ctrl-C.

    Args:
        source: The folder of a run, a sweep or a fit; a config or a saved project; or the name of an
            example or a scenario.
        port: By default 5006, or any free one if that is taken.
        browser: Open the page in the web browser.
    """
    if not find_spec("panel"):
        raise ca.InputError('The explorer needs Panel. In the clone, run: pip install ".[explore]"')
    from cellca_jax.explorer import opening

    opened = opening.opened(source)
    from cellca_jax.explorer import hosting

    if not _is_in_a_notebook():
        hosting.serve(opened, port, browser)
        return None
    if port is not None:
        raise ca.InputError("In a notebook the explorer needs no port. Drop it.")
    return hosting.notebook_view(opened)
