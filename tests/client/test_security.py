from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from opcua_rdr import InputError
from opcua_rdr.model import parse_model
from opcua_rdr.service.sources import Sources
from opcua_rdr.service.ua.certificates import Identity, as_der, thumbprint
from opcua_rdr.service.ua.security import POLICIES
from opcua_rdr.service.ua.trust import TrustList
from tests.support.live import until
from tests.support.plant_server import PASSWORD, model_text, running

pytestmark = pytest.mark.asyncio(loop_scope="session")

OURS = 'certificate = "ours.der"\nprivate_key = "ours.pem"\n'
PINNED = OURS + 'server_certificate = "server.der"\n'
ENCRYPTED = 'security = "sign-and-encrypt"\n'
LOGIN = 'user = "rdr"\npassword = { env = "PLC_PASSWORD" }\n'


@pytest.fixture
def folder(tmp_path, plant):
    Identity.make().save(tmp_path / "ours.der", tmp_path / "ours.pem")
    (tmp_path / "server.der").write_bytes(as_der(plant.identity.certificate))
    return tmp_path


@pytest.fixture
def check(plant, folder):
    async def check(source):
        # The server's service level serves as a tag that is always there.
        text = model_text(plant.url, {"F": "i=2267"}, source)
        return await Sources(parse_model(text, folder / "plant.toml")).check()

    return check


@pytest.mark.parametrize("security", ["sign", "sign-and-encrypt"])
@pytest.mark.parametrize("policy", POLICIES)
async def test_each_policy_and_mode_connects(check, security, policy):
    assert await check(f'security = "{security}"\npolicy = "{policy}"\n{PINNED}') == []


async def test_another_certificate_is_refused_until_it_is_pinned(plant, folder, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    (folder / "server.der").write_bytes(as_der(Identity.make().certificate))
    text = model_text(plant.url, {"F": await plant.add("F", 1.0)}, ENCRYPTED + PINNED + LOGIN)
    plant.users.logins.clear()
    async with running(text, folder / "plant.toml") as sources:
        [problem] = sources.problems()
        assert f"{thumbprint(plant.identity.certificate)}) is not the one pinned" in problem
        assert f"--fetch {plant.url} --replace" in problem
        assert plant.users.logins == []
        (folder / "server.der").write_bytes(as_der(plant.identity.certificate))
        await until(lambda: sources.readings()[0] == 1)


async def test_an_empty_trust_list_trusts_nobody(check, folder):
    (folder / "trusted").mkdir()
    source = ENCRYPTED + OURS + 'trust_list = "trusted"'
    assert "is not trusted" in (await check(source))[0]
    (folder / "server.der").rename(folder / "trusted" / "plc.der")
    assert await check(source) == []


async def test_a_wrong_password_is_explained_and_not_shown(check, monkeypatch, caplog):
    caplog.set_level("WARNING")
    monkeypatch.setenv("PLC_PASSWORD", "hunter2")
    [problem] = await check(ENCRYPTED + PINNED + LOGIN)
    assert "Check `user` and `password`" in problem
    assert "hunter2" not in problem + caplog.text


async def test_a_password_is_never_sent_as_clear_text(check, plant, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    for endpoint in plant.internals.endpoints:
        for token in endpoint.UserIdentityTokens:
            monkeypatch.setattr(token, "SecurityPolicyUri", None)
    plant.users.logins.clear()
    assert "clear text" in (await check('security = "none"\n' + LOGIN))[0]
    assert plant.users.logins == []


async def test_a_user_logs_in_by_certificate(check, plant, folder):
    user = Identity.make(["user"])
    user.save(folder / "user.der", folder / "user.pem")
    login = 'user_certificate = "user.der"\nuser_private_key = "user.pem"'
    assert await check(ENCRYPTED + PINNED + login) == []
    assert plant.users.logins[-1].certificate == as_der(user.certificate)


async def test_a_mode_that_is_not_offered_lists_those_that_are(check, plant, monkeypatch):
    signed = [e for e in plant.internals.endpoints if e.SecurityMode == ua.MessageSecurityMode.Sign]
    monkeypatch.setattr(plant.internals, "endpoints", signed)
    [problem] = await check(ENCRYPTED + PINNED)
    assert '"sign" (Basic256Sha256)' in problem


async def test_a_certificate_warns_before_it_expires(check, folder):
    Identity.make(days=20).save(folder / "ours.der", folder / "ours.pem")
    [warning] = await check(ENCRYPTED + PINNED)
    assert warning.startswith("Our certificate expires on")


async def test_a_key_of_another_pair_is_refused(check, folder):
    Identity.make().save(folder / "other.der", folder / "ours.pem")
    with pytest.raises(InputError, match="is not the key of"):
        await check(ENCRYPTED + PINNED)


def issue(subject, issuer, key, is_authority=False):
    now = datetime.now(UTC)
    name = x509.Name.from_rfc4514_string
    builder = x509.CertificateBuilder(
        name(issuer),
        name(subject),
        key.public_key(),
        x509.random_serial_number(),
        now - timedelta(days=1),
        now + timedelta(days=100),
    )
    constraints = x509.BasicConstraints(ca=is_authority, path_length=None)
    return builder.add_extension(constraints, True).sign(key, hashes.SHA256())


async def test_an_authority_vouches_for_what_it_signed_and_has_not_revoked(tmp_path):
    key, other_key = Identity.make().private_key, Identity.make().private_key
    authority = issue("CN=site", "CN=site", key, is_authority=True)
    kept, revoked = issue("CN=a", "CN=site", key), issue("CN=b", "CN=site", key)
    now = datetime.now(UTC)
    entry = x509.RevokedCertificateBuilder(revoked.serial_number, now).build()
    revocations = x509.CertificateRevocationListBuilder(authority.subject, now, now, [], [entry])
    pem = serialization.Encoding.PEM
    (tmp_path / "site.pem").write_bytes(authority.public_bytes(pem))
    (tmp_path / "site.crl").write_bytes(revocations.sign(key, hashes.SHA256()).public_bytes(pem))
    trusted = TrustList.load(tmp_path)
    assert trusted.objection(kept) is None
    assert trusted.objection(revoked) == "is revoked"
    assert trusted.objection(issue("CN=a", "CN=site", other_key)) == "is not trusted"
    assert TrustList((kept,)).objection(issue("CN=c", "CN=a", key)) == "is not trusted"


async def test_an_expired_certificate_is_refused_even_if_pinned():
    expired = Identity.make(days=-1).certificate
    assert TrustList((expired,)).objection(expired).startswith("expired on")
