"""What keeps the controller node safe among other processes."""

import os
from pathlib import Path

import pytest
from labs import lab_lqr, raw
from support import has_ros, until

if has_ros():
    from std_msgs.msg import Float64MultiArray


def udp_ports(pid):
    """Return the UDP ports that a process listens on."""
    sockets = set()
    for path in Path(f"/proc/{pid}/fd").iterdir():
        sockets.add(os.path.realpath(path).rpartition("/")[2])
    rows = [line.split() for line in Path(f"/proc/{pid}/net/udp").read_text().splitlines()[1:]]
    return {int(row[1].partition(":")[2], 16) for row in rows if f"socket:[{row[9]}]" in sockets}


@pytest.mark.parametrize("name", ["controller", "plant"])
def test_a_node_uses_no_shared_memory_and_still_hears_no_multicast(stack, gain_file, name):
    process = stack.start(name, gain_file=gain_file)
    stack.says(name, "")

    assert "/dev/shm/fast" in Path("/proc/self/maps").read_text()  # This test's own node does.
    assert "/dev/shm/fast" not in Path(f"/proc/{process.pid}/maps").read_text()
    multicast_port = 7400 + 250 * int(os.environ["ROS_DOMAIN_ID"])
    ports = udp_ports(process.pid)
    assert multicast_port not in ports
    assert any(multicast_port + 10 <= port < multicast_port + 80 for port in ports)


def test_a_plant_beside_another_robot_gets_the_safe_command(stack, gain_file):
    stack.start("controller", gain_file=gain_file)
    stack.start("plant", gain_file=gain_file)
    stack.says("controller", "balancing")

    def send_another():
        stack.send_state(position=(0.0, 0.3))

    stack.says("controller", "waiting: two publishers send the state", each=send_another)
    seen = len(stack.commands)
    until(lambda: len(stack.commands) > seen + 50, "commands", each=send_another)
    assert stack.commands[seen + 10 : seen + 50] == [[0]] * 40


def test_on_a_signal_an_acceleration_drive_is_braked_and_left_at_zero(stack):
    gain = lab_lqr("acceleration")
    gain.save(stack.folder / "gain.yaml")
    commands = []
    stack.listen(
        Float64MultiArray,
        "acceleration_controller/commands",
        lambda message: commands.append(message.data[0]),
        1000,
    )
    stack.start("controller", gain_file=stack.folder / "gain.yaml", state_timeout=5)
    sent = iter(range(10**6))

    def roll():
        position = list(raw(slider=0.005 * next(sent), hinge=2.0).values())
        stack.send_state(position=position, velocity=())

    until(lambda: len(commands) > 30 and commands[-1] < -1, "braking", each=roll)
    assert stack.stop("controller") == 0
    until(lambda: commands[-1] == 0, "the last command")
    assert -1.01 < [command for command in commands if command][-1] < 0
