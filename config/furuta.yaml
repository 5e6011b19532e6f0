# A 20 g Furuta pendulum. Everything else is derived from the robot.
urdf: ../urdf/furuta.urdf
