"""The names of the OPC UA security modes and policies that we speak."""

from typing import Literal

from asyncua import ua
from asyncua.crypto import security_policies

Security = Literal["none", "sign", "sign-and-encrypt"]
Policy = Literal["Aes256_Sha256_RsaPss", "Aes128_Sha256_RsaOaep", "Basic256Sha256"]

MODES: dict[Security, ua.MessageSecurityMode] = {
    "none": ua.MessageSecurityMode.None_,
    "sign": ua.MessageSecurityMode.Sign,
    "sign-and-encrypt": ua.MessageSecurityMode.SignAndEncrypt,
}

# Strongest first. The deprecated Basic128Rsa15 and Basic256 rest on SHA-1 and are left out.
POLICIES: dict[Policy, type[security_policies.SecurityPolicy]] = {
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
}
