"""Deciding whether to trust another application's certificate."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.exceptions import InvalidSignature

from opcua_rdr.errors import InputError
from opcua_rdr.service.ua.certificates import parse_certificate
from opcua_rdr.service.ua.secrets import read_file

_CERTIFICATE_SUFFIXES = {".der", ".pem", ".crt", ".cer"}


@dataclass(frozen=True, slots=True)
class TrustList:
    """Trusted certificates, the authorities among them, and what those have revoked."""

    certificates: tuple[x509.Certificate, ...]
    revocations: tuple[x509.CertificateRevocationList, ...] = ()

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read the certificates and `.crl` files in `folder`. An empty one trusts nobody."""
        try:
            files = sorted(folder.iterdir())
        except OSError as error:
            raise InputError(
                f"{folder} cannot be listed ({error.strerror}). Give a folder of certificates."
            ) from None
        return cls(
            tuple(
                parse_certificate(read_file(file), str(file))
                for file in files
                if file.suffix.lower() in _CERTIFICATE_SUFFIXES
            ),
            tuple(_read_revocations(file) for file in files if file.suffix.lower() == ".crl"),
        )

    def objection(self, certificate: x509.Certificate) -> str | None:
        """Why `certificate` is refused, as in "is revoked", or None if it is trusted."""
        if flaw := self._flaw(certificate):
            return flaw
        if certificate in self.certificates:
            return None
        for authority in self.certificates:
            if _has_issued(authority, certificate):
                flaw = self._flaw(authority)
                return flaw and f"comes from an authority whose certificate {flaw}"
        return "is not trusted"

    def _flaw(self, certificate: x509.Certificate) -> str | None:
        now = datetime.now(UTC)
        if now > certificate.not_valid_after_utc:
            return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
        if now < certificate.not_valid_before_utc:
            return f"is not valid before {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC"
        for revoked in self.revocations:
            entry = revoked.get_revoked_certificate_by_serial_number(certificate.serial_number)
            if entry is not None and revoked.issuer == certificate.issuer:
                return "is revoked"
        return None


def _has_issued(authority: x509.Certificate, certificate: x509.Certificate) -> bool:
    with suppress(x509.ExtensionNotFound, ValueError, TypeError, InvalidSignature):
        certificate.verify_directly_issued_by(authority)
        return authority.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    return False


def _read_revocations(file: Path) -> x509.CertificateRevocationList:
    data = read_file(file)
    try:
        return (x509.load_pem_x509_crl if b"-----BEGIN" in data else x509.load_der_x509_crl)(data)
    except ValueError:
        raise InputError(f"{file} is not a revocation list. Give one as DER or PEM.") from None
