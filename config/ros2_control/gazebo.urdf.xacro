<?xml version="1.0"?>
<!-- A robot for Gazebo, fixed to the world and under ros2_control. The defaults give the cart-pole. -->
<robot name="robot" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="robot" default="${xacro.abs_filename('../../urdf/cartpole.urdf')}"/>
  <xacro:arg name="base" default="rail"/>
  <xacro:arg name="height" default="1"/>
  <xacro:arg name="namespace" default="/"/>
  <xacro:arg name="controllers" default="${xacro.abs_filename('forward_command.yaml')}"/>

  <xacro:include filename="$(arg robot)"/>

  <link name="world"/>
  <joint name="world_to_base" type="fixed">
    <parent link="world"/>
    <child link="$(arg base)"/>
    <origin xyz="0 0 $(arg height)"/>
  </joint>

  <gazebo>
    <plugin filename="gz_ros2_control-system" name="gz_ros2_control::GazeboSimROS2ControlPlugin">
      <parameters>$(arg controllers)</parameters>
      <ros><namespace>$(arg namespace)</namespace></ros>
    </plugin>
  </gazebo>
</robot>
