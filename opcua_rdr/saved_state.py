"""The format of a saved engine: a NumPy archive of arrays, one of which is a JSON header.

An array is named "<part>.<attribute>", so renaming a saved attribute changes the format. Those in
a part's `SAVED` have a row per channel, which is found again even if the model has changed; those
in its `SAVED_WHOLE` apply to the same model only.
"""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from opcua_rdr.arrays import Mask
from opcua_rdr.errors import InputError
from opcua_rdr.reconcile.tape import Tape

VERSION = 1


def pack(
    parts: Mapping[str, Any], identities: Sequence[str], model: str, notes: Mapping[str, Any]
) -> bytes:
    header = {"version": VERSION, "model": model, "channels": list(identities), "notes": notes}
    text = json.dumps(header, default=np.generic.item)
    arrays = _arrays(parts, "SAVED") | _arrays(parts, "SAVED_WHOLE")
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    return buffer.getvalue()


def unpack(
    data: bytes, parts: Mapping[str, Any], identities: Sequence[str], model: str
) -> tuple[dict[str, Any], Mask, bool]:
    """Fill `parts`. Return the notes, the channels found, and whether the model is the same."""
    header, saved = _read(data)
    saved_rows = {identity: row for row, identity in enumerate(header["channels"])}
    kept = np.array([identity in saved_rows for identity in identities], bool)
    sources = [saved_rows[identity] for identity in identities if identity in saved_rows]
    for key, target in _arrays(parts, "SAVED").items():
        if key not in saved:
            continue
        if target.ndim == 2:  # tapes may differ in length, and end with the newest sample
            width = min(target.shape[1], saved[key].shape[1])
            target[kept, -width:] = saved[key][sources, -width:]
        else:
            target[kept] = saved[key][sources]
    same_model = header["model"] == model and header["channels"] == list(identities)
    if same_model:
        for key, target in _arrays(parts, "SAVED_WHOLE").items():
            target[:] = saved[key]
    return header["notes"], kept, same_model


def _read(data: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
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
    return header, arrays


def _arrays(parts: Mapping[str, Any], listed_in: str) -> dict[str, Any]:
    held = {
        f"{name}.{attribute}": getattr(part, attribute)
        for name, part in parts.items()
        for attribute in getattr(part, listed_in, ())
    }
    return {key: value.last() if isinstance(value, Tape) else value for key, value in held.items()}
