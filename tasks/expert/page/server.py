"""The review page's web app.

Every address starts with a secret, which no other site or user of the machine can guess. It is in
the path and not in a cookie, since a browser sends cookies to every port of the same host.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from crowdgain.models.errors import InputError
from crowdgain.tasks.expert.page.session import Session, Stale

HOST = "127.0.0.1"
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class _Answer(BaseModel):
    key: str
    chosen: list[int] | None
    note: str = ""


class _Undo(BaseModel):
    key: str


def review_app(
    session: Session, job: dict[str, Any], secret: str, finish: Callable[[], None]
) -> Starlette:
    """`job` is what the page shows that never changes. `finish` stops the server."""

    def changed_by(change: Callable[[], None]) -> Response:
        try:
            change()
        except Stale as error:
            return JSONResponse(session.state() | {"message": str(error)}, 409)
        except InputError as error:
            return JSONResponse({"message": f"{error}."}, 400)
        except OSError as error:
            return JSONResponse({"message": f"That was not saved: {error}."}, 500)
        return JSONResponse(session.state())

    async def answer(request: Request) -> Response:
        sent = _Answer.model_validate_json(await request.body())
        return await run_in_threadpool(changed_by, lambda: session.answer(**vars(sent)))

    async def undo(request: Request) -> Response:
        sent = _Undo.model_validate_json(await request.body())
        return await run_in_threadpool(changed_by, lambda: session.undo(sent.key))

    def stop(_: Request) -> Response:
        finish()
        return JSONResponse({})

    def image(request: Request) -> Response:
        try:
            return Response(session.image(**request.path_params), media_type="image/jpeg")
        except (OSError, LookupError):
            return Response(status_code=404)

    routes = [
        Route("/job", lambda _: JSONResponse(job)),
        Route("/state", lambda _: JSONResponse(session.state())),
        Route("/answer", answer, methods=["POST"]),
        Route("/undo", undo, methods=["POST"]),
        Route("/finish", stop, methods=["POST"]),
        Route("/image/{key}/{number:int}", image),
        Mount("/", StaticFiles(directory=Path(__file__).parent / "static", html=True)),
    ]
    return Starlette(
        routes=[Mount(f"/{secret}", routes=routes)],
        middleware=[Middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"])],
        exception_handlers={ValidationError: lambda *_: Response(status_code=400)},
    )
