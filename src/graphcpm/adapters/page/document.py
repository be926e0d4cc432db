"""The page as one HTML document that needs nothing else."""

import json
from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files
from typing import Any

_STYLES = ("uplot/uPlot.min.css", "page.css")
_SCRIPTS = (
    "uplot/uPlot.iife.min.js",
    "dom.js",
    "chart.js",
    "plots.js",
    "graph.js",
    "neighbourhood.js",
    "matrix.js",
    "heat_map.js",
    "words.js",
    "views.js",
    "alert_view.js",
    "app.js",
)


def _asset(name: str) -> str:
    return (files("graphcpm.adapters.page") / "assets" / name).read_text("utf-8")


@cache
def _code() -> tuple[str, str]:
    licence = f"/* uPlot: {_asset('uplot/LICENSE')} */\n"
    return "\n".join(map(_asset, _STYLES)), licence + "\n".join(map(_asset, _SCRIPTS))


@cache
def security_policy(live: bool) -> str:
    """Only this exact style and script run, and no text can be turned into markup."""
    style, script = (b64encode(sha256(code.encode()).digest()).decode() for code in _code())
    return (
        f"default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'; img-src data:; "
        f"connect-src '{'self' if live else 'none'}'; base-uri 'none'; form-action 'none'; "
        "require-trusted-types-for 'script'"
    )


def to_json(data: Any) -> str:
    """JSON that is also safe inside a script element."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def document(data: dict[str, Any] | None = None) -> str:
    """A report that embeds `data`. Without `data`, the live page, which fetches it from the server."""
    style, script = _code()
    policy = security_policy(live=data is None)
    return _asset("page.html").format(policy=policy, style=style, script=script, data=to_json(data))
