# ros2_control for the cart-pole, in any namespace. The controller's name gives the topic effort_controller/commands.
# Give this file to the controller manager, and to each spawner as --param-file.
/**/controller_manager:
  ros__parameters:
    update_rate: 100  # Hz; at least 1 / the gain's period
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    effort_controller:
      type: forward_command_controller/ForwardCommandController

/**/effort_controller:
  ros__parameters:
    joints: [slider]  # If these differ from the gain's inputs, give the same list to dann_ros as `joints`.
    interface_name: effort
