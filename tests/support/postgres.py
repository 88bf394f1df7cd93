"""A PostgreSQL cluster of our own, in a temporary folder."""

import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.support.ports import free_port
from tests.support.servers import eventually


def find_binaries():
    on_path = [Path(found).resolve()] if (found := shutil.which("initdb")) else []
    candidates = on_path + sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)
    return candidates[0].parent if candidates else None


class Cluster:
    def __init__(self, primary=None):
        self.primary = primary
        self.binaries, self.port = find_binaries(), free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="polyarm-postgres-"))
        self.user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        if self.user:
            shutil.chown(self.folder, self.user)

    def __enter__(self):
        if self.primary:
            self._run(
                "pg_basebackup", "-d", self.primary.url(), "-D", "data", "-R", "-N", "-c", "fast"
            )
        else:
            self._run("initdb", "-U", "polyarm", "-A", "trust", "-E", "UTF8", "--no-sync", "data")
        self.start()
        return self

    def __exit__(self, *_):
        try:
            self.crash()
        finally:
            shutil.rmtree(self.folder)

    def start(self):
        options = f"-p {self.port} -k {self.folder} -h 127.0.0.1"
        self._run("pg_ctl", "-D", "data", "-l", "log", "-o", options, "-w", "start")

    def crash(self):
        """No checkpoint is written, so the next start has to recover from the WAL."""
        if (self.folder / "data/postmaster.pid").exists():
            self._run("pg_ctl", "-D", "data", "-m", "immediate", "-w", "stop")

    def url(self, database="postgres"):
        return f"postgresql://polyarm@127.0.0.1:{self.port}/{database}"

    def new_database(self, name=None):
        name = name or f"test_{secrets.token_hex(4)}"
        self.sql(f"CREATE DATABASE {name}")
        return self.url(name)

    def sql(self, statement):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchone() if cursor.description else None

    @contextmanager
    def standby(self, synchronous):
        """A streaming replica."""
        with Cluster(primary=self) as standby:
            self._set("synchronous_standby_names", "*" * synchronous)
            state = "sync" if synchronous else "async"
            eventually(lambda: self.sql("SELECT sync_state FROM pg_stat_replication") == (state,))
            yield standby

    def stop_following(self):
        self._set("primary_conninfo", "")
        eventually(lambda: self.sql("SELECT count(*) FROM pg_stat_wal_receiver") == (0,))

    def promote(self):
        self._run("pg_ctl", "-D", "data", "-w", "promote")

    def _set(self, name, value):
        self.sql(f"ALTER SYSTEM SET {name} = '{value}'")
        self.sql("SELECT pg_reload_conf()")

    def _run(self, program, *arguments):
        command = [self.binaries / program, *arguments]
        subprocess.run(
            command, check=True, user=self.user, cwd=self.folder, stdout=subprocess.DEVNULL
        )
