"""Runs every benchmark, or those named: `make bench ONLY="link faults"`."""

import importlib
import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

NAMES = ("truth", "polling", "fleet", "station", "queries", "startup", "importing", "detection", "link", "faults")
NAMES += ("diagnosis", "central", "stations", "station_truth", "advice", "outlets", "utility", "upgrade", "plants")
NAMES += ("savings", "bills", "off_peak", "wet_wells")

for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"there is no benchmark {name}; choose from {', '.join(NAMES)}")
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n== {name}: {module.__doc__.splitlines()[0]}", flush=True)
    with tempfile.TemporaryDirectory(prefix="pumpmon-bench-") as folder:
        module.main(Path(folder))
