<?xml version="1.0"?>
<!-- Two rods, one on top of the other, on a 1.5 kg cart. Both are upright at 0. -->
<robot name="double_cartpole">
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
    <origin xyz="0 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-2.4" upper="2.4" effort="60" velocity="10"/>
    <dynamics damping="0.1"/>
  </joint>

  <link name="cart">
    <inertial>
      <mass value="1.5"/>
      <inertia ixx="0.005" iyy="0.01305" izz="0.01445" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><box size="0.3 0.16 0.12"/></geometry>
      <material name="blue"/>
    </visual>
  </link>

  <joint name="lower_hinge" type="continuous">
    <parent link="cart"/>
    <child link="lower_rod"/>
    <origin xyz="0 -0.1 0"/>
    <axis xyz="0 1 0"/>
    <dynamics damping="0.002"/>
  </joint>

  <link name="lower_rod">
    <inertial>
      <origin xyz="0 0 0.25"/>
      <mass value="0.3"/>
      <inertia ixx="0.006267" iyy="0.006267" izz="3.375e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.25"/>
      <geometry><cylinder radius="0.015" length="0.5"/></geometry>
      <material name="orange"/>
    </visual>
  </link>

  <joint name="upper_hinge" type="continuous">
    <parent link="lower_rod"/>
    <child link="upper_rod"/>
    <origin xyz="0 -0.035 0.5"/>
    <axis xyz="0 1 0"/>
    <dynamics damping="0.002"/>
  </joint>

  <link name="upper_rod">
    <inertial>
      <origin xyz="0 0 0.35"/>
      <mass value="0.3"/>
      <inertia ixx="0.01227" iyy="0.01227" izz="3.375e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.35"/>
      <geometry><cylinder radius="0.015" length="0.7"/></geometry>
      <material name="blue"/>
    </visual>
  </link>

  <ros2_control name="double_cartpole" type="system">
    <hardware><plugin>gz_ros2_control/GazeboSimSystem</plugin></hardware>
    <joint name="slider">
      <command_interface name="effort"/>
      <state_interface name="position"/>
      <state_interface name="velocity"/>
    </joint>
    <joint name="lower_hinge">
      <state_interface name="position"/>
      <state_interface name="velocity"/>
    </joint>
    <joint name="upper_hinge">
      <state_interface name="position"/>
      <state_interface name="velocity"/>
    </joint>
  </ros2_control>
</robot>
