"""Polls a test server with pumpmon's own pollers."""

import asyncio

from pumpmon.sources.modbus.poller import link_pollers, poll_all
from tests.support.station import write_config


def points(**addresses):
    return "".join(f'{name} = {{ address = {address}, type = "uint16" }}\n' for name, address in addresses.items())


def one_device(server, point_lines, link="", device="", timeout="0.3 s"):
    return (
        f'[links.l]\nurl = "{server.url}"\ntimeout = "{timeout}"\n{link}\n'
        f'[devices.d]\nlink = "l"\n{device}\n[devices.d.points]\n{point_lines}'
    )


class Polling:
    """A context in which each call of `poll` is one poll, on connections that stay open."""

    def __init__(self, folder, text):
        self.config = write_config(folder, text)
        self.pollers = link_pollers(self.config, self.config.polled_points).values()
        self._runner = asyncio.Runner()

    def poll(self):
        return self._runner.run(self._poll())

    async def _poll(self):
        readings = await poll_all(self.pollers)
        await asyncio.sleep(0)  # a close takes effect on the loop's next turn
        return readings

    def __enter__(self):
        return self

    def __exit__(self, *_):
        async def close():
            for poller in self.pollers:
                poller.close()
            await asyncio.sleep(0)

        self._runner.run(close())
        self._runner.close()


def poll_once(folder, text):
    with Polling(folder, text) as polling:
        return polling.poll()
