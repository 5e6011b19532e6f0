# An acrobot, held upright by its elbow. Everything else is derived from the robot.
urdf: ../urdf/acrobot.urdf
pose: {shoulder: pi}
