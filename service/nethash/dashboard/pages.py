"""Serves the dashboard and the API reference. Every asset comes from an installed package."""

import importlib.resources
import json
import mimetypes
from pathlib import Path
from typing import Any, get_args

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from nethash.networks.systems import known
from nethash.questions import declared_questions
from nethash.reports import appearance
from nethash.reports.presenters import COVARIATE_WORDS, class_for
from nethash.reports.presenters.findings import SCALES
from nethash.reports.presenters.studies import ABOUT_THESE_SITES
from nethash.support.choices import AuditAction
from nethash.support.models import NAME_PATTERN, NAME_RULE
from nethash.support.words import FEATURE_NAMES

_STATIC = Path(__file__).with_name("static")


def _shared() -> dict[str, Any]:
    """The words and colours that the dashboard has in common with reports and the command line."""
    presenters = {question.name: class_for(question.answer) for question in declared_questions()}
    constants = {name: value for name, value in vars(appearance).items() if name.isupper()}
    return {
        "CAVEATS": {
            name: getattr(presenter, "caveat", "") for name, presenter in presenters.items()
        },
        "CAVEATS_WITHOUT_PROFILES": {
            name: getattr(presenter, "caveat_without_profiles", "")
            for name, presenter in presenters.items()
        },
        "SCALES": SCALES,
        "AUDIT_ACTIONS": sorted(get_args(AuditAction)),
        "NAME": {"pattern": NAME_PATTERN, "rule": NAME_RULE},
        "ABOUT_THESE_SITES": ABOUT_THESE_SITES,
        "COVARIATE_WORDS": COVARIATE_WORDS,
        "FEATURE_NAMES": FEATURE_NAMES,
        "KNOWN_ATLASES": [{"name": n, "regions": known.size_of(n)} for n in known.known_names()],
        "STANDARD_NAMES": known.STANDARD_NAMES,
        "BRAIN": {
            "caption": appearance.BRAIN_CAPTION,
            "views": appearance.VIEWS,
            "titles": appearance.VIEW_TITLES,
            "outlines": appearance.outlines(),
            "places": {name: place._asdict() for name, place in appearance.system_places().items()},
        },
        **{name: value for name, value in constants.items() if not name.startswith("_")},
    }


def install(app: FastAPI) -> None:
    mimetypes.add_type("text/javascript", ".js")  # Windows' registry may say otherwise
    swagger = importlib.resources.files("fastapi_swagger") / "resources"

    @app.get("/", include_in_schema=False)
    async def dashboard() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    @app.get("/docs", include_in_schema=False)
    async def reference() -> FileResponse:
        return FileResponse(_STATIC / "reference.html")

    @app.get("/static/served.js", include_in_schema=False)
    async def served() -> Response:
        module = "".join(
            f"export const {name} = {json.dumps(v)};\n" for name, v in _shared().items()
        )
        return Response(module, media_type="text/javascript")

    app.mount("/static", StaticFiles(directory=_STATIC))
    app.mount("/swagger", StaticFiles(directory=str(swagger)))
