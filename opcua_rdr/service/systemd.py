"""Telling systemd how the service is doing, as sd_notify(3) describes. Elsewhere, nothing."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress


def notify(*assignments: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = f"\0{address[1:]}"
    message = "\n".join(" ".join(assignment.split()) for assignment in assignments)
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(message.encode(errors="replace"), address)


async def feed_watchdog(is_alive: Callable[[], bool], status: Callable[[], str]) -> None:
    """Keep the watchdog quiet for as long as `is_alive`, and `systemctl status` up to date."""
    limit = int(os.environ.get("WATCHDOG_USEC") or 60e6) / 1e6
    while True:
        notify(f"STATUS={status()}")
        if is_alive():
            notify("WATCHDOG=1")
        await asyncio.sleep(min(limit / 4, 5))
