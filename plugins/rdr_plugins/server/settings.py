"""The keys of `[outputs.server]`."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from opcua_rdr.outputs import Secret, SecretFile, Security, ServerUrl, Table


class Account(Table):
    password: Secret
    operator: bool = False  # may acknowledge alarms and give commands


class Settings(Table):
    url: ServerUrl = "opc.tcp://127.0.0.1:4841"
    security: Security
    certificate: SecretFile | None = None
    private_key: SecretFile | None = None
    trust_list: Path | None = None
    anonymous: bool = True
    users: dict[str, Account] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        protection = ("certificate", "private_key", "trust_list")
        if self.security == "none":
            if given := [key for key in (*protection, "users") if getattr(self, key)]:
                raise ValueError(
                    f'`{given[0]}` protects nothing with security = "none". Choose "sign" or '
                    '"sign-and-encrypt", or remove the key'
                )
        elif not all(getattr(self, key) for key in protection):
            raise ValueError(
                f'security = "{self.security}" needs `certificate` and `private_key`, which '
                "`opcua-rdr certificate DIR` makes, and `trust_list`, a folder with the "
                "certificates of the clients"
            )
        if not self.anonymous and not self.users:
            raise ValueError("with anonymous = false nobody could connect. Add `users`")
        return self
