"""Earlier releases, from this repository's own history, to be measured beside the present code."""

import compileall
import os
import subprocess
import sys
import time
from pathlib import Path

COMMITS = {"1.0": "a1ee57e", "1.1": "56b097b"}


def checkout(parent, release="1.1"):
    """Returns its folder, which runs it when it is first on PYTHONPATH."""
    folder = parent / f"release-{release}"
    folder.mkdir()
    archive = subprocess.run(["git", "archive", COMMITS[release]], check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for source in (folder / "pumpmon", "pumpmon"):  # as pip would
        compileall.compile_dir(source, quiet=1)
    return folder


def command(source, folder, *args):
    """The arguments for `subprocess` that run a checkout's pumpmon in a folder."""
    environment = os.environ | {"PYTHONPATH": str(source)}
    return {"args": [sys.executable, "-m", "pumpmon", *args], "cwd": folder, "env": environment}


def both(parent):
    """The source of the last release and of the present code, by name."""
    return {"1.1": checkout(parent), "now": Path.cwd()}


def finished(source, folder, *args):
    """Runs a command to its end. Returns its seconds, its use of the machine, and the last line that it said."""
    began = time.perf_counter()
    process = subprocess.Popen(**command(source, folder, *args), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    said = process.stderr.read().decode()
    usage = os.wait4(process.pid, 0)[2]
    return time.perf_counter() - began, usage, said.splitlines()[-1]
