<?xml version="1.0"?>
<!-- A desk-top robot on two wheels: a frame with a battery on top, and two geared motors. -->
<robot name="balancer">
  <material name="blue"><color rgba="0.16 0.42 0.75 1"/></material>
  <material name="orange"><color rgba="0.93 0.52 0.13 1"/></material>
  <material name="rubber"><color rgba="0.15 0.15 0.17 1"/></material>

  <!-- Its origin is the middle of the axle. -->
  <link name="base_link">
    <inertial>
      <origin xyz="0 0 0.06"/>
      <mass value="0.7"/>
      <inertia ixx="0.0034" iyy="0.0025" izz="0.0014" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.08"/>
      <geometry><box size="0.06 0.15 0.2"/></geometry>
      <material name="blue"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.08"/>
      <geometry><box size="0.06 0.15 0.2"/></geometry>
    </collision>
  </link>

  <link name="battery">
    <inertial>
      <mass value="0.3"/>
      <inertia ixx="0.00033" iyy="0.00006" izz="0.00034" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><box size="0.04 0.11 0.03"/></geometry>
      <material name="orange"/>
    </visual>
    <collision>
      <geometry><box size="0.04 0.11 0.03"/></geometry>
    </collision>
  </link>
  <joint name="battery_mount" type="fixed">
    <parent link="base_link"/>
    <child link="battery"/>
    <origin xyz="-0.008 0 0.195"/>
  </joint>

  <link name="imu_link"/>
  <joint name="imu_mount" type="fixed">
    <parent link="base_link"/>
    <child link="imu_link"/>
    <origin xyz="0.01 0 0.1"/>
  </joint>

  <link name="left_tyre">
    <inertial>
      <mass value="0.06"/>
      <inertia ixx="0.00004" iyy="0.000075" izz="0.00004" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin rpy="1.5707963 0 0"/>
      <geometry><cylinder radius="0.045" length="0.02"/></geometry>
      <material name="rubber"/>
    </visual>
    <collision>
      <origin rpy="1.5707963 0 0"/>
      <geometry><cylinder radius="0.045" length="0.02"/></geometry>
    </collision>
  </link>
  <joint name="left_wheel" type="continuous">
    <parent link="base_link"/>
    <child link="left_tyre"/>
    <origin xyz="0 0.095 0"/>
    <axis xyz="0 1 0"/>
    <limit effort="0.5" velocity="35"/>
  </joint>

  <link name="right_tyre">
    <inertial>
      <mass value="0.06"/>
      <inertia ixx="0.00004" iyy="0.000075" izz="0.00004" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin rpy="1.5707963 0 0"/>
      <geometry><cylinder radius="0.045" length="0.02"/></geometry>
      <material name="rubber"/>
    </visual>
    <collision>
      <origin rpy="1.5707963 0 0"/>
      <geometry><cylinder radius="0.045" length="0.02"/></geometry>
    </collision>
  </link>
  <joint name="right_wheel" type="continuous">
    <parent link="base_link"/>
    <child link="right_tyre"/>
    <origin xyz="0 -0.095 0"/>
    <axis xyz="0 1 0"/>
    <limit effort="0.5" velocity="35"/>
  </joint>
</robot>
