"""Who may connect, and as whom."""

import hmac
import time
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha1
from pathlib import Path
from typing import NoReturn

import structlog
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509

from opcua_rdr import InputError
from opcua_rdr.outputs import Context, Identity, TrustList
from rdr_plugins.server.settings import Settings

log = structlog.get_logger(__name__)

_REJECTED_KEPT = 20
_SECONDS_BETWEEN_WARNINGS = 60.0


@dataclass
class Visitor(User):
    """Never an administrator, which asyncua would let change the address space."""

    role: UserRole = UserRole.User
    name: str | None = None
    is_operator: bool = False


class Gate:
    """asyncua's user manager. Making one reads every file and secret that the settings name."""

    def __init__(self, settings: Settings, context: Context) -> None:
        folder = context.folder
        self._users = settings.users
        self._passwords = {
            name: account.password.read_text(folder) for name, account in settings.users.items()
        }
        if blank := [name for name, password in self._passwords.items() if not password]:
            raise InputError(f'the password of "{blank[0]}" is empty. Give one.')
        self._rejected = context.state_folder / "rejected"
        self._warned_at: dict[int, float] = {}
        self.identity = None
        if settings.certificate and settings.private_key:
            self.identity = Identity.load(settings.certificate, settings.private_key, folder)
        self._trust_list = folder / settings.trust_list if settings.trust_list else None
        if self._trust_list:
            TrustList.load(self._trust_list)

    def get_user(
        self, _server: object, username: str | None, password: str | None, certificate: bytes | None
    ) -> Visitor:
        """`certificate` is the secure channel's, so the client has proved that it holds the key."""
        if self._trust_list:
            self._check_trust(self._trust_list, certificate)
        if username is None:
            return Visitor()
        expected = self._passwords.get(username, "")
        if not (hmac.compare_digest(expected.encode(), (password or "").encode()) and expected):
            # An unknown name is not logged: it is often a password typed in the wrong box.
            who = f'the password of "{username}" is wrong' if expected else "the user is unknown"
            self._refuse(ua.StatusCodes.BadUserAccessDenied, who)
        return Visitor(name=username, is_operator=self._users[username].operator)

    def _check_trust(self, folder: Path, der: bytes | None) -> None:
        # asyncua opens an unsecured channel even when no endpoint offers one.
        if not der:
            self._refuse(ua.StatusCodes.BadSecurityModeInsufficient, "it uses no security")
        certificate = x509.load_der_x509_certificate(der)
        try:
            # Read each time, so that trusting a client takes no restart.
            objection = TrustList.load(folder).objection(certificate)
        except InputError as error:
            self._refuse(ua.StatusCodes.BadSecurityChecksFailed, str(error).rstrip("."))
        if objection:
            self._refuse(
                ua.StatusCodes.BadCertificateUntrusted,
                f"its certificate ({certificate.subject.rfc4514_string()}) {objection}. If you "
                f"know it, copy {self._keep_rejected(der)} to {folder}",
            )

    def _keep_rejected(self, der: bytes) -> Path:
        path = self._rejected / f"{sha1(der, usedforsecurity=False).hexdigest().upper()}.der"
        with suppress(OSError):
            self._rejected.mkdir(parents=True, exist_ok=True)
            path.write_bytes(der)
            files = sorted(self._rejected.glob("*.der"), key=lambda file: file.stat().st_mtime)
            for old in files[:-_REJECTED_KEPT]:
                old.unlink()
        return path

    def _refuse(self, code: int, reason: str) -> NoReturn:
        """A client that is refused tries again for ever, so the log hears of it only at times."""
        now = time.monotonic()
        if code not in self._warned_at or now - self._warned_at[code] > _SECONDS_BETWEEN_WARNINGS:
            self._warned_at[code] = now
            log.warning(f"An OPC UA client was refused: {reason}.")
        raise ServiceError(code)
