# ros2_control for the shipped balancer, in any namespace. docs/two-wheels.md shows how to start it.
# Give this file to the controller manager, and to each spawner as --param-file.
/**/controller_manager:
  ros__parameters:
    update_rate: 100  # Hz; at least 1 / the gain's period
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    imu_sensor_broadcaster:
      type: imu_sensor_broadcaster/IMUSensorBroadcaster
    effort_controller:
      type: forward_command_controller/ForwardCommandController

/**/imu_sensor_broadcaster:
  ros__parameters:
    sensor_name: imu  # The <sensor> in your <ros2_control> tag.
    frame_id: imu_link

/**/effort_controller:
  ros__parameters:
    joints: [left_wheel, right_wheel]  # Left first, or else give this list to dann_ros as `joints`.
    interface_name: effort
