"""Where the page lives: on Panel's server, for this machine alone, or in a notebook."""

import asyncio
import errno
import signal
import warnings
import webbrowser
from collections.abc import Callable, Mapping
from contextlib import suppress
from threading import Thread
from types import FrameType
from weakref import WeakSet

import panel as pn
from bokeh.models import CustomJS
from panel.io.server import Server, get_server
from panel.reactive import Syncable
from panel.viewable import Viewable
from tornado.ioloop import IOLoop
from tornado.websocket import WebSocketClosedError

import cellca_jax as ca
from cellca_jax.explorer.guard import ADDRESS, guard, own_hosts
from cellca_jax.explorer.opening import Opened
from cellca_jax.explorer.page import Page
from cellca_jax.explorer.projects import Shelf

USUAL_PORT = 5006
_ON_LOST_CONNECTION = """
document.body.style.opacity = 0.4
const note = document.createElement("dialog")
note.textContent = "The connection to cellca is lost. If it still runs, reload this page."
document.body.append(note)
note.show()
"""


def _session(opened: Opened, pages: WeakSet[Page], shelf: Shelf) -> Viewable:
    document = pn.state.curdoc
    assert document is not None

    def deliver(update: Callable[[], None]) -> None:
        document.add_next_tick_callback(update)

    def end(_: object) -> None:
        shelf.close(name)
        page.close()

    # The address names the page's project, so a reload finds it. It goes on under a new name, as a copy may.
    asked = b"".join(pn.state.session_args.get("page", [])).decode(errors="replace")
    page = Page(opened, deliver, earlier=shelf.get(asked))
    pages.add(page)
    name = shelf.add(page.project)
    document.js_on_event("document_ready", CustomJS(code=f'history.replaceState(null, "", "?page={name}")'))
    document.js_on_event("connection_lost", CustomJS(code=_ON_LOST_CONNECTION))
    pn.state.on_session_destroyed(end)
    # Loading JAX any sooner would hold up the page.
    pn.state.onload(page.resume)
    return page.view


def _listening(session: Callable[[], Viewable], port: int | None) -> Server:
    if not (port is None or (isinstance(port, int) and 0 <= port < 2**16)):
        raise ca.InputError(f"port={port} is out of range. Give a number from 1024 to 65535.")
    try:
        number = USUAL_PORT if port is None else port
        return get_server(
            session, number, ADDRESS, loop=IOLoop(make_current=False), title="cellca", location=False
        )
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _listening(session, 0)
        raise ca.InputError(f"Port {port} cannot be used: {error.strerror}. Give another --port.") from error


def _set_handlers(
    handlers: Mapping[signal.Signals, Callable[[int, FrameType | None], object] | int | None],
) -> None:
    with suppress(ValueError):  # Only the main thread has signals.
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _report_unless_closed(loop: asyncio.AbstractEventLoop, context: dict[str, object]) -> None:
    """A tab may be closed while a message is on its way to it, and that is no fault."""
    if not isinstance(context.get("exception"), WebSocketClosedError):
        loop.default_exception_handler(context)


def serve(opened: Opened, port: int | None, browser: bool) -> None:
    pn.extension("filedropper")
    # Panel takes a click or a key right after a change without the lock that a change of a figure needs.
    vars(Syncable._event_coroutine)["lock"] = True
    # The browser sends a widget along with its upload, though the server has it already.
    warnings.filterwarnings("ignore", "reference already known")
    pages: WeakSet[Page] = WeakSet()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    shelf = Shelf()
    server = _listening(lambda: _session(opened, pages, shelf), port)
    assert server.port is not None
    guard(server._tornado, own_hosts(server.port))
    server.start()
    loop, url = server.io_loop, f"http://{ADDRESS}:{server.port}/"
    loop.asyncio_loop.set_exception_handler(_report_unless_closed)
    _set_handlers(dict.fromkeys(handlers, lambda *_: loop.asyncio_loop.call_soon_threadsafe(loop.stop)))
    print(f"The explorer is at {url}\nPress Ctrl-C to end it.", flush=True)
    if browser:
        Thread(target=webbrowser.open, args=[url], daemon=True).start()
    try:
        loop.start()
    finally:
        _set_handlers(handlers)
        for page in pages:
            page.close()
        server.stop()


def notebook_view(opened: Opened) -> Viewable:
    """It talks through the notebook's own connection, so it works on a remote server too."""
    pn.extension("filedropper", inline=True)
    page = Page(opened, asyncio.get_running_loop().call_soon_threadsafe, height="640px")
    page.resume()
    return page.view
