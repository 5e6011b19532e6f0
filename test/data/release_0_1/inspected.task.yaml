# A dann_ros task. Uncomment a line to choose its value; `dann settings` lists every key.

# The robot: a URDF or xacro file. (path or XML text)
urdf: cartpole.urdf

# The driven joints; by default from ros2_control or transmission tags. (joints) The joints are: slider, hinge.
actuated: [slider]

# The positions to hold; others are 0. (joint -> position; in rad or m)
pose: {slider: 0.0, hinge: 0.0}

# The control period. (number from 1e-06 to 1e+06; in s)
# period: auto

# The largest effort; by default from the URDF. null or .inf for none. (number, list, or name -> number; in N or N m)
# effort_limit: auto

# Delay between a state and its effort's effect. (whole number from 0 to 100; in periods)
# delay: 0

# State weights; 1 for A and B, derived for a robot. (number, list, matrix, or name -> number)
# q: auto

# Effort weights; 1 for A and B, derived for a robot. (number, list, matrix, or name -> number)
# r: auto

# Radius of the sphere of starting states. (number from 1e-09 to 1e+06; in SI)
# radius: auto

# The plant's offset from the pose; half the basin along the most unstable motion. (joint -> position; in rad or m)
# start: auto

# Relative error of each link's mass and inertia and each joint's damping across the batch: 0.3 is ±30%. (number, or
# mass, inertia, damping -> number)
# spread: none

# Grow the basin while the small-signal cost stays within this factor of its best; .inf for no cap. (number of at
# least 1)
# widen: none

# Joints to freeze, with their mimics, at their pose. (joints, or joint -> position)
# lock: none

# The same seed gives the same gain. (whole number from 0 to 9.22337e+18)
# seed: 0
