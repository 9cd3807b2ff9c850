"""Reading a TOML file as editors save it, with a remedy for the usual slips of the pen."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from opcua_rdr.errors import InputError

MAX_BYTES = 20_000_000

_OUTSIDE_STRINGS = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*""")
# What a line that TOML refuses may hold outside its strings, and the remedy. The first wins.
_SLIPS = (
    (r"^(```|~~~)", "Remove this Markdown fence, and the one at the end."),
    (r"[“”„\u2018\u2019«»]", 'Replace the typographic quotes with straight ones (").'),
    (r"[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", "Retype the spaces: one is a special character."),
    (r"[−–—]", "Replace the typographic dash with a plain minus (-)."),
    (r"=\s*[-+]?\d+,\d+\s*(,|}|$)", "Write decimals with a point: 0.5, not 0,5."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "Write a digit on each side of the point, as in 0.5."),
    (r"=\s*[\d.]+\s*(%|(ms|s|min|h|d)\b)", 'Put quotes around a value such as "2%" or "60s".'),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"{[^}]*$", "A table in braces must end on the line on which it starts."),
    (r"^[^=\[]*([^\w\s.=-]|[^\x00-\x7f]|\w\s+\w)[^=]*=", "Put quotes around the name."),
    (r"[=\[]\s*(?!true|false)[^\W\d]", "Put quotes around text."),
)


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, or in UTF-16 as Notepad and PowerShell write it."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    _check_size(len(data), path)
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(
            f"{path}: line {line}: this is not {encoding.upper()} text, and its accents and "
            "symbols cannot be guessed. Save the file with the encoding UTF-8."
        ) from None


def parse_toml(text: str, file: Path | str) -> dict[str, Any]:
    _check_size(len(text), file)
    # Ctrl-Z ends a file that the Windows command `copy` has joined.
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file}: {_explain(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{file}: a value is nested too deeply or has too many digits. Simplify it."
        ) from None


def _check_size(size: int, file: Path | str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{file}: a model file may have at most {MAX_BYTES // 10**6} MB. "
            "Check that this is the model, or split the plant into units."
        )


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if data[:1] == b"\0":
        return "utf-16-be"
    return "utf-16-le" if data[1:2] == b"\0" else "utf-8"


def _explain(complaint: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    problem, _, place = complaint.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    shown = line if len(line) <= 80 else f"{line[:77]}..."
    return f"line {number}: not valid TOML ({problem}) in {shown!r}. {_remedy(problem, line)}"


def _remedy(problem: str, line: str) -> str:
    if re.search("overwrite|twice|Duplicate|mutate", problem):
        return "This name is given twice; keep one."
    if "\\" in problem:
        return "Write a Windows path in single quotes, as in 'C:\\data'."
    bare = _OUTSIDE_STRINGS.sub("", line[:500])
    remedies = (remedy for slip, remedy in _SLIPS if re.search(slip, bare))
    return next(remedies, "Check the quotes, commas and brackets on this line and the one before.")
