"""Debian's PgBouncer in transaction mode, in front of a test's PostgreSQL."""

import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from tests.support.postgres import USER
from tests.support.process import free_port, until

PROGRAM = shutil.which("pgbouncer") or shutil.which("/usr/sbin/pgbouncer")
SETTINGS = """
[databases]
* = host=127.0.0.1 port={server} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
; Nothing that a client leaves in a session can then work by luck.
server_reset_query_always = 1
server_idle_timeout = 5
"""


class PgBouncer:
    def __init__(self, postgres):
        self._postgres, self.port, self._folder = postgres, free_port(), Path(tempfile.mkdtemp(prefix="pumpmon-pool-"))
        self._folder.chmod(0o755)
        (self._folder / "pool.ini").write_text(SETTINGS.format(server=postgres.port, port=self.port))
        self._process = subprocess.Popen([PROGRAM, "--quiet", self._folder / "pool.ini"], user=USER)
        until(self._is_listening)

    def _is_listening(self):
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", self.port)) == 0

    def new_database(self, options=""):
        return self._postgres.new_database(options).replace(f":{self._postgres.port}/", f":{self.port}/")

    def close(self):
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._folder)
