# A laboratory Furuta pendulum: a direct 10 V DC motor, two encoders, dry friction and 10 ms of delay.
# Only datasheet values are given. docs/real-robot.md explains each.
urdf: ../urdf/lab_furuta.urdf
drives:
  motor: {command: voltage, torque_constant: 0.042, resistance: 8.4, rotor_inertia: 4.0e-6, limit: 10}
sensors:
  motor: {counts: 2048}
  hinge: {counts: 2048, offset: 0.005}
friction: {motor: 0.001}
integral: [motor]
period: 0.005
delay: 2
