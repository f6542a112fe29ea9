"""Who may ask for what."""

import hmac
from urllib.parse import urlsplit

from fastapi import Request
from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from service.api import problems
from service.ports import is_loopback
from service.settings import Settings

_GUARDED = ("/v1/", "/metrics")  # the rest is health checks, and pages that hold no data
_RAW = ("/v1/topics",)
_SAFE_METHODS = ("GET", "HEAD")


def may_see_messages(request: Request) -> bool:
    """False for the read token."""
    return bool(request.scope["trusted"])


class Access:
    """Middleware that checks tokens; without any, it keeps web pages from other sites out of a local API."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        if refusal is None:
            await self._app(scope, receive, send)
        else:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            await problems.response(problems.document(*refusal), challenge)(scope, receive, send)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        settings, headers, path = self._settings, Headers(scope=scope), scope["path"]
        if not (settings.token or settings.read_token):
            scope["trusted"] = True
            return self._foreign(scope["method"], headers)
        scheme, _, given = headers.get("authorization", "").partition(" ")
        given = given.strip() if scheme.lower() == "bearer" else ""
        scope["trusted"] = _matches(given, settings.token)
        if scope["trusted"] or not path.startswith(_GUARDED):
            return None
        if not _matches(given, settings.read_token):
            return 401, "the token is wrong" if given else "send a token, as the header Authorization: Bearer TOKEN"
        if scope["method"] not in _SAFE_METHODS or path.startswith(_RAW):
            return 403, "the read token may only read results: it changes nothing, and sees no raw messages"
        return None

    def _foreign(self, method: str, headers: Headers) -> tuple[int, str] | None:
        host, origin = headers.get("host", "localhost"), headers.get("origin")
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if not (self._settings.allow_anonymous or is_loopback(name)):
            return 403, "without a token, the Host header must be localhost or a loopback address; see --token"
        if method not in _SAFE_METHODS and origin is not None and _authority(origin) != host.lower():
            return 403, "without a token, a page from another origin may not make changes; see --token"
        return None


def _authority(origin: str) -> str:
    try:
        return urlsplit(origin).netloc.lower()
    except ValueError:
        return ""


def _matches(given: str, token: SecretStr | None) -> bool:
    return token is not None and hmac.compare_digest(given.encode("latin-1"), token.get_secret_value().encode())
