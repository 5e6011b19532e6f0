<?xml version="1.0"?>
<!-- A 0.6 kg cart on a 0.7 m rail, with a 0.12 kg, 0.5 m rod that is upright at hinge = 0. -->
<robot name="lab_cartpole">
  <material name="steel"><color rgba="0.55 0.58 0.62 1"/></material>
  <material name="blue"><color rgba="0.13 0.40 0.75 1"/></material>
  <material name="orange"><color rgba="0.92 0.50 0.12 1"/></material>

  <link name="rail">
    <inertial>
      <mass value="2"/>
      <inertia ixx="0.00013" iyy="0.112" izz="0.112" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><box size="0.82 0.02 0.02"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="slider" type="prismatic">
    <parent link="rail"/>
    <child link="cart"/>
    <axis xyz="1 0 0"/>
    <limit lower="-0.35" upper="0.35" effort="12" velocity="4"/>
  </joint>

  <link name="cart">
    <inertial>
      <mass value="0.6"/>
      <inertia ixx="0.0005" iyy="0.0009" izz="0.00104" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><box size="0.12 0.08 0.06"/></geometry>
      <material name="blue"/>
    </visual>
  </link>

  <joint name="hinge" type="continuous">
    <parent link="cart"/>
    <child link="pole"/>
    <origin xyz="0 -0.05 0"/>
    <axis xyz="0 1 0"/>
  </joint>

  <link name="pole">
    <inertial>
      <origin xyz="0 0 0.25"/>
      <mass value="0.12"/>
      <inertia ixx="0.0025" iyy="0.0025" izz="0.0000015" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.25"/>
      <geometry><cylinder radius="0.005" length="0.5"/></geometry>
      <material name="orange"/>
    </visual>
  </link>
</robot>
