# A double pendulum on a cart. Everything else is derived from the robot.
urdf: ../urdf/double_cartpole.urdf
