"""The web server. Browsers ask for the newest state, so a slow one holds nothing up."""

import asyncio
import importlib.util
import logging
import queue
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import ip_address
from pathlib import Path

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from irs_lab.monitor.controls import Controls
from irs_lab.monitor.dashboard import Dashboard
from irs_lab.monitor.prometheus import LinkCollector
from irs_link import InputError
from irs_link.transport.messages import Adjustment

log = logging.getLogger(__name__)

_PAGE = Path(__file__).parent / "page"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


def is_loopback(host: str | None) -> bool:
    return host == "localhost" or (_is_number(host) and ip_address(host or "").is_loopback)


def _is_number(host: str | None) -> bool:
    try:
        ip_address(host or "")
    except ValueError:
        return False
    return True


def _has_valid_host(request: web.Request) -> bool:
    try:
        return bool(request.url.host)
    except ValueError:
        return False


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp answers a request that it cannot parse with 400, but also logs a traceback."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, (HttpProcessingError, web.RequestPayloadError, ConnectionError))


_requests_log = log.getChild("requests")
_requests_log.addFilter(_is_our_fault)


def _refusal(request: web.Request, bound_to: str) -> str | None:
    """Why a request to change the link did not come from our own page, if it did not."""
    if request.headers.get("Origin") != f"{request.scheme}://{request.host}":
        return "controls take only requests from the monitor's own page"
    # Any site can point a name of its own at this address, and so pass for the same origin.
    own_names = ("localhost", bound_to, socket.gethostname().lower())
    if not (_is_number(request.url.host) or request.url.host in own_names):
        return "for the controls, open the monitor by its address"
    return None


def _application(dashboard: Dashboard, controls: Controls | None, host: str) -> web.Application:
    registry = CollectorRegistry()
    registry.register(LinkCollector(dashboard))

    async def page(_: web.Request) -> web.FileResponse:
        return web.FileResponse(_PAGE / "index.html")

    async def state(_: web.Request) -> web.Response:
        body = msgspec.json.encode(dashboard.state | {"controls": controls is not None})
        return web.Response(body=body, content_type="application/json")

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(
            body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST}
        )

    async def control(request: web.Request) -> web.Response:
        if controls is None:
            return web.Response(status=403, text="controls are off; see --allow-controls")
        if reason := _refusal(request, host):
            return web.Response(status=403, text=reason)
        try:
            controls.ask(msgspec.json.decode(await request.read(), type=Adjustment))
        except (msgspec.DecodeError, ValueError, web.RequestPayloadError) as error:
            return web.Response(status=400, text=str(error))
        except queue.Full:
            return web.Response(status=429, text="too many requests")
        return web.Response(status=204)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        response: web.StreamResponse = web.Response(status=400, text="malformed Host header")
        if _has_valid_host(request):
            response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    # Only the package's files are wanted; importing it would load IPython.
    plotting = importlib.util.find_spec("uplot")
    assert plotting is not None and plotting.origin is not None  # noqa: PT018
    application = web.Application(middlewares=[guard], client_max_size=4096)
    application.add_routes(
        [
            web.get("/", page),
            web.get("/state", state),
            web.get("/metrics", metrics),
            web.post("/control", control),
            web.static("/page", _PAGE),
            web.static("/uplot", Path(plotting.origin).parent / "static"),
        ]
    )
    return application


@contextmanager
def serving(
    dashboard: Dashboard, controls: Controls | None, host: str, port: int
) -> Iterator[None]:
    """Serve on a thread of its own."""
    loop = asyncio.new_event_loop()
    runner = web.AppRunner(
        _application(dashboard, controls, host),
        access_log=None,
        logger=_requests_log,
        shutdown_timeout=0.2,
    )
    loop.run_until_complete(runner.setup())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    try:
        try:
            loop.run_until_complete(web.TCPSite(runner, host, port).start())
        except (OSError, UnicodeError) as error:
            raise InputError(f"the monitor cannot listen on {host} port {port}: {error}") from None
        log.info(
            "monitor: http://%s:%d/", f"[{host}]" if ":" in host else host, runner.addresses[0][1]
        )
        thread.start()
        try:
            yield
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
    finally:
        loop.run_until_complete(runner.cleanup())
        loop.close()
