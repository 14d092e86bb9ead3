"""Starts the server on the loopback address, and ends all that it started."""

import contextlib
import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable, Iterator
from pathlib import Path

import uvicorn

from locmip.app.desk import Desk
from locmip.app.guard import Guard
from locmip.app.routes import application
from locmip.formats.files import make_folder, require_writable
from locmip.problem.errors import InputError
from locmip.solving.exercises import compiling_in_background

_LOOPBACK = "127.0.0.1"
_CLOSING_SECONDS = 2


@contextlib.contextmanager
def serving(desk: Desk, port: int = 0) -> Iterator[str]:
    """Serves in a thread of its own, and gives the address."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except (OSError, OverflowError):
        raise InputError(f"port {port} cannot be used; choose another, or leave --port out") from None
    # Answers are written in two parts, and the second would wait for the first to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    port, token = listener.getsockname()[1], secrets.token_hex(24)
    config = uvicorn.Config(
        Guard(application(desk, token), port, token),
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_CLOSING_SECONDS,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield f"http://{_LOOPBACK}:{port}/{token}/"
    finally:
        server.should_exit = True
        thread.join(2 * _CLOSING_SECONDS)
        desk.solver.close()
        listener.close()


def run_app(
    input: Path | None, home: Path, port: int, opens_browser: bool, tell: Callable[[str], None]
) -> None:
    """Runs until Ctrl-C."""
    make_folder(home)
    require_writable(home / "project.json")
    desk = Desk(home)
    with contextlib.suppress(KeyboardInterrupt), compiling_in_background(), serving(desk, port) as address:
        address += f"#{desk.open_input(input)}" if input else ""
        tell(f"locmip is at {address}\nYour work is saved in {desk.home}. Ctrl-C ends the app.")
        desk.solver.start()
        if opens_browser:
            # A browser for the terminal would not return until it is closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        while not threading.Event().wait(0.5):  # On Windows, Ctrl-C does not end a wait without a limit.
            pass
