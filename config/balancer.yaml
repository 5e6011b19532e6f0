# A robot on two wheels, with torque motors and an IMU that gives its orientation.
# docs/two-wheels.md shows how to state other drives and sensors.
urdf: ../urdf/balancer.urdf
period: 0.01
start: {pitch: 0.1}
