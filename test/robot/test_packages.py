"""Finding the ROS package that a robot file names."""

from dann_ros.robot.urdf import packages


def test_find_takes_the_sourced_package_then_a_declared_one_then_a_folder_of_that_name(
    tmp_path, monkeypatch
):
    near = tmp_path / "bot/bringup/urdf"
    near.mkdir(parents=True)
    sourced = tmp_path / "install/share/bot"
    sourced.mkdir(parents=True)
    assert packages.find("bot", near) == tmp_path / "bot"

    declared = tmp_path / "bot/bot"
    declared.mkdir()
    (declared / "package.xml").write_text("<package><name>bot</name></package>")
    assert packages.find("bot", near) == declared

    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    assert packages.find("bot", near) == sourced
