format: dann-gain/1
states: [slider/position, hinge/position, slider/velocity, hinge/velocity]
inputs: [slider/effort]
K:
- [-20.132718989891682, -82.32720106090893, -17.590614606796294, -18.37521978091641]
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
  version: 0.2.0
  engine: fused
  cost: 1078.253653028124
  simulator_steps: 8214528
  check: {starts: 16, recovered: 16, physics_step: 0.0025, extra_delay_stable: true}
  basin: 0.6298600411248366
  max_period: 0.13
  stops:
    slider/position: [-2.4, 2.4]
  units: {slider/position: m, hinge/position: rad}
  fixed_link: rail
  model:
    states: [slider/position, hinge/position, slider/velocity, hinge/velocity]
    A:
    - [1.0, -8.755324792186935e-05, 0.009994049165070788, -1.0732940293776399e-07]
    - [0.0, 1.001313572332111, 1.1156122314203536e-05, 0.010001609934433222]
    - [0.0, -0.014008223327604203, 0.9990479681089102, -3.468327149938765e-05]
    - [0.0, 0.21018901577606658, 0.00178494181034712, 1.0005202748490212]
    B:
    - [5.9508349292096454e-05]
    - [-0.00011156122314203535]
    - [0.00952031891089684]
    - [-0.017849418103471203]
    delay: 0
  warnings: []
  stages:
  - discount: 0.7223919250018066
    cost: 17.30078628577819
    entry_cost: 17.33310114832985
    model_cost: 17.299412775701562
    pybullet_cost: 17.29941385071893
    diverged: 0.0
    K:
    - [0.4468899106494021, -0.5363981624692332, 0.6127801734275795, -0.3423304021736065]
    queries: {costs: 2, gradients: 2, steps: 36864}
  - discount: 0.904572224219371
    cost: 61.59619493789064
    entry_cost: 75.45839780131263
    model_cost: 61.59221174104737
    pybullet_cost: 61.59216891518553
    diverged: 0.0
    K:
    - [3.481210041135725, -1.5736725473364928, 3.0939989192204953, -6.982418142769566]
    queries: {costs: 8, gradients: 4, steps: 497664}
  - discount: 0.9433397581302516
    cost: 155.25386594412103
    entry_cost: 274.6266333935211
    model_cost: 156.09445360892602
    pybullet_cost: 156.09443926324192
    diverged: 0.0
    K:
    - [1.3429782269220847, -25.69090969741963, -1.0567269400848458, -6.358216143712005]
    queries: {costs: 7, gradients: 2, steps: 385024}
  - discount: 0.9752111441819851
    cost: 453.88316000637525
    entry_cost: 830.2925699964368
    model_cost: 459.94252203737585
    pybullet_cost: 459.9427763667068
    diverged: 0.0
    K:
    - [-7.140917608998307, -53.77732791506014, -8.850343150977622, -12.748884996207563]
    queries: {costs: 6, gradients: 4, steps: 503808}
  - discount: 1.0
    cost: 1078.253653028124
    entry_cost: 1420.3628148608373
    model_cost: 1102.5369835638407
    pybullet_cost: 1102.5369047973431
    diverged: 0.0
    K:
    - [-20.132718989891682, -82.32720106090893, -17.590614606796294, -18.37521978091641]
    queries: {costs: 3, gradients: 9, steps: 6791168}
