"""Debian's nginx on loopback, serving one site under a path and nothing else."""

import contextlib
import socket
import subprocess

from tests.support.broker import program
from tests.support.process import free_port, until


@contextlib.contextmanager
def nginx(folder, path, upstream):
    """Yields the site's address. nginx strips `path` if `upstream` ends with a slash, and else passes it on."""
    folder.mkdir()
    port = free_port()
    buffers = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "conf").write_text(
        f"""
        daemon off; master_process off; pid pid; events {{}}
        http {{
            access_log off; {buffers}
            server {{
                listen 127.0.0.1:{port};
                location / {{ return 404; }}
                location {path}/ {{ proxy_pass {upstream}; proxy_set_header Host $http_host; }}
            }}
        }}
        """
    )

    def answers():
        assert process.poll() is None, (folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([program("nginx"), "-p", folder, "-c", "conf", "-e", "log"]) as process:
        try:
            until(answers)
            yield f"http://127.0.0.1:{port}{path}/"
        finally:
            process.kill()
