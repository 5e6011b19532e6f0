# The default task: catch a pole that starts 0.2 rad off upright. `dann settings` lists every key.
urdf: ../urdf/cartpole.urdf
actuated: [slider]
period: 0.01
radius: 0.3
start: {hinge: 0.2}
