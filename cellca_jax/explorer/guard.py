"""Keeping other machines and other web pages out."""

from bokeh.server.tornado import BokehTornado
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.routing import Matcher, Rule
from tornado.web import OutputTransform, RequestHandler

ADDRESS = "127.0.0.1"
# Bokeh needs inline scripts and eval. What matters is that nothing is loaded from elsewhere.
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"


def own_hosts(port: int) -> set[str]:
    return {f"{name}:{port}" for name in (ADDRESS, "localhost")}


class _Foreign(Matcher):
    """A site can point its own name at this machine, or have the browser send requests here."""

    def __init__(self, hosts: set[str]) -> None:
        self._hosts = hosts

    def match(self, request: HTTPServerRequest) -> dict[str, object] | None:
        host, headers = request.host.lower(), request.headers
        follows_a_link = headers.get("Sec-Fetch-Dest") == "document" and request.method == "GET"
        is_own = (
            host in self._hosts
            and headers.get("Origin", f"http://{host}").lower() == f"http://{host}"
            and (headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin") or follows_a_link)
        )
        return None if is_own else {}


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish("The explorer answers only its own page. Open the address that cellca printed.\n")


class _WithPolicy(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers["Content-Security-Policy"] = _POLICY
        return status_code, headers, chunk


def guard(application: BokehTornado, hosts: set[str]) -> None:
    """Bokeh checks only the origin of its WebSocket. This comes before all its routes."""
    application.websocket_origins.update(hosts)
    application.add_handlers(".*", [Rule(_Foreign(hosts), _Refusal)])
    application.add_transform(_WithPolicy)
