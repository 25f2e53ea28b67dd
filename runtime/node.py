"""One process's worth of actors, on any asyncio loop: routing, streams and links to its peers."""

import asyncio
import secrets
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from trigpoint.runtime.client import Client
from trigpoint.runtime.events import Input
from trigpoint.runtime.files import InputError
from trigpoint.runtime.host import ActorStatus, Host, Supervision, derive_seed
from trigpoint.runtime.loops import Alarm, log
from trigpoint.runtime.spec import ActorSpec
from trigpoint.runtime.state import StateStore
from trigpoint.transport.link import Link
from trigpoint.transport.session import LamportClock, LinkStatus, Session
from trigpoint.transport.wire import Hello, Packet, Publication, Reply, Request, Subscribe, refusal

if TYPE_CHECKING:
    from trigpoint.runtime.trace import TraceWriter

TURNS_PER_CALLBACK = 100
"""Then the loop gets its turn, so that two chatty neighbours cannot starve the links."""


@dataclass(frozen=True)
class NodeStatus:
    name: str
    up: bool
    actors: dict[str, ActorStatus]
    links: dict[str, LinkStatus]


class Node:
    """`directory` maps every actor and client in the fleet to its node. A node runs only once."""

    def __init__(
        self,
        name: str,
        actors: Mapping[str, ActorSpec],
        directory: Mapping[str, str],
        link: Link,
        loop: asyncio.AbstractEventLoop,
        *,
        seed: int = 0,
        epoch: int | None = None,
        store: StateStore | None = None,
        trace: "TraceWriter | None" = None,
        supervision: Supervision | None = None,
    ) -> None:
        self.name = name
        self.directory = directory
        self.loop = loop
        self.seed = seed
        self.epoch = epoch or secrets.randbits(52) + 1
        self.store = store or StateStore()
        self.trace = trace
        self.supervision = supervision or Supervision()
        self.lamport = LamportClock()
        self.up = False
        self._link = link
        for actor in actors:
            self._check_listed(actor)
        self._hosts = {actor: Host(self, actor, spec) for actor, spec in actors.items()}
        self._residents: dict[str, Host | Client] = dict(self._hosts)
        self._sessions: dict[str, tuple[Session, Alarm]] = {}
        for peer in dict.fromkeys(directory.values()):
            if peer != name:
                session = Session(
                    peer, self.epoch, self.lamport, link.send, self._admit, self._resubscribe
                )
                self._sessions[peer] = (session, Alarm(loop, partial(self._tick, peer)))
        self._inbox: deque[tuple[Host | Client, Input]] = deque()
        self._pump_coming = False
        # Dicts serve as sets here, because their order is the same in every run.
        self._subscribers: dict[tuple[str, str], dict[str, None]] = {}
        self._subscriptions: dict[tuple[str, str, str], Subscribe] = {}

    def client(self, name: str) -> Client:
        self._check_listed(name)
        client = self._residents[name] = Client(self, name, derive_seed(self.epoch, name))
        return client

    def start(self, greet: Iterable[str] | None = None) -> None:
        """`greet` names the peers to tell of this start, so that they subscribe again: all."""
        self.up = True
        self._link.open(self._receive)
        for peer in self._sessions if greet is None else greet:
            self._send(peer, Hello())
        self.loop.call_soon(self._start_actors)

    async def stop(self) -> None:
        """Stop the actors in reverse start order, each before the next, then leave the network."""
        try:
            await asyncio.sleep(0)  # Actors that were about to start do so first.
            for host in reversed(self._hosts.values()):
                await host.stop()
        finally:
            self.kill()

    def kill(self) -> None:
        """Vanish, as a killed process does: no `on_stop`, and no word to any peer."""
        if not self.up:
            return
        self.up = False
        self._link.close()
        self._inbox.clear()
        for host in self._hosts.values():
            host.kill()
        for _, alarm in self._sessions.values():
            alarm.cancel()

    def status(self) -> NodeStatus:
        now = self.loop.time()
        actors = {name: host.status() for name, host in self._hosts.items()}
        links = {peer: session.status(now) for peer, (session, _) in self._sessions.items()}
        return NodeStatus(self.name, self.up, actors, links)

    def route(self, packet: Request | Reply | Publication) -> None:
        resident = self._residents.get(packet.to)
        if resident is not None:
            self.post(resident, packet)
            return
        peer = self.directory.get(packet.to)
        if peer is None or peer == self.name:
            if isinstance(packet, Request):
                self.route(refusal(packet, "no_such_actor", self.describe_unknown(packet.to)))
        elif not self._send(peer, packet):
            text = f"the link from node {self.name} to node {peer} is full"
            if isinstance(packet, Request):
                self.route(refusal(packet, "mailbox_full", text))
            else:
                log.warning("the reply to %s was not sent: %s", packet.type, text)

    def publish(self, message: Publication) -> None:
        for subscriber in self._subscribers.get((message.sender, message.type), ()):
            self.route(Publication(message.sender, subscriber, message.type, message.body))

    def subscribe(self, wish: Subscribe) -> None:
        peer = self.directory.get(wish.to)
        if peer is None:
            log.error("%s cannot subscribe: %s", wish.sender, self.describe_unknown(wish.to))
        elif peer == self.name:
            self._subscribers.setdefault((wish.to, wish.type), {})[wish.sender] = None
        elif (wish.sender, wish.to, wish.type) not in self._subscriptions:
            self._subscriptions[wish.sender, wish.to, wish.type] = wish
            self._send(peer, wish)

    def describe_unknown(self, actor: str) -> str:
        return f"no actor is named {actor!r}; there are {', '.join(self.directory)}"

    def post(self, resident: Host | Client, event: Input) -> None:
        """Queue an input. Safe to call from anywhere on the loop."""
        self._inbox.append((resident, event))
        if not self._pump_coming:
            self._pump_coming = True
            self.loop.call_soon(self._pump)

    def run(self, resident: Host, event: Input) -> None:
        """As `post`, but sooner. Only for plain callbacks of the loop."""
        self._inbox.append((resident, event))
        if not self._pump_coming:
            self._pump()

    def _pump(self) -> None:
        inbox = self._inbox
        self._pump_coming = True
        try:
            turns = TURNS_PER_CALLBACK
            while inbox and turns and self.up:
                resident, event = inbox.popleft()
                resident.take(event)
                turns -= 1
        finally:
            if inbox and self.up:
                self.loop.call_soon(self._pump)
            else:
                self._pump_coming = False

    def _start_actors(self) -> None:
        for host in self._hosts.values():
            if self.up and host.state == "starting":
                host.start()

    def _check_listed(self, name: str) -> None:
        if self.directory.get(name) != self.name:
            raise InputError(f"the directory must place {name} on node {self.name}")

    def _send(self, peer: str, packet: Packet | Hello) -> bool:
        if not self.up:
            return False
        session, alarm = self._sessions[peer]
        sent = session.send(packet, self.loop.time())
        if session.due < alarm.when:
            alarm.ring_by(session.due)
        return sent

    def _receive(self, peer: str, frame: bytes) -> None:
        if peer not in self._sessions:
            return
        session, alarm = self._sessions[peer]
        session.receive(frame, self.loop.time())
        if session.due < alarm.when:
            alarm.ring_by(session.due)
        if self._inbox and not self._pump_coming:
            self._pump()

    def _tick(self, peer: str, now: float) -> None:
        session, alarm = self._sessions[peer]
        session.tick(now)
        alarm.ring_by(session.due)

    def _admit(self, peer: str, packet: Packet) -> None:
        resident = self._residents.get(packet.to)
        if self.directory.get(packet.sender) != peer:
            self._sessions[peer][0].reject(f"{packet.sender[:100]!r} is not one of its actors")
        elif resident is None:
            if isinstance(packet, Request):
                text = f"node {self.name} has no actor named {packet.to[:100]!r}"
                self._send(peer, refusal(packet, "no_such_actor", text))
        elif isinstance(packet, Subscribe):
            self.subscribe(packet)
        elif (
            type(packet) is Publication
            and (packet.to, packet.sender, packet.type) not in self._subscriptions
        ):
            pass  # An earlier life of this node subscribed, and this one has not, or not yet.
        else:
            self._inbox.append((resident, packet))

    def _resubscribe(self, peer: str) -> None:
        for wish in self._subscriptions.values():
            if self.directory[wish.to] == peer:
                self._send(peer, wish)
