import math

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import Raw

from trigpoint.transport.session import MAX_BACKLOG, LamportClock, Session
from trigpoint.transport.wire import BULK, CONTROL, Hello, Publication, Request


class End:
    def __init__(self, epoch, skew=0.0):
        self.skew, self.frames, self.packets = skew, [], []
        self.session = Session(
            "peer",
            epoch,
            LamportClock(),
            lambda peer, lane, frame: self.frames.append((lane, frame)),
            lambda peer, packet: self.packets.append(packet),
            lambda peer: None,
        )

    def take(self):
        frames, self.frames = self.frames, []
        return frames


def exchange(a, b, now, steps=8, step=0.01):
    for _ in range(steps):
        now += step
        for source, target in ((a, b), (b, a)):
            for _, frame in source.take():
                target.session.receive(frame, now + target.skew)
            if target.session.due <= now + target.skew:
                target.session.tick(now + target.skew)
    return now


def connected(skew=0.0):
    a, b = End(1), End(2, skew)
    a.session.send(Hello(), 0.0)
    return a, b, exchange(a, b, 0.0)


def request(number, expires=math.inf, size=0):
    return Request("x", "y", number, "Go", Raw(msgpack.packb(bytes(size))), expires)


@given(st.randoms(use_true_random=True))
def test_each_packet_arrives_once_and_in_order_over_a_bad_link(random):
    a, b, in_flight = End(1), End(2), []
    for step in range(1500):
        now = step * 0.05
        if step < 60:
            assert a.session.send(request(step), now)
        for source, target in ((a, b), (b, a)):
            for _, frame in source.take():
                for _ in range(random.choice([0, 1, 1, 2])):
                    in_flight.append((now + random.random(), target, frame))
            if source.session.due <= now:
                source.session.tick(now)
        for _, target, frame in [item for item in in_flight if item[0] <= now]:
            target.session.receive(frame, now)
        in_flight = [item for item in in_flight if item[0] > now]
    assert [packet.id for packet in b.packets] == list(range(60))


def test_an_idle_session_is_silent():
    a, b, now = connected()
    exchange(a, b, now, steps=30)
    assert (a.session.due, b.session.due, a.frames, b.frames) == (math.inf, math.inf, [], [])


@pytest.mark.parametrize("skew", [0.0, -1e6, 3e7])
def test_expiry_moves_to_the_receivers_clock_and_is_never_later(skew):
    a, b, now = connected(skew)
    a.session.send(request(1, expires=now + 0.5), now)
    exchange(a, b, now)
    assert 0.45 < b.packets[0].expires - skew - now <= 0.5


def test_a_lost_scan_does_not_hold_back_a_command():
    a, b, now = connected()
    a.session.send(request(1, size=100_000), now)
    a.session.send(request(2), now)
    (scan_lane, _), (command_lane, command) = a.take()
    assert (scan_lane, command_lane) == (BULK, CONTROL)
    b.session.receive(command, now)
    exchange(a, b, now, steps=100)
    assert [packet.id for packet in b.packets] == [2, 1]


def test_a_restart_fails_what_was_transmitted_and_late_frames_do_not_undo_it():
    a, old, now = connected()
    a.session.send(request(1), now)
    old.session.send(request(7), now)
    ((_, late),) = old.take()
    new = End(3)
    now = exchange(a, new, now, steps=50)
    assert [(packet.id, packet.failure.code) for packet in a.packets] == [(1, "restarted")]
    a.session.receive(late, now)
    a.session.send(request(2), now)
    exchange(a, new, now, steps=50)
    assert [packet.id for packet in new.packets] == [2]
    assert len(a.packets) == 1


def test_a_late_frame_from_an_epoch_never_met_is_not_taken_for_a_restart():
    a, dead, live = End(1), End(2), End(3)
    a.session.send(Hello(), 0.0)
    dead.session.receive(a.take()[0][1], 0.01)
    now = exchange(a, live, 0.01, steps=50)
    a.session.receive(dead.take()[0][1], now)
    a.session.send(request(1), now)
    exchange(a, live, now)
    assert [packet.id for packet in live.packets] == [1]
    assert a.session.status(now).restarts == 0


def test_the_backlog_is_bounded_and_a_stream_keeps_its_newest():
    a, b, now = connected()
    accepted = sum(a.session.send(request(n), now) for n in range(2 * MAX_BACKLOG))
    assert accepted == MAX_BACKLOG
    for n in range(100):
        a.session.send(Publication("x", "y", "Reading", Raw(msgpack.packb(n))), now)
    exchange(a, b, now)
    assert [bytes(p.body) for p in b.packets[MAX_BACKLOG:]] == [msgpack.packb(99)]
    assert a.session.status(now).stream_drops == 99


@given(st.binary())
def test_stray_bytes_get_no_answer(data):
    end = End(1)
    end.session.receive(data, 0.0)
    assert (end.frames, end.packets, end.session.status(0.0).rejected_frames) == ([], [], 1)
