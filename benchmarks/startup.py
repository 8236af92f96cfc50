"""How long commands take to answer, beside importing SQLAlchemy alone."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from pumpmon.simulator.demo import demo_config, make_history

PUMPMON = Path(sys.executable).with_name("pumpmon")
COMMANDS = {
    "import sqlalchemy": [sys.executable, "-c", "import sqlalchemy"],
    "pumpmon --help": [PUMPMON, "--help"],
    "pumpmon history": [PUMPMON, "history"],
}


def main(folder):
    began = time.perf_counter()
    make_history(demo_config(folder))
    print(f"the demo's 90 days: {time.perf_counter() - began:.1f} s")
    taken = {name: [] for name in COMMANDS}
    for _ in range(15):
        for name, command in COMMANDS.items():
            began = time.perf_counter()
            subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
            taken[name].append(1000 * (time.perf_counter() - began))
    for name, times in taken.items():
        ratio = statistics.median(times) / statistics.median(taken["import sqlalchemy"])
        print(f"{name}: {statistics.median(times):.0f} ms, {ratio:.2f} times")
