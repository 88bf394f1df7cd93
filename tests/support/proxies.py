"""PgBouncer and nginx, each as a process of our own on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support import ROOT, require
from tests.support.ports import free_port
from tests.support.servers import eventually

_NGINX_FOLDERS = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"


def _program(name):
    return require(shutil.which(name) or shutil.which(f"/usr/sbin/{name}"), name)


@contextmanager
def _listening(command, port, **options):
    def accepts():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(command, **options) as process:
        try:
            eventually(accepts)
            yield
        finally:
            process.terminate()


@contextmanager
def pgbouncer(cluster, database):
    """The URL of `database` through a transaction pooler that seldom gives one connection twice."""
    program, port = _program("pgbouncer"), free_port()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "users").write_text('"polyarm" ""\n')
        (folder / "config").write_text(
            f"[databases]\n* = host=127.0.0.1 port={cluster.port}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = trust\nauth_file = {folder}/users\npool_mode = transaction\n"
            "default_pool_size = 8\nserver_round_robin = 1\nserver_login_retry = 1\n"
        )
        with _listening([program, "-q", folder / "config"], port, user=cluster.user):
            yield database.replace(f":{cluster.port}/", f":{port}/")


@contextmanager
def nginx(folder, ports):
    """The URL of deploy/nginx.conf, with each replica's name pointed at a port."""
    program, port = _program("nginx"), free_port()
    config = (ROOT / "deploy/nginx.conf").read_text()
    for name, replica in ports.items():
        assert f"server {name}:8000" in config
        config = config.replace(f"{name}:8000", f"127.0.0.1:{replica}")
    folders = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in _NGINX_FOLDERS)
    config = config.replace("listen 8080;", f"listen 127.0.0.1:{port};")
    config = config.replace("/tmp/nginx.pid", f"{folder}/nginx.pid")
    (folder / "nginx.conf").write_text(config.replace("http {", "http {" + folders))
    options = "daemon off;" + "user root;" * (os.geteuid() == 0)
    with _listening([program, "-e", "stderr", "-c", folder / "nginx.conf", "-g", options], port):
        yield f"http://127.0.0.1:{port}"
