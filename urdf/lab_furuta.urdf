<?xml version="1.0"?>
<!-- A laboratory Furuta pendulum. An 85 mm arm, between stops at ±135°, carries a 20 g, 130 mm rod, upright at hinge = 0. -->
<robot name="lab_furuta">
  <material name="steel"><color rgba="0.55 0.58 0.62 1"/></material>
  <material name="blue"><color rgba="0.13 0.40 0.75 1"/></material>
  <material name="orange"><color rgba="0.92 0.50 0.12 1"/></material>

  <link name="stand">
    <inertial>
      <origin xyz="0 0 -0.08"/>
      <mass value="1"/>
      <inertia ixx="0.002408" iyy="0.002408" izz="0.001067" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 -0.08"/>
      <geometry><box size="0.08 0.08 0.15"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="motor" type="revolute">
    <parent link="stand"/>
    <child link="arm"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.356" upper="2.356" effort="0.05" velocity="60"/>
    <dynamics damping="0.0002"/>
  </joint>

  <link name="arm">
    <inertial>
      <origin xyz="0.0425 0 0"/>
      <mass value="0.06"/>
      <inertia ixx="4.8e-07" iyy="3.637e-05" izz="3.637e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.0425 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.004" length="0.085"/></geometry>
      <material name="blue"/>
    </visual>
  </link>

  <joint name="hinge" type="continuous">
    <parent link="arm"/>
    <child link="rod"/>
    <origin xyz="0.085 0 0"/>
    <axis xyz="1 0 0"/>
    <dynamics damping="0.00001"/>
  </joint>

  <link name="rod">
    <inertial>
      <origin xyz="0 0 0.065"/>
      <mass value="0.02"/>
      <inertia ixx="2.825e-05" iyy="2.825e-05" izz="1.6e-07" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.065"/>
      <geometry><cylinder radius="0.004" length="0.13"/></geometry>
      <material name="orange"/>
    </visual>
  </link>
</robot>
