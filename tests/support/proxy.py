"""A TCP proxy on loopback that can be slow, or acknowledge everything and pass on nothing."""

import asyncio
import contextlib
import threading


class Proxy:
    def __init__(self, target_port, round_trip_s=0.0):
        self._target_port, self._delay_s = target_port, round_trip_s / 2
        self.connections = 0
        self.silence_after = None  # bytes: it goes silent once it has passed these on to the server
        self.is_silent = False
        self._era = 0  # connections of an earlier one stay silent for good, as those of a dead computer do
        self._clients = []
        self._writers, self._loop = [], asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._server = self._call(asyncio.start_server(self._serve, "127.0.0.1", 0))
        self.port = self._server.sockets[0].getsockname()[1]

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def go_silent(self):
        self.is_silent, self.silence_after, self._era = True, None, self._era + 1

    def restore(self):
        self.is_silent = False

    def cut_clients(self):
        """Ends each connection for its client alone. Returns a function that lets the server notice."""
        self._era += 1
        writers = list(self._writers)

        async def end(some):
            for writer in some:
                writer.close()

        self._call(end(self._clients))
        return lambda: self._call(end(writers))

    async def _serve(self, reader, writer):
        self.connections += 1
        self._writers.append(writer)
        self._clients.append(writer)
        if self.is_silent:
            return
        era = self._era
        try:
            from_server, to_server = await asyncio.open_connection("127.0.0.1", self._target_port)
        except OSError:
            writer.close()
            return
        self._writers.append(to_server)
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.gather(self._pass(reader, to_server, era), self._pass(from_server, writer, era))

    async def _pass(self, reader, writer, era):
        def deliver(data):
            if era != self._era:
                return
            writer.write(data) if data else writer.close()
            if self.silence_after and self.silence_after in data:
                self.go_silent()

        data = b"?"
        while data:
            try:
                data = await reader.read(65536)
            except OSError:
                data = b""
            self._loop.call_later(self._delay_s, deliver, data)

    def close(self):
        async def stop():
            self._server.close()
            for writer in self._writers:
                writer.close()
            others = asyncio.all_tasks() - {asyncio.current_task()}
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)

        self._call(stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
