"""Why a server cannot be used, in words that name the remedy."""

import asyncio
import os
from collections.abc import Iterator
from contextlib import contextmanager

from asyncua import ua


class UnreachableError(ConnectionError):
    """The server is away. It may be back at any moment, and asking costs it nothing."""

    def __init__(self, url: str, cause: str) -> None:
        super().__init__(
            f"Cannot reach {url}: {cause}. Check that the server is running, and that its "
            "address is right and not blocked."
        )


class RefusedError(ConnectionRefusedError):
    """We cannot get in until someone acts, and asking often may lock us out."""


class DistrustedError(ConnectionError):
    """The server's certificate is not accepted, so no login was tried."""


_AWAY = {
    "BadCommunicationError",
    "BadConnectionClosed",
    "BadNoCommunication",
    "BadOutOfService",
    "BadSecureChannelClosed",
    "BadSecureChannelIdInvalid",
    "BadServerHalted",
    "BadServerNotConnected",
    "BadSessionClosed",
    "BadSessionIdInvalid",
    "BadSessionNotActivated",
    "BadShutdown",
    "BadTcpSecureChannelUnknown",
    "BadTcpServerTooBusy",
    "BadTimeout",
}
TRUST_US = "Add our `certificate` to the server's trusted ones, and check both machines' clocks."
_REMEDIES = {
    ("BadUser", "BadIdentity"): (
        "Check `user` and `password`, or `user_certificate`, and this user's rights on the server."
    ),
    ("BadCertificate", "BadSecurityChecksFailed"): TRUST_US,
    (
        "BadTooManySessions",
        "BadMaxConnectionsReached",
    ): "Close another client, or raise the server's limit of sessions.",
}


def means_away(status: ua.StatusCode) -> bool:
    return status.name in _AWAY


@contextmanager
def explained(url: str) -> Iterator[None]:
    """Turn whatever asyncua raises into one of our errors."""
    task = asyncio.current_task()
    assert task is not None
    cancellations = task.cancelling()
    try:
        yield
    except (UnreachableError, RefusedError, DistrustedError):
        raise
    except ua.UaStatusCodeError as error:
        raise _from_status(url, ua.StatusCode(error.code)) from None
    except OSError as error:
        raise UnreachableError(url, _cause(error)) from None
    except Exception as error:
        raise RefusedError(
            f"The answer of {url} cannot be used ({error!r}). Check that it is an OPC UA server, "
            "and look in its log."
        ) from error
    finally:
        # Python 3.11's wait_for drops a cancellation that comes together with the answer.
        if task.cancelling() > cancellations:
            raise asyncio.CancelledError


def _from_status(url: str, status: ua.StatusCode) -> ConnectionError:
    if means_away(status):
        return UnreachableError(url, f"it answers {status.name}")
    remedies = (remedy for starts, remedy in _REMEDIES.items() if status.name.startswith(starts))
    remedy = next(remedies, "The server's log may say why.")
    return RefusedError(f"{url} refuses us with {status.name}. {remedy}")


def _cause(error: OSError) -> str:
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    return (error.strerror or "the connection is closed").lower()
