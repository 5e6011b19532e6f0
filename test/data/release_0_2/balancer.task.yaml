urdf: balancer.urdf
period: 0.01
start: {pitch: 0.1}
