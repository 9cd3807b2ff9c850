"""Choosing a server's endpoint, judging its certificate, and preparing a client for it."""

from collections.abc import Sequence

from asyncua import Client, ua
from asyncua.crypto.uacrypto import x509_from_der
from cryptography import x509

from opcua_rdr.service.ua.certificates import expiry_notice, thumbprint
from opcua_rdr.service.ua.failures import TRUST_US, DistrustedError, RefusedError, explained
from opcua_rdr.service.ua.security import MODES, POLICIES
from opcua_rdr.service.ua.settings import ConnectionSettings, Credentials
from opcua_rdr.service.ua.trust import TrustList

_TIMEOUT = 10.0  # seconds for an answer
_SESSION_TIMEOUT = 30_000  # milliseconds: a session that we could not close soon frees its slot
_NO_POLICY = "http://opcfoundation.org/UA/SecurityPolicy#None"


async def fetch_endpoints(url: str) -> list[ua.EndpointDescription]:
    client = _new_client(url)
    with explained(url):
        return list(await client.connect_and_get_server_endpoints())


async def fetch_certificate(url: str) -> x509.Certificate:
    """The certificate that a server shows, which nothing has vouched for yet."""
    endpoints = await fetch_endpoints(url)
    with explained(url):
        for endpoint in sorted(endpoints, key=lambda each: -each.SecurityLevel):
            if certificate := certificate_of(endpoint):
                return certificate
    raise RefusedError(f"{url} shows no certificate. Install one on the server.")


def certificate_of(endpoint: ua.EndpointDescription) -> x509.Certificate | None:
    certificate: x509.Certificate | None = x509_from_der(endpoint.ServerCertificate)
    return certificate


def choose_endpoint(
    settings: ConnectionSettings, endpoints: Sequence[ua.EndpointDescription]
) -> ua.EndpointDescription:
    offered = {(each.SecurityMode, each.SecurityPolicyUri): each for each in endpoints}
    uris = [policy.URI for name, policy in POLICIES.items() if settings.policy in (None, name)]
    for uri in [_NO_POLICY] if settings.security == "none" else uris:
        if endpoint := offered.get((MODES[settings.security], uri)):
            return endpoint
    words = {mode: word for word, mode in MODES.items()}
    offers = sorted(f'"{words.get(mode)}" ({str(uri).rpartition("#")[2]})' for mode, uri in offered)
    policy = "" if settings.security == "none" else f" with {settings.policy or 'a current policy'}"
    raise RefusedError(
        f'{settings.url} does not offer security = "{settings.security}"{policy}. It offers '
        f"{', '.join(offers) or 'nothing'}. Set `security` and `policy` in the model file to match."
    )


def prepare_client(
    settings: ConnectionSettings, credentials: Credentials, endpoint: ua.EndpointDescription
) -> Client:
    client = _new_client(settings.url)
    if ours := credentials.application:
        assert credentials.trusted is not None
        theirs = _trusted_certificate(settings, credentials.trusted, endpoint)
        policy = next(each for each in POLICIES.values() if endpoint.SecurityPolicyUri == each.URI)
        client.application_uri = ours.application_uri or client.application_uri
        client.security_policy = policy(
            theirs, ours.certificate, ours.private_key, endpoint.SecurityMode
        )
        client.uaclient.set_security(client.security_policy)
    if settings.user is not None:
        _refuse_clear_password(settings, endpoint)
        client.set_user(settings.user)
        client.set_password(credentials.password)
    if credentials.user:
        client.user_certificate = credentials.user.certificate
        client.user_private_key = credentials.user.private_key
    return client


async def connect(url: str, client: Client) -> None:
    try:
        await client.connect()
    except (AssertionError, ConnectionError) as error:
        # Many servers drop a client that they do not trust without a word; asyncua then asserts.
        is_secured = client.security_policy.URI != _NO_POLICY
        if is_secured and not isinstance(error, ConnectionRefusedError):
            raise RefusedError(f"{url} breaks off the secure handshake. {TRUST_US}") from None
        raise


def expiry_warnings(
    url: str, credentials: Credentials, endpoint: ua.EndpointDescription
) -> list[str]:
    ours = (identity for identity in (credentials.application, credentials.user) if identity)
    warnings = [warning for identity in ours if (warning := identity.expiry_warning())]
    theirs = certificate_of(endpoint) if credentials.trusted else None
    if theirs and (notice := expiry_notice(theirs)):
        warnings.append(
            f"The certificate of {url} {notice}. Renew it on the server, and trust the new one."
        )
    return warnings


def _new_client(url: str) -> Client:
    client = Client(url, timeout=_TIMEOUT, watchdog_intervall=_TIMEOUT)
    client.name = client.description = "opcua-rdr"
    client.application_uri = client.product_uri = "urn:opcua-rdr"
    client.session_timeout = _SESSION_TIMEOUT
    return client


def _trusted_certificate(
    settings: ConnectionSettings, trusted: TrustList, endpoint: ua.EndpointDescription
) -> x509.Certificate:
    certificate = certificate_of(endpoint)
    if certificate is None:
        raise RefusedError(f"{settings.url} shows no certificate. Install one on the server.")
    objection = trusted.objection(certificate)
    if objection is None:
        return certificate
    if settings.server_certificate and certificate not in trusted.certificates:
        objection = f"is not the one pinned in {settings.server_certificate}"
    raise DistrustedError(
        f"The certificate of {settings.url} (thumbprint {thumbprint(certificate)}) {objection}. "
        "Once the server's owner confirms a valid certificate, save it with `opcua-rdr "
        f"certificate DIR --fetch {settings.url} --replace` as "
        f"{settings.server_certificate or f'a file in {settings.trust_list}'}."
    )


def _refuse_clear_password(settings: ConnectionSettings, endpoint: ua.EndpointDescription) -> None:
    logins = [
        each
        for each in endpoint.UserIdentityTokens or ()
        if each.TokenType == ua.UserTokenType.UserName
    ]
    if not logins:
        raise RefusedError(
            f"{settings.url} takes no user names. Remove `user`, or allow them on the server."
        )
    protection = logins[0].SecurityPolicyUri or endpoint.SecurityPolicyUri
    if protection == _NO_POLICY and settings.security != "sign-and-encrypt":
        raise RefusedError(
            f"{settings.url} asks for the password as clear text, so it was not sent. "
            'Use security = "sign-and-encrypt".'
        )
