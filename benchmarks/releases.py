"""Release 1.0, from this repository's own history, to be measured beside the present code."""

import compileall
import os
import subprocess
import sys

COMMIT = "a1ee57e"


def checkout(folder):
    """Put it first on PYTHONPATH to run it."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", COMMIT], check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for source in (folder / "pumpmon", "pumpmon"):  # as pip would
        compileall.compile_dir(source, quiet=1)
    return folder


def command(source, folder, *args):
    """The arguments for `subprocess` that run a checkout's pumpmon in a folder."""
    environment = os.environ | {"PYTHONPATH": str(source)}
    return {"args": [sys.executable, "-m", "pumpmon", *args], "cwd": folder, "env": environment}
