"""The routes between the page and the desk. They are private, and change with the page."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Mount, Route

from locmip.app import uploads
from locmip.app.commands import Place, command_of
from locmip.app.desk import Desk, Stale
from locmip.app.downloads import download
from locmip.app.maps import ground_of
from locmip.app.messages import Kind
from locmip.app.views import comparison_view
from locmip.problem import maxima
from locmip.problem.errors import Checked, InputError, validated

_PAGE = Path(__file__).parent / "static"
_FILES = {
    path.name: path for path in [*_PAGE.iterdir(), Path(__file__).parents[1] / "report/templates/labels.js"]
}
_MEDIA = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
"""Stated here, since Windows takes them from a registry that other programs change."""
_REQUEST = maxima.Maximum(1_000_000, "bytes", "send less at once")
_UPLOAD = maxima.Maximum(maxima.BYTES.most, "bytes", maxima.BYTES.remedy)
_EXAMPLES = {
    "greece": ("Greece", "Five facilities anywhere, for 1,961 real towns"),
    "germany": ("Germany", "Warehouses between three synthetic plants and 300 real towns"),
    "ioannina": ("Ioannina", "Synthetic customers round a lake, with volume discounts"),
    "warehouses": ("Warehouses", "Synthetic sites with costs and capacities"),
    "helsinki": ("Helsinki", "Cafés on a real street network"),
    "workbook": ("A workbook", "A small synthetic one, with sheets for sites and rules"),
}


class _Query(Checked):
    revision: int = -1
    layer: int = -1
    kind: Kind = "solve"
    count: Annotated[int, Field(ge=1, le=maxima.ALTERNATIVES.most)] = 3
    first: str = ""
    second: str = ""


def _query(request: Request) -> _Query:
    given = {key: value for key, value in request.query_params.items() if key in _Query.model_fields}
    return validated(_Query, given, "request")


def _json(content: Any, status: int = 200) -> Response:
    """Escaped to ASCII, so that even a broken character in a user's text gets through."""
    return Response(
        json.dumps(content, allow_nan=False, separators=(",", ":")), status, media_type="application/json"
    )


def _answering(answer: Callable[[str, _Query, Any], Any]) -> Callable[[Request], Any]:
    """An endpoint that calls a function, off the event loop, with the project's name, the query and the body."""

    async def endpoint(request: Request) -> Response:
        body = b""
        async for chunk in request.stream():
            _REQUEST.check(len(body := body + chunk), "request")
        try:
            content = json.loads(body) if body else None
            json.dumps(content, ensure_ascii=False).encode()
        except (ValueError, RecursionError):
            raise InputError("the request is not valid JSON") from None
        name = request.path_params.get("name", "")
        return await run_in_threadpool(lambda: _json(answer(name, _query(request), content)))

    return endpoint


async def _receive(request: Request, folder: Path) -> None:
    """Stores the files of a request. Its body is their contents in a row, and its query has each name and size."""
    names, sizes = (request.query_params.getlist(key) for key in ("name", "size"))
    if len(names) != len(sizes) or not all(
        size.isascii() and size.isdigit() and len(size) < 20 for size in sizes
    ):
        raise InputError("the request does not give the size of each file")
    maxima.UPLOADS.check(len(names), "the files")
    _UPLOAD.check(sum(map(int, sizes)), "the files")
    chunks, held = request.stream(), b""
    for name, size in zip(names, sizes, strict=True):
        with uploads.place_for(folder, name).open("xb") as file:
            while (lacking := int(size) - file.tell()) > 0:
                if not (held := held or await anext(chunks, b"")):
                    raise InputError(f"{name}: did not arrive whole; hand it in again")
                file.write(held[:lacking])
                held = held[lacking:]
    if held or await anext(chunks, b""):
        raise InputError("more has arrived than the request stated")
    await run_in_threadpool(uploads.unpack_archives, folder)


def application(desk: Desk, token: str) -> Starlette:
    def static(request: Request) -> Response:
        path = _FILES.get(request.path_params.get("file", "index.html"))
        return (
            Response(path.read_bytes(), media_type=_MEDIA[path.suffix]) if path else Response(status_code=404)
        )

    def start_page(*_: Any) -> dict[str, Any]:
        examples = [{"id": key, "name": name, "about": about} for key, (name, about) in _EXAMPLES.items()]
        limits = {"files": maxima.UPLOADS.most, "bytes": _UPLOAD.most}
        return {"projects": desk.projects(), "examples": examples, "folder": str(desk.home), "limits": limits}

    async def upload(request: Request) -> Response:
        name = request.path_params.get("name")
        with uploads.arrivals(desk.home) as folder:
            await _receive(request, folder)
            if name is None:
                return _json({"id": await run_in_threadpool(desk.start, folder)})
            await run_in_threadpool(desk.add_files, name, _query(request).revision, folder)
        return _json(await run_in_threadpool(desk.look, name, -1, -1))

    def do(name: str, query: _Query, body: Any) -> dict[str, Any]:
        desk.do(name, query.revision, command_of(body))
        return desk.look(name, -1, -1)

    def solve(name: str, query: _Query, _: Any) -> dict[str, Any]:
        desk.solve(name, query.revision, query.kind, query.count)
        return desk.look(name, query.revision, -1)

    def stop(name: str, query: _Query, _: Any) -> dict[str, Any]:
        desk.stop(name)
        return desk.look(name, query.revision, -1)

    def preview(name: str, _: _Query, body: Any) -> dict[str, Any]:
        return desk.preview(name, validated(Place, body, "preview"))

    def ground(name: str, *_: Any) -> dict[str, Any]:
        question = desk.work(name).question
        return ground_of(question) | {"setup": question.setup.digest}

    def file(request: Request) -> Response:
        name, kind = request.path_params["name"], request.path_params["kind"]
        content = download(desk.work(name), kind)
        headers = {"Content-Disposition": f'attachment; filename="{name}.{kind}"'}
        return Response(content, media_type="application/octet-stream", headers=headers)

    reads = {
        "/start": start_page,
        "/projects/{name}": lambda name, query, _: desk.look(name, query.revision, query.layer),
        "/projects/{name}/ground": ground,
        "/projects/{name}/comparison": lambda name, query, _: comparison_view(
            desk.work(name), query.first, query.second
        ),
    }
    changes = {
        "/examples/{name}": lambda name, *_: {"id": desk.start_example(name)},
        "/projects/{name}/do": do,
        "/projects/{name}/preview": preview,
        "/projects/{name}/solve": solve,
        "/projects/{name}/stop": stop,
    }
    routes = [
        Route("/", static),
        Route("/static/{file}", static),
        Route("/files", upload, methods=["POST"]),
        Route("/projects/{name}/files", upload, methods=["POST"]),
        Route("/projects/{name}/download/{kind}", file),
        *(Route(path, _answering(answer)) for path, answer in reads.items()),
        *(Route(path, _answering(answer), methods=["POST"]) for path, answer in changes.items()),
    ]
    return Starlette(
        routes=[Mount(f"/{token}", routes=routes)],
        exception_handlers={
            InputError: lambda _, error: _json(
                {"error": str(error)}, 409 if isinstance(error, Stale) else 400
            ),
            MemoryError: lambda *_: _json({"error": "out of memory; use fewer customers or sites"}, 400),
            ClientDisconnect: lambda *_: Response(status_code=400),
            Exception: lambda _, error: _json(
                {"error": f"locmip failed ({error!r:.200}); please report this"}, 500
            ),
        },
    )
