"""The keys that say how to reach a server, and the files and secrets that they name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator

from opcua_rdr.errors import InputError
from opcua_rdr.model.settings import Table
from opcua_rdr.service.ua.certificates import Identity, parse_certificate
from opcua_rdr.service.ua.secrets import Secret, SecretFile
from opcua_rdr.service.ua.security import Policy, Security
from opcua_rdr.service.ua.trust import TrustList

_DEFAULT_PORT = 4840


def checked_url(url: str) -> str:
    """The URL with its port. An error never repeats it, because it may hold a password."""
    if "@" in url:
        raise ValueError("a URL must not hold a login. Use the keys `user` and `password`")
    try:
        parts = urlsplit(url.strip())
        if parts.scheme == "opc.tcp" and parts.hostname:
            netloc = parts.netloc if parts.port else f"{parts.netloc.rstrip(':')}:{_DEFAULT_PORT}"
            return parts._replace(netloc=netloc).geturl()
    except ValueError:
        pass
    raise ValueError('this is not an OPC UA address. Write it as in "opc.tcp://plc1:4840"')


ServerUrl = Annotated[str, AfterValidator(checked_url)]


@dataclass(frozen=True, slots=True, repr=False)
class Credentials:
    application: Identity | None
    trusted: TrustList | None
    password: str | None
    user: Identity | None


class ConnectionSettings(Table):
    url: ServerUrl
    security: Security
    policy: Policy | None = None  # the strongest that the server offers, if None
    certificate: SecretFile | None = None
    private_key: SecretFile | None = None
    server_certificate: SecretFile | None = None
    trust_list: Path | None = None
    user: str | None = None
    password: Secret | None = None
    user_certificate: SecretFile | None = None
    user_private_key: SecretFile | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for first, second in (
            ("certificate", "private_key"),
            ("user", "password"),
            ("user_certificate", "user_private_key"),
        ):
            if (getattr(self, first) is None) != (getattr(self, second) is None):
                raise ValueError(f"`{first}` and `{second}` go together. Give both")
        if self.user is not None and self.user_certificate:
            raise ValueError("there are two logins. Keep `user` or `user_certificate`")
        if self.security == "none":
            self._refuse_unused_protection()
        elif self.certificate is None:
            raise ValueError(
                f'security = "{self.security}" needs `certificate` and `private_key`. '
                "`opcua-rdr certificate DIR` makes them"
            )
        elif (self.server_certificate is None) == (self.trust_list is None):
            raise ValueError(
                "say which server to trust, with either `server_certificate` or `trust_list`. "
                f"`opcua-rdr certificate DIR --fetch {self.url}` saves the server's certificate"
            )
        return self

    def _refuse_unused_protection(self) -> None:
        for key in ("policy", "certificate", "server_certificate", "trust_list"):
            if getattr(self, key) is not None:
                raise ValueError(
                    f'`{key}` protects nothing with security = "none". Choose "sign" or '
                    '"sign-and-encrypt", or remove the key'
                )

    def load_credentials(self, folder: Path) -> Credentials:
        """Read all that the keys name. Relative paths start at `folder`."""
        return Credentials(
            application=_load_identity(self.certificate, self.private_key, folder),
            trusted=self._load_trusted(folder),
            password=self.password.read_text(folder) if self.password else None,
            user=_load_identity(self.user_certificate, self.user_private_key, folder),
        )

    def check_credentials(self, folder: Path, place: str) -> None:
        """Fail early, naming `place`, if a file or a secret is not there."""
        try:
            self.load_credentials(folder)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    def _load_trusted(self, folder: Path) -> TrustList | None:
        if pinned := self.server_certificate:
            return TrustList((parse_certificate(pinned.read_bytes(folder), str(pinned)),))
        return TrustList.load(folder / self.trust_list) if self.trust_list else None


def _load_identity(certificate: Secret | None, key: Secret | None, folder: Path) -> Identity | None:
    return Identity.load(certificate, key, folder) if certificate and key else None
