"""The process behind `Network`: it obeys one JSON line after another, and ends with its input. Needs Linux's /proc."""

import asyncio
import json
import os
import random
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import uvloop

HOST = "127.0.0.1"
_FETCH = b"\0\1"  # a request's kind, which follows its size
_OUR_CLIENT = b"stream-alloc"  # at a fixed place in it
_FRAMING = 12  # a reply's size, number and wait for a quota; a flip there only stalls its connection
_FRONT = 160  # with its offsets, its aborted transactions and its first batch's header


def caller(from_port, to_port, candidates):
    """Which of these processes made the connection, if any."""
    rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:])
    ends = (f"{from_port:04X}", f"{to_port:04X}")
    sockets = {f"socket:[{row[9]}]" for row in rows if (row[1][-4:], row[2][-4:]) == ends}
    for pid in candidates:
        for descriptor in Path(f"/proc/{pid}/fd").glob("*"):
            with suppress(OSError):
                if os.readlink(descriptor) in sockets:
                    return pid
    return None


def flipped(reply, chance):
    """One bit, and mostly where no checksum covers it."""
    at = chance.randrange(_FRAMING, min(len(reply), chance.choice((_FRONT, _FRONT, len(reply)))))
    return reply[:at] + bytes([reply[at] ^ 1 << chance.randrange(8)]) + reply[at + 1 :]


class Proxies:
    def __init__(self):
        self._cuts, self._owners, self._held, self._servers = frozenset(), {}, set(), []
        self._flipping, self._flips = None, 0

    async def obey(self):
        while line := await asyncio.to_thread(sys.stdin.readline):
            name, arguments = json.loads(line)
            print(json.dumps(await getattr(self, name)(**arguments)), flush=True)

    async def listen(self, front, port):
        self._servers.append(await asyncio.start_server(partial(self._link, front, port), HOST, front))

    async def cut(self, ways, owners):
        """Replaces the cuts, and says which of the last ones held something up."""
        held, self._held = list(self._held), set()
        self._cuts, self._owners = frozenset(map(tuple, ways)), dict(owners)
        return held

    async def flip(self, seed):
        """Begins to damage a share of our clients' fetches, or with no seed ends it. Says how many it has damaged."""
        flips, self._flips = self._flips, 0
        self._flipping = None if seed is None else random.Random(seed)
        return flips

    async def _link(self, front, port, from_client, to_client):
        try:
            from_server, to_server = await asyncio.open_connection(HOST, port)
        except OSError:
            to_client.close()
            return
        from_port, client, looked_up = to_client.get_extra_info("peername")[1], None, None

        def is_cut(outward):
            nonlocal client, looked_up
            if not self._cuts:
                return False
            if client is None and looked_up is not self._cuts:
                client, looked_up = caller(from_port, front, {pid for way in self._cuts for pid in way}), self._cuts
            server = self._owners[port]
            way = (client, server) if outward else (server, client)
            self._held |= {way} & self._cuts
            return way in self._cuts

        fetching = False

        def harmed(data, outward):
            nonlocal fetching
            is_reply, fetching = fetching, outward and data[4:6] == _FETCH and data.startswith(_OUR_CLIENT, 14)
            chance = self._flipping
            if outward or not is_reply or not chance or len(data) <= _FRAMING or chance.random() > 0.2:
                return data
            self._flips += 1
            return flipped(data, chance)

        async def carry(reader, writer, outward):
            with suppress(OSError):
                while True:
                    data = await reader.read(1 << 18)
                    while is_cut(outward):
                        await asyncio.sleep(0.05)
                    if not data:
                        break
                    writer.write(harmed(data, outward))
                    await writer.drain()
            writer.close()

        await asyncio.gather(carry(from_client, to_server, True), carry(from_server, to_client, False))


if __name__ == "__main__":
    uvloop.run(Proxies().obey())
