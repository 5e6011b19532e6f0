urdf: lab_cartpole.urdf
drives:
  slider: {command: voltage, torque_constant: 0.03, resistance: 2.5, gear: 83, rotor_inertia: 3.0e-6, limit: 12}
sensors:
  slider: {resolution: 3.0e-5}
  hinge: {counts: 2400, offset: 0.01}
friction: {slider: 1.2}
integral: [slider]
period: 0.01
delay: 1
