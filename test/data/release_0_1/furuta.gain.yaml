format: dann-gain/1
states: [motor/position, hinge/position, motor/velocity, hinge/velocity]
inputs: [motor/effort]
K:
- [-0.024870041068887978, 0.18920873937569688, -0.00855922797442348, 0.016154946816576837]
x0: [0.0, 0.0, 0.0, 0.0]
u0: [0.0]
period: 0.005
effort_limit: [0.05]
wrap: [motor/position, hinge/position]
envelope: {hinge/position: 1.0}
free: [motor/position]
task:
  base: fixed
  actuated: [motor]
  pose: {motor: 0.0, hinge: 0.0}
  gravity: 9.81
  period: 0.005
  substeps: 1
  effort_limit: [0.05]
  delay: 1
  spread: {mass: 0.1, inertia: 0.1, damping: 0.1}
  q: {motor/position: 0.96, hinge/position: 1.0, motor/velocity: 0.00531, hinge/velocity: 0.00553}
  r: {motor/effort: 760.0}
  radius: 0.33
  seed: 0
  start: {motor: 0.07093, hinge: 0.1955}
  tolerance: 0.001
  deadline: 2.5
  precision: float32
  recipe: fast
  costs: sampled
  rollouts: 2048
  horizon: 1000
  descent: quasi_newton
  search: aimed
  growth_min: 2.5
  growth_max: 8.0
  max_stages: 500
  urdf: |
    <robot name="furuta">
     <material name="steel">
      <color rgba="0.55 0.58 0.62 1" />
     </material>
     <material name="blue">
      <color rgba="0.13 0.40 0.75 1" />
     </material>
     <material name="orange">
      <color rgba="0.92 0.50 0.12 1" />
     </material>
     <link name="stand">
      <inertial>
       <origin xyz="0 0 -0.08" />
       <mass value="1" />
       <inertia ixx="0.002408" iyy="0.002408" izz="0.001067" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <origin xyz="0 0 -0.08" />
       <geometry>
        <box size="0.08 0.08 0.15" />
       </geometry>
       <material name="steel" />
      </visual>
     </link>
     <joint name="motor" type="continuous">
      <parent link="stand" />
      <child link="arm" />
      <origin xyz="0 0 0" />
      <axis xyz="0 0 1" />
      <limit effort="0.05" velocity="60" />
      <dynamics damping="0.0002" />
     </joint>
     <link name="arm">
      <inertial>
       <origin xyz="0.0425 0 0" />
       <mass value="0.06" />
       <inertia ixx="4.8e-07" iyy="3.637e-05" izz="3.637e-05" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <origin xyz="0.0425 0 0" rpy="0 1.5708 0" />
       <geometry>
        <cylinder radius="0.004" length="0.085" />
       </geometry>
       <material name="blue" />
      </visual>
     </link>
     <joint name="hinge" type="continuous">
      <parent link="arm" />
      <child link="rod" />
      <origin xyz="0.085 0 0" />
      <axis xyz="1 0 0" />
      <dynamics damping="0.00001" />
     </joint>
     <link name="rod">
      <inertial>
       <origin xyz="0 0 0.065" />
       <mass value="0.02" />
       <inertia ixx="2.825e-05" iyy="2.825e-05" izz="1.6e-07" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <origin xyz="0 0 0.065" />
       <geometry>
        <cylinder radius="0.004" length="0.13" />
       </geometry>
       <material name="orange" />
      </visual>
     </link>
     <ros2_control name="furuta" type="system">
      <joint name="motor">
       <command_interface name="effort" />
      </joint>
      <joint name="hinge" />
     </ros2_control>
    </robot>
result:
  version: 0.1.0
  engine: fused
  cost: 574.5893709691267
  simulator_steps: 59152384
  check: {starts: 16, recovered: 16, physics_step: 0.00125, extra_delay_stable: true}
  basin: 0.41596206290512255
  max_period: 0.0175
  stops: {}
  units: {motor/position: rad, hinge/position: rad}
  fixed_link: stand
  warnings: []
  stages:
  - discount: 0.0006015886497758087
    cost: 1.9720342957876689
    entry_cost: 1.9720342957876689
    model_cost: 1.972034469647102
    pybullet_cost: 1.9720343579989255
    diverged: 0.0
    K:
    - [0.0, 0.0, 0.0, 0.0]
    queries: {costs: 2, gradients: 1, steps: 65536}
  - discount: 0.7501503971624439
    cost: 8.780683404234212
    entry_cost: 8.948385474087015
    model_cost: 8.801344670415007
    pybullet_cost: 8.801344315606405
    diverged: 0.0
    K:
    - [0.001504639685416617, 0.005022851842527155, 0.0002359333723284517, 0.000619756102506215]
    queries: {costs: 4, gradients: 2, steps: 535552}
  - discount: 0.8828829986698956
    cost: 27.55101726062983
    entry_cost: 46.63027791621827
    model_cost: 27.525803080979696
    pybullet_cost: 27.525809635904974
    diverged: 0.0
    K:
    - [0.010122073277382845, 0.017895193628888667, 0.008140978878997028, 0.01096375995367756]
    queries: {costs: 9, gradients: 8, steps: 10918912}
  - discount: 0.923141967877119
    cost: 62.84604918843733
    entry_cost: 167.75292514634114
    model_cost: 62.842060360717085
    pybullet_cost: 62.841990450459754
    diverged: 0.0
    K:
    - [0.0038877589282167095, 0.048406897044518025, 0.00021810339894311615, 0.004036799174854009]
    queries: {costs: 10, gradients: 8, steps: 18161664}
  - discount: 0.9519637299231994
    cost: 146.4714919043774
    entry_cost: 352.5491396431639
    model_cost: 147.95937427712602
    pybullet_cost: 147.95914603320162
    diverged: 0.0
    K:
    - [-0.0013311899846093758, 0.08775011496013849, -0.0020821300891584954, 0.007517153454789488]
    queries: {costs: 7, gradients: 7, steps: 9895936}
  - discount: 0.9879909324807998
    cost: 449.7036977112089
    entry_cost: 874.416568502046
    model_cost: 455.79180566845093
    pybullet_cost: 455.79254910689326
    diverged: 0.0
    K:
    - [-0.030025577456543575, 0.2554464081418051, -0.01646917727195094, 0.03424515034890168]
    queries: {costs: 5, gradients: 3, steps: 8719360}
  - discount: 1.0
    cost: 574.5893709691267
    entry_cost: 680.6971944228626
    model_cost: 593.5746882007005
    pybullet_cost: 593.5746600024987
    diverged: 0.0
    K:
    - [-0.024870041068887978, 0.18920873937569688, -0.00855922797442348, 0.016154946816576837]
    queries: {costs: 6, gradients: 11, steps: 10855424}
