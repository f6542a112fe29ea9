"""A definition in a request's body."""

import json
from typing import Annotated, Any

from anyio.to_thread import run_sync
from fastapi import Depends, Request
from starlette.requests import ClientDisconnect

from schemas.definition import Definition, parse_definition
from schemas.limits import Limits
from service.api.context import Shared
from service.errors import Problem, TooLarge

_EXAMPLES = {
    "profile": {
        "summary": "Mean and variance in bins",
        "value": {
            "topic": "flights",
            "description": "Arrival delay by distance",
            "aggregator": {
                "type": "Bin",
                "num": 20,
                "low": 0,
                "high": 5000,
                "quantity": "distance",
                "value": {"type": "Deviate", "quantity": "arr_delay"},
            },
            "window": {"size": "1m", "retain": "1h"},
        },
    },
    "categories": {
        "summary": "Counts by category, of some events",
        "value": {
            "topic": "flights",
            "where": "arr_delay > 15",
            "aggregator": {"type": "Categorize", "quantity": "carrier"},
        },
    },
}
DEFINITION_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Definition"}, "examples": _EXAMPLES}},
    }
}
"""``openapi_extra`` for a route that takes a DefinitionBody."""


async def _definition(request: Request, context: Shared) -> Definition:
    limits = context.settings.limits
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limits.definition_bytes:
                raise TooLarge(f"the definition has more bytes than {limits.named('definition_bytes')}")
    except ClientDisconnect:
        raise Problem("the body was cut short") from None
    return await run_sync(_parse, body, limits)


def _parse(body: bytearray, limits: Limits) -> Definition:
    try:
        data = json.loads(body, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise Problem(f"the definition is nested deeper than {limits.named('definition_depth')}") from None
    except ValueError as error:
        raise Problem(f"the body is not JSON: {error}" if body else "the body is empty: send a definition") from None
    return parse_definition(data, limits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise Problem(f"the key {key[:60]!r} appears twice in one object")
        found[key] = value
    return found


DefinitionBody = Annotated[Definition, Depends(_definition)]
"""JSON, whatever the Content-Type says, since ``curl -d`` calls it a form."""
