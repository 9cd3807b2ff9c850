"""The format of a saved engine: a NumPy archive of arrays, one of which is a JSON header.

An array is named "<part>.<attribute>" and has a row per channel, so that the rows of the sensors
that a changed model keeps can be found again. Renaming a saved attribute changes the format.
"""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from opcua_rdr.errors import InputError
from opcua_rdr.reconcile.tape import Tape

VERSION = 1


def pack(parts: Mapping[str, Any], identities: Sequence[str], notes: Mapping[str, Any]) -> bytes:
    header = {"version": VERSION, "channels": list(identities), "notes": notes}
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    for name, part in parts.items():
        for attribute in part.SAVED:
            arrays[f"{name}.{attribute}"] = _array(getattr(part, attribute))
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def unpack(
    data: bytes, parts: Mapping[str, Any], identities: Sequence[str]
) -> tuple[dict[str, Any], list[int]]:
    """Fill `parts` with the saved rows. Return the notes, and the channels that were found."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        version = int(header["version"])
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(
            "the saved state cannot be read. Start without it; the engine learns it again."
        ) from None
    if version > VERSION:
        raise InputError(
            f"the saved state has format {version}, and this release reads up to {VERSION}. "
            "Upgrade opcua-rdr, or start without it."
        )
    saved_rows = {identity: row for row, identity in enumerate(header["channels"])}
    kept = [row for row, identity in enumerate(identities) if identity in saved_rows]
    sources = [saved_rows[identities[row]] for row in kept]
    for key, saved in arrays.items():
        name, attribute = key.split(".")
        if name in parts and attribute in parts[name].SAVED:
            target = _array(getattr(parts[name], attribute))
            if target.ndim == 2:  # tapes may differ in length, and end with the newest sample
                width = min(target.shape[1], saved.shape[1])
                target, saved = target[:, -width:], saved[:, -width:]
            target[kept] = saved[sources]
    return header["notes"], kept


def _array(saved: Any) -> Any:
    return saved.last() if isinstance(saved, Tape) else saved
