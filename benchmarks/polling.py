"""CPU for each poll of 200 pumps every second, beside collectd and a bare pymodbus loop."""

import asyncio
import multiprocessing
import shutil
import subprocess
import time

from pymodbus.client import AsyncModbusTcpClient

from benchmarks.rig import POINTS, configuration, daemon, modbus_server, watch

PUMPS, SECONDS = 200, 60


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


def main(folder):
    with modbus_server() as server:
        with daemon(folder / "ours", configuration(server, PUMPS)) as running:
            ours = watch(running.process.pid, server, SECONDS)
        print(f"pumpmon: {ours.microseconds_a_poll} µs a poll, {ours.megabytes[-1]} MB", flush=True)
        loop = multiprocessing.Process(target=bare_loop, args=(server.port,), daemon=True)
        loop.start()
        peers = {"bare pymodbus": watch(loop.pid, server, SECONDS)}
        loop.kill()
        peers["collectd"] = collectd(folder, server)
    for name, usage in peers.items():
        if usage is None:
            print(f"{name}: not run; install Debian's collectd-core and libmodbus5")
        else:
            ratio = ours.microseconds_a_poll / usage.microseconds_a_poll
            print(f"{name}: {usage.microseconds_a_poll} µs; pumpmon is {ratio:.2f} times that")
