"""The OpenAPI description. It is made when it is first asked for."""

import ast
import inspect
from collections.abc import Sequence
from dataclasses import is_dataclass
from itertools import pairwise
from typing import Any, get_args, get_type_hints

from fastapi import APIRouter, FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute
from typing_extensions import is_typeddict

from surgewatch import __version__
from surgewatch.core.json_shape import DescribedAs
from surgewatch.web.access import Gate, role_to_change
from surgewatch.web.guard import READING, SESSION, is_public
from surgewatch.web.responses.problem_json import ProblemJson

_DESCRIPTION = (
    "Continuous water-hammer advice. Numbers are SI, with the unit in the key; pressures are gauge. "
    "Where the site has users, GET needs the viewer role and every other method the operator role."
)


def describe_api(app: FastAPI, routers: Sequence[APIRouter], gate: Gate) -> dict[str, Any]:
    document = get_openapi(title="surgewatch", version=__version__, description=_DESCRIPTION, routes=app.routes)
    responses = [route.response_model for router in routers for route in router.routes if isinstance(route, APIRoute)]
    _complete_schemas(document["components"]["schemas"], [*responses, ProblemJson])
    document["components"]["securitySchemes"] = {
        "token": {"type": "http", "scheme": "bearer"},
        "session": {"type": "apiKey", "in": "cookie", "name": gate.cookie},
    }
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if not is_public(path) and path != SESSION:
                roles = ["viewer" if method.upper() in READING else role_to_change(path)]
                operation["security"] = [{"token": roles}, {"session": roles}]
    return document


def _complete_schemas(schemas: dict[str, Any], responses: Sequence[object]) -> None:
    shapes = {shape.__name__: shape for shape in _shapes_within(responses)}
    for schema in schemas.values():
        if shape := shapes.get(schema["title"]):
            # Clients must not fail on keys that a later version adds.
            if schema.get("additionalProperties") is False:
                del schema["additionalProperties"]
            for key, description in _key_descriptions(shape).items():
                schema["properties"][key]["description"] = description


def _shapes_within(annotations: Sequence[object]) -> set[type]:
    """The `TypedDict`s and dataclasses, at any depth."""
    shapes: set[type] = set()
    waiting = list(annotations)
    while waiting:
        annotation = waiting.pop()
        if isinstance(annotation, DescribedAs):
            waiting.append(annotation.kind)
        elif not isinstance(annotation, type):
            waiting += get_args(annotation)
        elif (is_typeddict(annotation) or is_dataclass(annotation)) and annotation not in shapes:
            shapes.add(annotation)
            waiting += get_type_hints(annotation, include_extras=True).values()
    return shapes


def _key_descriptions(shape: type) -> dict[str, str]:
    """pydantic's `use_attribute_docstrings` loses those of inherited keys, and reads the source at every start."""
    found: dict[str, str] = {}
    for base in filter(is_typeddict, getattr(shape, "__orig_bases__", ())):
        found |= _key_descriptions(base)
    try:
        (definition,) = ast.parse(inspect.getsource(shape)).body
    except OSError:
        # A shape with a key such as "from" is made by a call, and has no class statement.
        return found
    for statements in pairwise(getattr(definition, "body", ())):
        match statements:
            case ast.AnnAssign(target=ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                found[key] = inspect.cleandoc(text)
    return found
