"""A page as one HTML file, with its scripts, styles and data inside it."""

import base64
import hashlib
import html
import json
import re
from dataclasses import dataclass
from pathlib import Path

_HERE = Path(__file__).resolve().parent
_VENDOR = _HERE / "vendor"
_LIBRARIES = ("uplot/uPlot.iife.min.js", "dagre/dagre.min.js")
_STYLES = (
    _VENDOR / "uplot/uPlot.min.css",
    _HERE / "static/style.css",
    _HERE / "static/figures.css",
)
_IMPORT = re.compile(r'^import [^;]+ from "(.+)";\n', re.MULTILINE)


@dataclass(frozen=True, slots=True)
class Document:
    html: str
    policy: str  # a Content-Security-Policy that admits its own scripts and styles, and no others


def compose(body: Path, title: str, data: object, allow: str = "") -> Document:
    """`body` is HTML, with a script and a style sheet of the same name beside it.

    The script finds `data` with `embeddedData()`. `allow` adds to the policy.
    """
    style = "\n".join(map(_read, (*_STYLES, body.with_suffix(".css"))))
    libraries = "\n".join(_library(_VENDOR / name) for name in _LIBRARIES)
    script = "".join(_modules(body.with_suffix(".js"), set()))
    policy = (
        f"default-src 'none'; script-src {_digest(libraries)} {_digest(script)}; "
        f"style-src {_digest(style)}; img-src data:; base-uri 'none'; form-action 'none'; {allow}"
    ).strip("; ")
    # Only a "<" can end the element that holds the data.
    text = json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c")
    page = f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{html.escape(title)}</title>
<link rel="icon" href="data:,">
<style>{style}</style>
</head>
<body>
<noscript><p>This page needs JavaScript.</p></noscript>
{_read(body)}
<script type="application/json" id="data">{text}</script>
<script>{libraries}</script>
<script type="module">{script}</script>
</body>
</html>
"""
    return Document(page, policy)


def _modules(path: Path, seen: set[Path]) -> list[str]:
    """A module's text after those that it imports. They then share one scope for their names."""
    if path in seen:
        return []
    seen.add(path)
    source = _read(path)
    imported = ((path.parent / name).resolve() for name in _IMPORT.findall(source))
    return [*(text for each in imported for text in _modules(each, seen)), _IMPORT.sub("", source)]


def _library(path: Path) -> str:
    """The licence must travel with every copy, and a report is one."""
    code = _read(path).partition("//# sourceMappingURL")[0]
    return f"/*\n{_read(path.with_name('LICENSE'))}*/\n{code}"


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")
