# A task as release 0.1.0 documents it, inside a ROS parameter file.
/**:
  ros__parameters:
    urdf: cartpole.urdf
    actuated: [slider]
    period: 0.01
    radius: 0.3
    start: {hinge: 10deg}
