"""Records a release: python -m tests.promises.record

It saves the interface, and a small database on SQLite and on PostgreSQL, under released/VERSION.
What is saved there is never changed again.
"""

import gzip
import json
import re
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import httpx

from polyarm import __version__
from polyarm.client import Client
from tests.promises import in_use, steered
from tests.promises.surface import public_names
from tests.support import play
from tests.support.postgres import Cluster
from tests.support.servers import threaded_server

RELEASED = Path(__file__).with_name("released")
MODELS = {
    f"{policy}-{named}": (policy, named) for policy in play.POLICIES for named in (False, True)
}
ROUNDS, OPEN = 70, range(100, 103)
IN_USE, STEERED = "in use", "steered"
"""The keys of what those modules expect, from the second release on and from the third."""


def fill(database):
    """Return the OpenAPI document, and what a later version must find in the database."""
    expected = {}
    with threaded_server(database) as url, Client(url) as client:
        for model, (policy, named) in MODELS.items():
            play.create(client, model, policy, named, seed=1, reward_window_seconds=3650 * 86400)
            client.import_decisions(
                model,
                b'{"arm": "a", "reward": null, "features": %s}'
                % (b"{}" if named else b"[1, 2, 3]"),
            )
            play.play(client, range(ROUNDS), model, named)
            for step in OPEN:
                client.select(model, **play.offer(step, named)[0])
            expected[model] = {"scores": play.scores(client, model, named)}
            expected[model]["log"] = play.exported(client, model)
        expected[STEERED] = steered.fill(client)
        with httpx.Client(base_url=url) as http:
            expected[IN_USE] = in_use.fill(client, http)
            return http.get("/openapi.json").json(), expected


def save(path, data):
    path.write_bytes(gzip.compress(data, mtime=0))


def main():
    folder = RELEASED / __version__
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        document, expected = fill(f"sqlite:///{scratch}/old.db")
        with closing(sqlite3.connect(f"{scratch}/old.db")) as connection:
            save(folder / "sqlite.db.gz", connection.serialize())
        save(folder / "sqlite.json.gz", json.dumps(expected).encode())
    with Cluster() as cluster:
        url = cluster.new_database()
        save(folder / "postgres.json.gz", json.dumps(fill(url)[1]).encode())
        dump = [cluster.binaries / "pg_dump", "--no-owner", url]
        sql = subprocess.run(dump, check=True, capture_output=True).stdout
        # Older versions of psql do not know these two commands.
        save(folder / "postgres.sql.gz", re.sub(rb"(?m)^\\(un)?restrict .*$", b"", sql))
    for name, content in [("openapi", document), ("names", public_names())]:
        (folder / f"{name}.json").write_text(json.dumps(content, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
