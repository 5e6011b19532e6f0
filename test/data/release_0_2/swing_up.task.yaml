urdf: cartpole.urdf
actuated: [slider]
period: 0.01
radius: 0.3
swing_up: true
