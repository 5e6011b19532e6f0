<?xml version="1.0"?>
<!-- An acrobot of two rods with a motor at the elbow only. It hangs at shoulder = 0, and is upright at pi. -->
<robot name="acrobot">
  <material name="steel"><color rgba="0.55 0.58 0.62 1"/></material>
  <material name="blue"><color rgba="0.13 0.40 0.75 1"/></material>
  <material name="orange"><color rgba="0.92 0.50 0.12 1"/></material>

  <link name="mount">
    <inertial>
      <mass value="2"/>
      <inertia ixx="0.002133" iyy="0.002133" izz="0.002133" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><box size="0.08 0.08 0.08"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="shoulder" type="continuous">
    <parent link="mount"/>
    <child link="upper_arm"/>
    <origin xyz="0 -0.06 0"/>
    <axis xyz="0 1 0"/>
    <dynamics damping="0.005"/>
  </joint>

  <link name="upper_arm">
    <inertial>
      <origin xyz="0 0 -0.15"/>
      <mass value="0.5"/>
      <inertia ixx="0.003778" iyy="0.003778" izz="5.625e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.15"/>
      <geometry><cylinder radius="0.015" length="0.3"/></geometry>
      <material name="blue"/>
    </visual>
  </link>

  <joint name="elbow" type="continuous">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0 -0.035 -0.3"/>
    <axis xyz="0 1 0"/>
    <limit effort="4" velocity="30"/>
    <dynamics damping="0.005"/>
  </joint>

  <link name="forearm">
    <inertial>
      <origin xyz="0 0 -0.35"/>
      <mass value="0.6"/>
      <inertia ixx="0.02453" iyy="0.02453" izz="6.75e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.35"/>
      <geometry><cylinder radius="0.015" length="0.7"/></geometry>
      <material name="orange"/>
    </visual>
  </link>

  <ros2_control name="acrobot" type="system">
    <hardware><plugin>gz_ros2_control/GazeboSimSystem</plugin></hardware>
    <joint name="shoulder">
      <state_interface name="position"><param name="initial_value">3.141592653589793</param></state_interface>
      <state_interface name="velocity"/>
    </joint>
    <joint name="elbow">
      <command_interface name="effort"/>
      <state_interface name="position"/>
      <state_interface name="velocity"/>
    </joint>
  </ros2_control>
</robot>
