<?xml version="1.0"?>
<!-- A 1 kg cart on a 4.8 m rail, with a 0.2 kg, 0.8 m rod that is upright at hinge = 0. -->
<robot name="cartpole">
  <material name="steel"><color rgba="0.55 0.58 0.62 1"/></material>
  <material name="blue"><color rgba="0.13 0.40 0.75 1"/></material>
  <material name="orange"><color rgba="0.92 0.50 0.12 1"/></material>

  <link name="rail">
    <inertial>
      <mass value="8"/>
      <inertia ixx="0.0012" iyy="17.34" izz="17.34" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><box size="5.1 0.03 0.03"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="slider" type="prismatic">
    <parent link="rail"/>
    <child link="cart"/>
    <axis xyz="1 0 0"/>
    <limit lower="-2.4" upper="2.4" effort="20" velocity="10"/>
    <dynamics damping="0.1"/>
  </joint>

  <link name="cart">
    <inertial>
      <mass value="1"/>
      <inertia ixx="0.00333" iyy="0.0087" izz="0.00963" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><box size="0.3 0.16 0.12"/></geometry>
      <material name="blue"/>
    </visual>
  </link>

  <joint name="hinge" type="continuous">
    <parent link="cart"/>
    <child link="pole"/>
    <origin xyz="0 -0.1 0"/>
    <axis xyz="0 1 0"/>
    <dynamics damping="0.001"/>
  </joint>

  <link name="pole">
    <inertial>
      <origin xyz="0 0 0.4"/>
      <mass value="0.2"/>
      <inertia ixx="0.010678" iyy="0.010678" izz="0.0000225" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.4"/>
      <geometry><cylinder radius="0.015" length="0.8"/></geometry>
      <material name="orange"/>
    </visual>
  </link>

  <ros2_control name="cartpole" type="system">
    <hardware><plugin>gz_ros2_control/GazeboSimSystem</plugin></hardware>
    <joint name="slider">
      <command_interface name="effort"/>
      <state_interface name="position"/>
      <state_interface name="velocity"/>
    </joint>
    <joint name="hinge">
      <state_interface name="position"><param name="initial_value">0.0</param></state_interface>
      <state_interface name="velocity"/>
    </joint>
  </ros2_control>
</robot>
