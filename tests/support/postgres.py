"""A real PostgreSQL on loopback, in a folder of its own, which a test can stop and restart."""

import os
import pwd
import shutil
import subprocess
import tempfile
from itertools import count
from pathlib import Path

from tests.support.tools import free_port, require


def _programs():
    # Debian keeps the server's programs off the PATH.
    debian = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
    search = os.pathsep.join([*debian, os.environ.get("PATH", "")])
    return Path(require("pg_ctl", search)).parent


class Postgres:
    """Use as a context manager: it is running inside, and gone with its data afterwards."""

    user = "rdr"
    password = "s3cret-of-the-tests"

    def __init__(self):
        self.port = free_port()
        self._programs = _programs()
        self._databases = count(1)
        # PostgreSQL refuses to run as root, and another account cannot enter pytest's folders.
        self._account = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
        self._folder = Path(tempfile.mkdtemp(prefix="rdr-postgres-"))

    def __enter__(self):
        (self._folder / "password").write_text(self.password)
        if self._account:
            for path in (self._folder, self._folder / "password"):
                os.chown(path, self._account.pw_uid, self._account.pw_gid)
        self._run(
            "initdb",
            "--pgdata=data",
            f"--username={self.user}",
            "--pwfile=password",
            "--auth=scram-sha-256",
            "--encoding=UTF8",
            "--no-locale",
            "--no-sync",
        )
        with (self._folder / "data" / "postgresql.conf").open("a") as settings:
            settings.write(
                f"port = {self.port}\nlisten_addresses = '127.0.0.1'\nfsync = off\n"
                # Not UTC, so that a test notices a time that depends on the server's zone.
                "unix_socket_directories = ''\ntimezone = 'Asia/Kolkata'\n"
            )
        self.start()
        return self

    def __exit__(self, *_):
        self.stop("immediate")
        shutil.rmtree(self._folder)

    def start(self):
        """Return once it accepts connections."""
        self._run("pg_ctl", "start", "--pgdata=data", "--log=log", "--wait")

    def stop(self, mode="fast"):
        """Return once it is gone. The mode "immediate" is a crash."""
        if (self._folder / "data" / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--pgdata=data", f"--mode={mode}", "--wait")

    def url(self, database="postgres"):
        """Serves both `[outputs.historian]` and `psycopg.connect`."""
        return f"postgresql://{self.user}:{self.password}@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        """The URL of an empty database."""
        import psycopg

        name = f"test{next(self._databases)}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def _run(self, program, *arguments):
        account = self._account
        done = subprocess.run(
            [self._programs / program, *arguments],
            cwd=self._folder,
            user=account and account.pw_uid,
            group=account and account.pw_gid,
            capture_output=True,
            text=True,
            check=False,
        )
        log = self._folder / "log"
        assert done.returncode == 0, done.stderr + (log.read_text() if log.exists() else "")
