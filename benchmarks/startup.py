"""How long commands take to answer, beside importing SQLAlchemy alone; and the demo, beside release 1.1."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.releases import both, finished

PUMPMON = Path(sys.executable).with_name("pumpmon")
COMMANDS = {
    "import sqlalchemy": [sys.executable, "-c", "import sqlalchemy"],
    "pumpmon --help": [PUMPMON, "--help"],
    "pumpmon history": [PUMPMON, "history"],
}


def main(folder):
    sources = both(folder)
    demos = {name: [] for name in sources}
    for turn in range(5):
        for name, source in sources.items():
            _, usage, _ = finished(source, folder, "demo", "--dir", f"{name}-{turn}", "--port", "0", "--for", "1s")
            demos[name].append(usage.ru_utime + usage.ru_stime)
    for name, times in demos.items():
        print(f"the demo, {name}: {statistics.median(times):.1f} s of CPU ({min(times):.1f} to {max(times):.1f})")
    taken = {name: [] for name in COMMANDS}
    for _ in range(15):
        for name, command in COMMANDS.items():
            began = time.perf_counter()
            subprocess.run(command, cwd=folder / "now-0", capture_output=True, check=True)
            taken[name].append(1000 * (time.perf_counter() - began))
    for name, times in taken.items():
        ratio = statistics.median(times) / statistics.median(taken["import sqlalchemy"])
        print(f"{name}: {statistics.median(times):.0f} ms, {ratio:.2f} times")
