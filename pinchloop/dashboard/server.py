"""The dashboard's web server.

The page polls. A browser allows six connections to a server, so with streams the sixth tab would hold up Stop.
"""

import signal
import socket
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from pinchloop.controller.config.rig import Rig
from pinchloop.controller.inputs.errors import InputError
from pinchloop.dashboard.buttons import Buttons
from pinchloop.dashboard.feed import Feed
from pinchloop.dashboard.guard import OwnPageOnly

_LOOPBACK = "127.0.0.1"
_NOT_STOPPED = " The rig is NOT stopped: cut the power to its actuators."


def serve(rig: Rig, port: int) -> None:
    """Print the dashboard's address, and serve it until SIGTERM or SIGINT."""
    with _listen(port) as listener, Feed(rig) as feed:
        config = uvicorn.Config(
            _app(rig, feed),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            timeout_graceful_shutdown=1,
        )
        server = uvicorn.Server(config)
        # uvicorn raises the signal again once it has stopped, and the default handler would make that a failure.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, server.handle_exit)
        print(f"Dashboard: http://{_LOOPBACK}:{listener.getsockname()[1]}/", flush=True)
        server.run([listener])


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError:
        raise InputError(f"Port {port} is in use or reserved. Choose another with --port, or 0 for any.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)  # or each reply's body waits 40 ms for an ACK
    return listener


def _app(rig: Rig, feed: Feed) -> Starlette:
    buttons = Buttons(rig)
    geometry = rig.geometry
    plan = [
        {"y": y, "feed": feed_x, "slots": xs, "disabled": (~enabled[: len(xs)]).nonzero()[0].tolist()}
        for y, feed_x, xs, enabled in zip(
            geometry.y_m.tolist(), geometry.feed_x_m.tolist(), rig.waveguides.xs, geometry.enabled, strict=True
        )
    ]

    async def describe(_: Request) -> Response:
        return JSONResponse({"waveguides": plan, "endpoint": rig.network.state, "emulated": not rig.boards})

    async def news(request: Request) -> Response:
        return JSONResponse(feed.since(_seen_s(request)))

    async def press(request: Request) -> Response:
        name = request.path_params["name"]
        try:
            await buttons.press(name, _seen_s(request))
        except InputError as error:
            return PlainTextResponse(str(error), 409)
        except TimeoutError:
            return PlainTextResponse("The daemon did not answer." + _NOT_STOPPED * (name == "stop"), 504)
        return Response(status_code=204)

    routes = [
        Route("/rig", describe),
        Route("/news", news),
        Route("/command/{name}", press, methods=["POST"]),
        Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
    ]
    return Starlette(routes=routes, middleware=[Middleware(OwnPageOnly)])


def _seen_s(request: Request) -> float:
    """The server's clock in the last news that the page had."""
    try:
        return float(request.query_params.get("seen", 0))
    except ValueError:
        return 0.0
