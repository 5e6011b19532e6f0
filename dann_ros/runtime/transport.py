"""Keeping Fast DDS off shared memory, where a process that joins can stall a node for 0.33 s.

To open a newcomer's port, a node waits on a health check, and holds the lock of all its publishers
meanwhile (Fast DDS issue 6535). Over UDP there is no such wait.

Where discovery is kept to this machine, ROS always adds shared memory. So ROS is told to leave the
transports alone, and a profile sets what `rmw_fastrtps` would have set, but for shared memory. If
that profile did not load, the node would have no transport at all, and never a wider one.
"""

from __future__ import annotations

import os
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, quote

PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
"""Before Kilted only the second is read. From then on it draws a warning."""

PROFILE_NAMES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")
"""Fast DDS also reads these from the working folder."""

_PROFILE = """\
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors><transport_descriptor>
    <transport_id>dann_ros</transport_id><type>UDPv4</type>{transport}
  </transport_descriptor></transport_descriptors>
  <participant profile_name="dann_ros" is_default_profile="true"><rtps>
    {builtin}
    <userTransports><transport_id>dann_ros</transport_id></userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>
  </rtps></participant>
</profiles>
"""


@contextmanager
def without_shared_memory(middleware: str) -> Iterator[None]:
    """Yield to a block that initializes ROS and creates a node. Then put the environment back.

    `middleware` is the name of the rmw implementation. A user's own Fast DDS profile is respected.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "profile.xml")
        changes = _changes(os.environ, path) if "fastrtps" in middleware else {}
        before = {name: os.environ[name] for name in changes if name in os.environ}
        os.environ.update(changes)
        try:
            yield
        finally:
            for name in changes:
                del os.environ[name]
            os.environ.update(before)


def _changes(environment: Mapping[str, str], path: Path) -> dict[str, str]:
    """Return the variables to set, after writing to `path` any profile that they name."""
    profile = _local_profile(environment)
    has_own = any(map(environment.get, PROFILE_VARIABLES)) or any(
        map(os.path.exists, PROFILE_NAMES)
    )
    if profile is None or has_own:
        return {
            "FASTDDS_BUILTIN_TRANSPORTS": environment.get("FASTDDS_BUILTIN_TRANSPORTS") or "UDPv4"
        }

    path.write_text(profile, encoding="utf-8")
    names = PROFILE_VARIABLES if _is_before("kilted", environment) else PROFILE_VARIABLES[:1]
    return {
        **dict.fromkeys(names, str(path)),
        "FASTDDS_BUILTIN_TRANSPORTS": "NONE",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "ROS_LOCALHOST_ONLY": "",
        "ROS_STATIC_PEERS": "",
    }


def _local_profile(environment: Mapping[str, str]) -> str | None:
    """Return the profile for discovery on this machine only; None if that is not asked for."""
    is_local_only = environment.get("ROS_LOCALHOST_ONLY") == "1"
    if _is_before("iron", environment):  # There is no discovery range.
        loopback = "<interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>"
        return _PROFILE.format(transport=loopback, builtin="") if is_local_only else None

    # ROS takes any range that it does not know for LOCALHOST.
    others = ("", "SUBNET", "SYSTEM_DEFAULT", "OFF")
    if environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "") in others and not is_local_only:
        return None
    names = [] if is_local_only else environment.get("ROS_STATIC_PEERS", "").split(";")
    addresses = [*map(_address, filter(None, names)), "127.0.0.1"]
    peers = "".join(
        f"<locator><udpv4><address>{each}</address></udpv4></locator>" for each in addresses
    )

    # A unicast locator of its own keeps it from listening for multicast announcements.
    builtin = (
        "<builtin><metatrafficUnicastLocatorList><locator/></metatrafficUnicastLocatorList>"
        f"<initialPeersList>{peers}</initialPeersList></builtin>"
    )
    return _PROFILE.format(
        transport="<maxInitialPeersRange>32</maxInitialPeersRange>", builtin=builtin
    )


def _is_before(distribution: str, environment: Mapping[str, str]) -> bool:
    """Return whether ROS is older than this distribution. They are named in alphabetical order."""
    return environment.get("ROS_DISTRO", "jazzy") < distribution


def _address(peer: str) -> str:
    """Return a static peer's IPv4 address. Raises `InputError` if it has none."""
    try:
        return socket.gethostbyname(peer)
    except (OSError, UnicodeError):
        raise InputError(f"ROS_STATIC_PEERS: {quote(peer)} has no IPv4 address.") from None
