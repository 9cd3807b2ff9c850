"""Passwords and keys, which a model file points to but never holds."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, model_validator

from opcua_rdr.errors import InputError
from opcua_rdr.model.settings import Table


class Secret(Table):
    """Where a secret is kept. It is read when needed, so printing this shows nothing secret."""

    env: str | None = None
    file: Path | None = None
    credential: str | None = None  # as named by systemd's LoadCredential=

    @model_validator(mode="before")
    @classmethod
    def _names_one_place(cls, data: object) -> object:
        if not isinstance(data, dict) or len(data) != 1:
            raise ValueError(
                'a secret does not belong in this file. Say where it is kept: { env = "NAME" }, '
                '{ file = "path" } or { credential = "name" }'
            )
        return data

    def __str__(self) -> str:
        if self.env is not None:
            return f"the environment variable {self.env}"
        return str(self.file or f"the systemd credential {self.credential}")

    def read_bytes(self, folder: Path) -> bytes:
        """The content. A relative `file` starts at `folder`."""
        if self.env is not None:
            if not os.environ.get(self.env):
                raise InputError(f"{self} is not set. Set it for this process.")
            return os.fsencode(os.environ[self.env])
        if self.file is not None:
            return read_file(folder / self.file)
        if "CREDENTIALS_DIRECTORY" not in os.environ:
            raise InputError(
                f"{self} was not passed. Add LoadCredential={self.credential}:PATH to the unit."
            )
        return read_file(Path(os.environ["CREDENTIALS_DIRECTORY"], str(self.credential)))

    def read_text(self, folder: Path) -> str:
        """The content, without the line end that an editor adds."""
        try:
            return self.read_bytes(folder).decode("utf-8-sig").rstrip("\r\n")
        except UnicodeDecodeError:
            raise InputError(f"{self} is not UTF-8 text. Save it as UTF-8.") from None


def _path_as_file(value: object) -> object:
    if not isinstance(value, str | Path):
        return value
    if "-----BEGIN" in str(value):
        raise ValueError("a key or certificate does not belong in this file. Give its path")
    return {"file": value}


# A certificate or a key: a plain path, or any place that a secret can be.
SecretFile = Annotated[Secret, BeforeValidator(_path_as_file)]


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None
