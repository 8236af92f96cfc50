"""CPU for each poll of 200 pumps every second, beside release 1.1, collectd and a bare pymodbus loop."""

import asyncio
import multiprocessing
import shutil
import subprocess
import time
from statistics import median

from pymodbus.client import AsyncModbusTcpClient

from benchmarks.releases import both
from benchmarks.rig import POINTS, configuration, daemon, modbus_server, watch

PUMPS, SECONDS, ROUNDS = 200, 40, 3
WARM_UP_S = 22  # A daemon holds no samples back in its first 20 s.


def bare_loop(port):
    """Reads and decodes, and does nothing with the values."""

    async def read(client):
        reply = await client.read_holding_registers(0, count=10)
        client.convert_from_registers(reply.registers, client.DATATYPE.FLOAT32)

    async def run():
        clients = [AsyncModbusTcpClient("127.0.0.1", port=port) for _ in range(PUMPS)]
        await asyncio.gather(*(client.connect() for client in clients))
        while True:
            await asyncio.sleep(1 - time.monotonic() % 1)
            await asyncio.gather(*map(read, clients))

    asyncio.run(run())


def collectd(folder, server):
    program = shutil.which("collectd") or shutil.which("/usr/sbin/collectd")
    if program is None:
        return None
    text = f'Interval 1\nHostname "bench"\nFQDNLookup false\nBaseDir "{folder}"\nPIDFile "{folder}/pid"\n'
    text += f'LoadPlugin modbus\nLoadPlugin csv\n<Plugin csv>\nDataDir "{folder}/csv"\n</Plugin>\n<Plugin modbus>\n'
    for place, name in enumerate(POINTS):
        text += (
            f'<Data "{name}">\nRegisterBase {2 * place}\nRegisterType Float\nType gauge\nInstance "{name}"\n</Data>\n'
        )
    collected = "".join(f'Collect "{name}"\n' for name in POINTS)
    for at in range(PUMPS):
        text += f'<Host "p{at}">\nAddress "127.0.0.1"\nPort "{server.port}"\n<Slave 1>\n{collected}</Slave>\n</Host>\n'
    (folder / "collectd.conf").write_text(text + "</Plugin>\n")
    with subprocess.Popen([program, "-f", "-C", folder / "collectd.conf"], stderr=subprocess.DEVNULL) as process:
        try:
            return watch(process.pid, server, SECONDS)
        finally:
            process.kill()


def pumpmon(folder, server, source):
    with daemon(folder, configuration(server, PUMPS), source) as running:
        return watch(running.process.pid, server, SECONDS, WARM_UP_S)


def bare(server):
    loop = multiprocessing.Process(target=bare_loop, args=(server.port,), daemon=True)
    loop.start()
    try:
        return watch(loop.pid, server, SECONDS)
    finally:
        loop.kill()


def main(folder):
    """The programs take turns, so that a change in the machine's speed falls on them all."""
    sources, used = both(folder), {}
    with modbus_server() as server:
        for turn in range(ROUNDS):
            usages = {name: pumpmon(folder / f"{name}-{turn}", server, source) for name, source in sources.items()}
            for name, usage in (usages | {"collectd": collectd(folder, server), "bare pymodbus": bare(server)}).items():
                used.setdefault(name, []).append(usage)
    ours = median(usage.microseconds_a_poll for usage in used["now"])
    for name, usages in used.items():
        if None in usages:
            print(f"{name}: not run; install Debian's collectd-core and libmodbus5")
            continue
        each = [usage.microseconds_a_poll for usage in usages]
        megabytes = max(usage.megabytes[-1] for usage in usages)
        print(f"{name}: {median(each)} µs a poll {each}, {megabytes} MB; now is {ours / median(each):.2f} times that")
