"""Debian's mosquitto on loopback, and its own client as the listener."""

import getpass
import json
import shutil
import socket
import subprocess

import pytest

from tests.support.process import free_port, until

PASSWORD = "p@ss/w:rd#1"


def program(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or pytest.skip(f"install {name}")


def certify(folder, certificate, key, protection="-nodes"):
    """Writes a self-signed certificate for 127.0.0.1, and its key."""
    request = (
        f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 {protection} -keyout {key} -out {certificate}"
    )
    names = f"-days 2 -subj /CN={certificate} -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), *f"{request} {names}".split()], cwd=folder, check=True, capture_output=True)


class Broker:
    """`port` wants a password, and TLS if asked. The listener has a plain port of its own."""

    def __init__(self, folder, uses_tls=False, wants_certificate=False):
        self.folder, self.port, self._plain_port, self._running = folder, free_port(), free_port(), []
        folder.mkdir()
        subprocess.run([program("mosquitto_passwd"), "-c", "-b", "users", "pumps", PASSWORD], cwd=folder, check=True)
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", "log_type all"]
        lines += [f"listener {self._plain_port} 127.0.0.1", "allow_anonymous true"]
        lines += [f"listener {self.port} 127.0.0.1", "password_file users"]
        if uses_tls:
            certify(folder, "cert.pem", "key.pem")
            lines += ["certfile cert.pem", "keyfile key.pem"]
        if wants_certificate:
            certify(folder, "client.pem", "client.key")
            lines += ["cafile client.pem", "require_certificate true"]
        (folder / "conf").write_text("\n".join(lines) + "\n")

    def _start(self, output, *command):
        with (self.folder / output).open("a") as file:
            self._running.append(subprocess.Popen(command, cwd=self.folder, stdout=file, stderr=subprocess.STDOUT))
        return self._running[-1]

    def start(self):
        (self.folder / "heard").write_text("")
        self.process = self._start("log", program("mosquitto"), "-c", "conf")
        until(self._answers)
        listen = ("-h", "127.0.0.1", "-p", str(self._plain_port), "-t", "#", "-F", "%t\t%p", "-i", "listener")
        subscribed = self.log.count("SUBACK to listener")
        self._start("heard", program("mosquitto_sub"), *listen)
        until(lambda: self.log.count("SUBACK to listener") > subscribed)
        return self

    def _answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._plain_port)) == 0

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def heard(self):
        """Each topic with its message, in order."""
        return [
            tuple(line.split("\t", 1)) for line in (self.folder / "heard").read_text().split("\n")[:-1] if "\t" in line
        ]

    def said(self, topic):
        return [text for each, text in self.heard() if each == topic]

    def next_state(self, topic="pumpmon/p/state", wanted=lambda state: True):
        before = len(self.said(topic))
        return until(
            lambda: next(filter(wanted, map(json.loads, self.said(topic)[before:])), None), about=lambda: topic
        )

    def stop(self):
        while self._running:
            self._running[-1].kill()
            self._running.pop().wait()
