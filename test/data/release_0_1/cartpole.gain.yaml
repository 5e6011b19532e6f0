format: dann-gain/1
states: [slider/position, hinge/position, slider/velocity, hinge/velocity]
inputs: [slider/effort]
K:
- [-20.131968537446973, -82.32564672881345, -17.590147557651637, -18.374904069056132]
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
  start: {hinge: 0.17453292519943295}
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
  cost: 1078.2536744461556
  simulator_steps: 35561472
  check: {starts: 16, recovered: 16, physics_step: 0.0025, extra_delay_stable: true}
  basin: 0.6298600411248366
  max_period: 0.13
  stops:
    slider/position: [-2.4, 2.4]
  units: {slider/position: m, hinge/position: rad}
  fixed_link: rail
  warnings: []
  stages:
  - discount: 0.7223919250018066
    cost: 17.300804003164764
    entry_cost: 17.333124616859457
    model_cost: 17.299414337033642
    pybullet_cost: 17.299414301149717
    diverged: 0.0
    K:
    - [0.4468960917134577, -0.5367201575311673, 0.6130121300859561, -0.3420791681450235]
    queries: {costs: 2, gradients: 2, steps: 294912}
  - discount: 0.904572224219371
    cost: 61.59829912942726
    entry_cost: 75.46525506754644
    model_cost: 61.59161978745022
    pybullet_cost: 61.59159104830694
    diverged: 0.0
    K:
    - [3.4763840398197896, -1.5799982132477073, 3.099451113984725, -6.982744812211114]
    queries: {costs: 8, gradients: 4, steps: 7449600}
  - discount: 0.9433397581302516
    cost: 155.24690958439905
    entry_cost: 274.6686680137127
    model_cost: 156.10230058896883
    pybullet_cost: 156.10229191420424
    diverged: 0.0
    K:
    - [1.3371116341514488, -25.692674517064148, -1.0597222420283705, -6.362494305168257]
    queries: {costs: 7, gradients: 2, steps: 10493952}
  - discount: 0.9752111441819851
    cost: 453.6485526667513
    entry_cost: 828.8706836013275
    model_cost: 459.8905688994844
    pybullet_cost: 459.89069497915943
    diverged: 0.0
    K:
    - [-7.117539022711686, -53.71970524680604, -8.839455772664135, -12.736263981896695]
    queries: {costs: 6, gradients: 4, steps: 10517504}
  - discount: 1.0
    cost: 1078.2536744461556
    entry_cost: 1421.9176926274
    model_cost: 1102.5382506503413
    pybullet_cost: 1102.5382625672753
    diverged: 0.0
    K:
    - [-20.131968537446973, -82.32564672881345, -17.590147557651637, -18.374904069056132]
    queries: {costs: 3, gradients: 9, steps: 6805504}
