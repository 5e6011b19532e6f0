# A cart-pole that starts hanging, swings itself up, and does so again after a fall.
urdf: ../urdf/cartpole.urdf
actuated: [slider]
period: 0.01
radius: 0.3
swing_up: true
