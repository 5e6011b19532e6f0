format: dann-gain/1
states: [slider/position, hinge/position, slider/velocity, hinge/velocity]
inputs: [slider/effort]
K:
- [-20.092297266675413, -82.20895118921523, -17.537799920464046, -18.312610580329046]
x0: [0.0, 0.0, 0.0, 0.0]
u0: [0.0]
period: 0.01
effort_limit: [20.0]
wrap: [hinge/position]
envelope: {hinge/position: 1.397}
free: [slider/position]
task:
  base: fixed
  actuated: [slider]
  pose: {slider: 0.0, hinge: 0.0}
  gravity: 9.81
  period: 0.01
  substeps: 1
  effort_limit: [20.0]
  delay: 0
  q: {slider/position: 3.51, hinge/position: 1.0, slider/velocity: 0.167, hinge/velocity: 0.0476}
  r: {slider/effort: 0.00692}
  radius: 0.3
  seed: 0
  start: {hinge: 0.2}
  tolerance: 0.0005
  deadline: 6.0
  precision: float32
  recipe: fast
  costs: sampled
  rollouts: 2048
  horizon: 1200
  descent: quasi_newton
  search: aimed
  growth_min: 2.5
  growth_max: 8.0
  max_stages: 500
  urdf: |
    <robot name="cartpole">
     <material name="steel">
      <color rgba="0.55 0.58 0.62 1" />
     </material>
     <material name="blue">
      <color rgba="0.13 0.40 0.75 1" />
     </material>
     <material name="orange">
      <color rgba="0.92 0.50 0.12 1" />
     </material>
     <link name="rail">
      <inertial>
       <mass value="8" />
       <inertia ixx="0.0012" iyy="17.34" izz="17.34" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <geometry>
        <box size="5.1 0.03 0.03" />
       </geometry>
       <material name="steel" />
      </visual>
     </link>
     <joint name="slider" type="prismatic">
      <parent link="rail" />
      <child link="cart" />
      <axis xyz="1 0 0" />
      <limit lower="-2.4" upper="2.4" effort="20" velocity="10" />
      <dynamics damping="0.1" />
     </joint>
     <link name="cart">
      <inertial>
       <mass value="1" />
       <inertia ixx="0.00333" iyy="0.0087" izz="0.00963" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <geometry>
        <box size="0.3 0.16 0.12" />
       </geometry>
       <material name="blue" />
      </visual>
     </link>
     <joint name="hinge" type="continuous">
      <parent link="cart" />
      <child link="pole" />
      <origin xyz="0 -0.1 0" />
      <axis xyz="0 1 0" />
      <dynamics damping="0.001" />
     </joint>
     <link name="pole">
      <inertial>
       <origin xyz="0 0 0.4" />
       <mass value="0.2" />
       <inertia ixx="0.010678" iyy="0.010678" izz="0.0000225" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <origin xyz="0 0 0.4" />
       <geometry>
        <cylinder radius="0.015" length="0.8" />
       </geometry>
       <material name="orange" />
      </visual>
     </link>
     <ros2_control name="cartpole" type="system">
      <joint name="slider">
       <command_interface name="effort" />
      </joint>
      <joint name="hinge" />
     </ros2_control>
    </robot>
result:
  version: 0.1.0
  engine: fused
  cost: 1078.2539769441225
  simulator_steps: 41985024
  check: {starts: 16, recovered: 16, physics_step: 0.0025, extra_delay_stable: true}
  basin: 0.6292692329877103
  max_period: 0.13
  stops:
    slider/position: [-2.4, 2.4]
  units: {slider/position: m, hinge/position: rad}
  warnings: []
  stages:
  - discount: 0.7223919250018066
    cost: 17.300804003125577
    entry_cost: 17.33312461684398
    model_cost: 17.299414328989666
    pybullet_cost: 17.298273145935145
    diverged: 0.0
    K:
    - [0.4468960916599098, -0.5367201563708084, 0.6130121300234522, -0.3420791678555832]
    queries: {costs: 2, gradients: 2, steps: 294912}
  - discount: 0.904572224219371
    cost: 61.59829910869159
    entry_cost: 75.4652550613517
    model_cost: 61.594051304468856
    pybullet_cost: 61.59032094897273
    diverged: 0.0
    K:
    - [3.4763840258256624, -1.5799981596916215, 3.0994511006825265, -6.982744815470213]
    queries: {costs: 8, gradients: 4, steps: 7449600}
  - discount: 0.9433397581302516
    cost: 150.2383073213213
    entry_cost: 274.66867094424407
    model_cost: 150.94175759172686
    pybullet_cost: 150.92854907950726
    diverged: 0.0
    K:
    - [1.9440219935787648, -19.529902084055202, -0.09575835574553959, -4.458635224905764]
    queries: {costs: 7, gradients: 3, steps: 11051008}
  - discount: 0.9681286139482665
    cost: 350.7016054724102
    entry_cost: 669.4989452895078
    model_cost: 354.6518831350713
    pybullet_cost: 354.645217973105
    diverged: 0.0
    K:
    - [-2.825008316267244, -38.550390077349476, -4.266808593937184, -8.249677633789258]
    queries: {costs: 7, gradients: 6, steps: 11233280}
  - discount: 1.0
    cost: 1078.2539769441225
    entry_cost: 2334.4788614988997
    model_cost: 1102.5460691665023
    pybullet_cost: 1102.5451851069995
    diverged: 0.0
    K:
    - [-20.092297266675413, -82.20895118921523, -17.537799920464046, -18.312610580329046]
    queries: {costs: 6, gradients: 15, steps: 11956224}
