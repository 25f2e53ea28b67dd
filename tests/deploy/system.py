"""What the tests of deployment need from the operating system: tools, and a network to spoil."""

import json
import os
import secrets
import shutil
import subprocess
import time

import pytest


def lacking(what):
    """Skip the test, or fail it where `.ci/run` has promised that nothing is lacking."""
    if os.environ.get("TRIGPOINT_SYSTEM_TESTS") == "required":
        pytest.fail(f"this test needs {what}")
    pytest.skip(f"needs {what}")


def require(*tools):
    if missing := [tool for tool in tools if shutil.which(tool) is None]:
        lacking(" and ".join(missing))


def wait_for(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return result


def _run(*command, script=None):
    done = subprocess.run(command, input=script, capture_output=True, text=True, timeout=60)
    if done.returncode:
        raise OSError(f"{' '.join(command)}: {done.stderr.strip()}")
    return done.stdout


class Network:
    """Hosts in namespaces of their own, on a bridge in another. Nothing leads out of them."""

    def __init__(self):
        self.addresses = {}
        self._prefix = f"trigpoint-{os.getpid()}-{secrets.token_hex(3)}"
        self._namespaces = []

    def __enter__(self):
        require("ip", "nft")
        if os.geteuid() != 0:
            lacking("root, to make network namespaces")
        try:
            self._switch = self._add_namespace("switch")
        except OSError as error:
            lacking(f"network namespaces ({error})")
        return self

    def __exit__(self, *_):
        for namespace in reversed(self._namespaces):
            subprocess.run(["ip", "netns", "delete", namespace], timeout=60)

    def add_hosts(self, hosts):
        self._ip(self._switch, "link add name bridge0 up type bridge")
        for number, host in enumerate(hosts, 1):
            namespace = self._add_namespace(host)
            self.addresses[host] = f"192.0.2.{number}"
            self._ip(
                self._switch,
                f"link add name port{number} type veth peer name radio netns {namespace}",
                f"link set dev port{number} master bridge0 up",
            )
            self._ip(
                namespace,
                f"address add {self.addresses[host]}/24 dev radio",
                # Otherwise 64 kB cross as one packet, and a scan would meet hardly any loss.
                "link set dev radio gso_max_segs 1 up",
                "link set dev lo up",
            )

    def inside(self, host):
        """The words before a command that make it run on `host`, under the same process id."""
        return ["ip", "netns", "exec", f"{self._prefix}-{host}"]

    def lose_packets(self, hosts, percent):
        """Drop this share of the packets between any two of `hosts`, in each direction."""
        for host in hosts:
            rule = f"ip saddr {self._others(hosts, host)} numgen random mod 100 < {percent}"
            self._drop(host, "loss", rule)

    def cut_off(self, victim, hosts):
        """Drop every packet between `victim` and the rest of `hosts`."""
        for host in hosts:
            senders = self._others(hosts, host) if host == victim else self.addresses[victim]
            self._drop(host, "partition", f"ip saddr {senders}")

    def heal(self, hosts):
        """End the partition. Its counters stay."""
        for host in hosts:
            _run(*self.inside(host), "nft", "flush chain ip partition arriving")

    def dropped(self, host, fault):
        """How many packets for `host` the "loss" or the "partition" has dropped."""
        listing = _run(*self.inside(host), "nft", "--json", f"list counter ip {fault} dropped")
        return json.loads(listing)["nftables"][-1]["counter"]["packets"]

    def _others(self, hosts, host):
        return "{ " + ", ".join(self.addresses[other] for other in hosts if other != host) + " }"

    def _drop(self, host, fault, match):
        # On arrival, because a sender learns at once of a drop on its own side.
        script = f"""table ip {fault} {{
            counter dropped {{ }}
            chain arriving {{
                type filter hook input priority 0
                {match} counter name dropped drop
            }}
        }}"""
        _run(*self.inside(host), "nft", "--file", "-", script=script)

    def _add_namespace(self, name):
        namespace = f"{self._prefix}-{name}"
        _run("ip", "netns", "add", namespace)
        self._namespaces.append(namespace)
        return namespace

    def _ip(self, namespace, *commands):
        _run("ip", "-netns", namespace, "-batch", "-", script="\n".join(commands) + "\n")
