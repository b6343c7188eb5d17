"""Thin `routes/` over the catalog, which `app` puts together and `server` runs.

A request passes the `guard` and waits in `queues`, and a search then joins the `search_line`.
`exchange` reads its body and sends its answer.
"""

from nethash.support.models import build_models_at_once

build_models_at_once()
