"""What a node's environment becomes, so that Fast DDS uses no shared memory."""

import os
from pathlib import Path
from xml.etree import ElementTree

import pytest

from dann_ros import InputError
from dann_ros.runtime.transport import PROFILE_VARIABLES, without_shared_memory

FAST_DDS = "rmw_fastrtps_cpp"
RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"


@pytest.fixture
def changes(monkeypatch, tmp_path):
    """A function that returns the variables that are changed, and the profile's addresses."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith(("ROS_", "FAST"))]:
        monkeypatch.delenv(name)

    def within(middleware=FAST_DDS, **given):
        for name, value in given.items():
            monkeypatch.setenv(name, value)
        before = dict(os.environ)
        with without_shared_memory(middleware):
            changed = dict(os.environ.items() - before.items())
            path = changed.get(PROFILE_VARIABLES[0])
            found = ElementTree.parse(path).findall(".//{*}address") if path else []
        assert os.environ == before
        return changed, [element.text for element in found]

    return within


def test_on_this_machine_only_it_announces_itself_to_the_static_peers_and_no_others(changes):
    changed, addresses = changes(**{RANGE: "LOCALHOST"}, ROS_STATIC_PEERS="10.0.0.7;")
    assert addresses == ["10.0.0.7", "127.0.0.1"]
    assert changed["FASTDDS_BUILTIN_TRANSPORTS"] == "NONE"
    assert changes(ROS_LOCALHOST_ONLY="1")[1] == ["127.0.0.1"]


def test_the_profile_is_named_as_each_distribution_reads_it(changes):
    for distribution, name_count in (("jazzy", 2), ("kilted", 1), ("rolling", 1)):
        changed, _ = changes(**{RANGE: "LOCALHOST"}, ROS_DISTRO=distribution)
        assert changed.keys() & PROFILE_VARIABLES == set(PROFILE_VARIABLES[:name_count])


@pytest.mark.parametrize(
    "given",
    [
        {},
        {RANGE: "SUBNET"},
        {RANGE: "OFF"},
        {RANGE: "LOCALHOST", PROFILE_VARIABLES[1]: "mine.xml"},
        {RANGE: "LOCALHOST", "ROS_DISTRO": "humble"},
    ],
)
def test_otherwise_it_leaves_discovery_alone(changes, given):
    assert changes(**given)[0] == {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}


def test_a_users_own_choices_and_other_middlewares_are_left_alone(changes):
    assert not changes(FASTDDS_BUILTIN_TRANSPORTS="LARGE_DATA")[0]
    assert not changes("rmw_cyclonedds_cpp", **{RANGE: "LOCALHOST"})[0]
    Path("DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert not changes()[0]


def test_a_peers_name_never_reaches_the_profile(changes):
    with pytest.raises(InputError, match="ROS_STATIC_PEERS"):
        changes(**{RANGE: "LOCALHOST"}, ROS_STATIC_PEERS="</address>" + 70 * "x")
