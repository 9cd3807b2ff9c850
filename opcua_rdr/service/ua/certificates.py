"""Making, storing and loading the certificate by which others know us."""

import ipaddress
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from opcua_rdr.errors import InputError
from opcua_rdr.service.ua.secrets import Secret

_NOTICE = timedelta(days=30)
_PEM_MARK = b"-----BEGIN"

# What OPC 10000-6, 6.2.2 asks of a self-signed application certificate.
_KEY_USAGE = x509.KeyUsage(
    digital_signature=True,
    content_commitment=True,
    key_encipherment=True,
    data_encipherment=True,
    key_agreement=False,
    key_cert_sign=True,
    crl_sign=False,
    encipher_only=False,
    decipher_only=False,
)
_ROLES = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH])


@dataclass(frozen=True, slots=True)
class Identity:
    """A certificate with its private key."""

    certificate: x509.Certificate
    private_key: rsa.RSAPrivateKey

    @classmethod
    def make(cls, hosts: Sequence[str] = (), days: int = 1825) -> Self:
        """A self-signed identity for a client or a server on `hosts`, or else on this machine."""
        hosts = hosts or [socket.gethostname()]
        key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
        common_name = x509.NameAttribute(NameOID.COMMON_NAME, f"opcua-rdr@{hosts[0]}"[:64])
        name = x509.Name([common_name, x509.NameAttribute(NameOID.ORGANIZATION_NAME, "opcua-rdr")])
        uri = x509.UniformResourceIdentifier(f"urn:{hosts[0]}:opcua-rdr")
        now = datetime.now(UTC)
        builder = (
            x509.CertificateBuilder()
            .subject_name(name)
            .issuer_name(name)
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - timedelta(days=2))  # a controller's clock is often behind
            .not_valid_after(now + timedelta(days=days))
            .add_extension(x509.SubjectAlternativeName([uri, *map(_host_name, hosts)]), False)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), True)
            .add_extension(_KEY_USAGE, True)
            .add_extension(_ROLES, False)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
            .add_extension(
                x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), False
            )
        )
        return cls(builder.sign(key, hashes.SHA256()), key)

    @classmethod
    def load(cls, certificate: Secret, private_key: Secret, folder: Path) -> Self:
        """Read a pair, each part as PEM or DER."""
        public = parse_certificate(certificate.read_bytes(folder), str(certificate))
        key = _parse_key(private_key.read_bytes(folder), str(private_key))
        if key.public_key() != public.public_key():
            raise InputError(
                f"{private_key} is not the key of {certificate}. Name the two files of one pair."
            )
        return cls(public, key)

    def save(self, certificate: Path, private_key: Path) -> None:
        """Write the certificate as DER, and the key as PEM that only its owner can read."""
        private_key.unlink(missing_ok=True)
        private_key.touch(mode=0o600, exist_ok=False)
        private_key.write_bytes(self.private_key_pem)
        certificate.write_bytes(as_der(self.certificate))

    @property
    def private_key_pem(self) -> bytes:
        return self.private_key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )

    @property
    def application_uri(self) -> str | None:
        """The URI in the certificate, which peers compare with the one that we announce."""
        for extension in self.certificate.extensions:
            if isinstance(extension.value, x509.SubjectAlternativeName):
                uris = extension.value.get_values_for_type(x509.UniformResourceIdentifier)
                return uris[0] if uris else None
        return None

    def expiry_warning(self) -> str | None:
        """A sentence from 30 days before the certificate expires."""
        if notice := expiry_notice(self.certificate):
            return (
                f"Our certificate {notice}. Make a new one with `opcua-rdr certificate DIR "
                "--replace`, and have the other side trust it."
            )
        return None


def expiry_notice(certificate: x509.Certificate) -> str | None:
    """The words "expires on DATE" or "expired on DATE", or None while that is far off."""
    end = certificate.not_valid_after_utc
    left = end - datetime.now(UTC)
    if left > _NOTICE:
        return None
    return f"{'expires' if left > timedelta(0) else 'expired'} on {end:%Y-%m-%d}"


def parse_certificate(data: bytes, origin: str) -> x509.Certificate:
    is_pem = _PEM_MARK in data
    try:
        return (x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate)(data)
    except ValueError:
        raise InputError(f"{origin} is not a certificate. Give one as DER or PEM.") from None


def as_der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def thumbprint(certificate: x509.Certificate) -> str:
    """The SHA-1 digest by which OPC UA tools list a certificate. Trust never rests on it."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def _parse_key(data: bytes, origin: str) -> rsa.RSAPrivateKey:
    load = (
        serialization.load_pem_private_key
        if _PEM_MARK in data
        else serialization.load_der_private_key
    )
    try:
        key = load(data, password=None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise InputError(
            f"{origin} is not a usable private key. Give an RSA key as PEM or DER, without a "
            "passphrase."
        )
    return key


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
