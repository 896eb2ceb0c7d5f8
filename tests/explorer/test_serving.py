"""Who may reach the explorer, and how it starts and ends."""

import socket
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import nbformat
import psutil
import pytest
from browsing import served
from nbclient import NotebookClient

WEBSOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.mark.slow
def test_it_answers_only_its_own_page_on_loopback_and_ends_cleanly():
    with served() as (server, url):
        port = urlsplit(url).port

        def answer(path, headers):
            connection = HTTPConnection("127.0.0.1", port, timeout=120)
            connection.request("GET", path, headers=headers)
            return connection.getresponse()

        listening = [
            one.laddr for one in psutil.Process(server.pid).net_connections() if one.status == "LISTEN"
        ]
        assert listening == [("127.0.0.1", port)]
        link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
        for headers in ({}, {"Host": f"localhost:{port}"}, {"Origin": url.rstrip("/")}, link):
            assert (page := answer("/", headers)).status == 200
            assert page.headers["Content-Security-Policy"].startswith("default-src 'self'")
        foreign = [
            {"Host": f"other.invalid:{port}"},
            {"Host": f"localhost.other.invalid:{port}", "Origin": f"http://localhost.other.invalid:{port}"},
            {"Origin": "http://other.invalid"},
            {"Origin": f"http://127.0.0.1:{port + 1}"},
            {"Origin": "null"},
            link | {"Sec-Fetch-Dest": "iframe"},
        ]
        for headers in foreign:
            for path, more in (
                ("/", {}),
                ("/static/js/bokeh.min.js", {}),
                ("/autoload.js", {}),
                ("/ws", WEBSOCKET),
            ):
                assert answer(path, headers | more).status == 403, (path, headers)
    assert server.returncode == 0


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("nowhere", "There is no nowhere"),
        (".", "There is no result"),
        (f"{Path(__file__).parents[1]}/data/released/1/sweep/config.toml", "config of a sweep"),
        (f"{Path(__file__).parents[1]}/data/released/1/killed_fit", "unfinished fit"),
        ("--port 70000", "out of range"),
    ],
)
@pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
def test_a_bad_start_gets_one_message(cellca, arguments, said):
    (line,) = cellca(f"explore --no-browser {arguments}", status=1).err.splitlines()
    assert said in line


def test_a_port_in_use_is_named(cellca):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} cannot be used" in cellca(f"explore --no-browser --port {port}", status=1).err


def test_without_panel_the_extra_is_named(cellca, monkeypatch):
    monkeypatch.setattr("cellca_jax.explorer.find_spec", lambda name: None)
    assert ".[explore]" in cellca("explore", status=1).err


@pytest.mark.slow
def test_a_notebook_gets_the_view_and_its_run_fills_it():
    cells = [
        "import asyncio, cellca_jax as ca\nview = ca.explore('scratch')\nview",
        "(status,) = view.select(lambda part: 'status' in part.css_classes)\n"
        "while '>15 replicas<' not in status.object:\n    await asyncio.sleep(0.1)",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, timeout=240).execute()
    assert "Pin this run" in notebook.cells[0].outputs[-1].data["text/html"]
