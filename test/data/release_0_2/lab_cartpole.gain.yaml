format: dann-gain/2
readings: [slider/position, hinge/position]
columns: [slider/position, hinge/position, slider/velocity, hinge/velocity, slider/voltage/past_1, slider/position/integral]
states: [slider/position, hinge/position, slider/velocity, hinge/velocity]
inputs: [slider/voltage]
K:
- [-182.73876586093834, -231.0274087868733, -100.54542758544304, -46.062138123316245, 0.3731155011464156, -129.15660437856482]
x0: [0.0, 0.0, 0.0, 0.0]
u0: [0.0]
period: 0.01
effort_limit: [12.0]
wrap: [hinge/position]
envelope: {hinge/position: 1.0}
free: [slider/position]
law:
  compensator:
    readings: [slider/position, hinge/position]
    estimates: [slider/position, hinge/position, slider/velocity, hinge/velocity]
    integrated: [slider/position]
    delay: 1
    past: 1
    A:
    - [1.0, -7.108834185e-05, 0.009800366861, -2.229127904e-07]
    - [0.0, 1.001777194, 0.0005990551523, 0.01000555538]
    - [0.0, -0.01330573537, 0.9626430104, -6.277225724e-05]
    - [0.0, 0.334380701, 0.1121262519, 1.001568206]
    B:
    - [8.017395148e-05]
    - [-0.0002405843985]
    - [0.01500280705]
    - [-0.04503062327]
    C:
    - [1.0, 0.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0, 0.0]
    observer_gain:
    - [0.9717384989, -0.0001591680111]
    - [-1.212133722, 0.5711821281]
    - [138.2212659, -0.04655956683]
    - [-343.8196567, 23.91669684]
    quiet_gain:
    - [0.9712594372, -0.0003072173159]
    - [-2.339593652, 0.193759387]
    - [138.1617605, -0.05398801763]
    - [-408.6595142, 2.224423399]
    quiet_zone: [7.500000000000001e-05, 0.006544984694978735]
    servo:
    - [0.0, 0.0, 0.0, 0.0]
    windup:
    - [0.833]
    friction: [1.2048192771084338]
    speeds:
    - [0.0, 0.0, 66.65419321, 0.0]
    friction_lead: [1.0]
    friction_width: [0.7]
    friction_rate: [0.0289]
    slew: [0.0]
    traction: [0.0]
    back_emf:
    - [0.0, 0.0, 0.0, 0.0]
    deadband: [0.0]
    holding: [0.0]
  guard:
    radius: 0.2345375052614864
    scale: [1.0, 1.0, 1.0, 1.0]
    filter_time: 0.01727717617765505
    brake_time: 0.14
    reading_signs: [1.0, 1.0]
    reading_zeros: [0.0, 0.0]
    reading_errors: [3.0e-05, 0.012617993877991495]
    command_signs: [1.0]
    lowest: [-12.0]
    highest: [12.0]
    may_stall: [1.0]
task:
  base: fixed
  actuated: [slider]
  pose: {slider: 0.0, hinge: 0.0}
  gravity: 9.81
  period: 0.01
  substeps: 2
  effort_limit: [12.0]
  delay: 1
  drives:
    slider: {command: voltage, torque_constant: 0.03, resistance: 2.5, gear: 83.0, rotor_inertia: 3.0e-06, limit: 12.0}
  sensors:
    slider: {resolution: 3.0e-05}
    hinge: {counts: 2400.0, offset: 0.01}
  friction: {slider: 1.2}
  integral: [slider]
  q: {slider/position: 9.0, hinge/position: 1.0, slider/velocity: 0.269, hinge/velocity: 0.0299}
  r: {slider/voltage: 0.000278}
  radius: 0.16
  seed: 0
  start: {slider: -0.004746, hinge: 0.1172}
  band: 0.19
  deadline: 5.4
  precision: float32
  recipe: fast
  costs: sampled
  rollouts: 512
  horizon: 346
  descent: quasi_newton
  search: aimed
  growth_min: 2.5
  growth_max: 8.0
  max_stages: 500
  urdf: |
    <robot name="lab_cartpole">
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
       <mass value="2" />
       <inertia ixx="0.00013" iyy="0.112" izz="0.112" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <geometry>
        <box size="0.82 0.02 0.02" />
       </geometry>
       <material name="steel" />
      </visual>
     </link>
     <joint name="slider" type="prismatic">
      <parent link="rail" />
      <child link="cart" />
      <axis xyz="1 0 0" />
      <limit lower="-0.35" upper="0.35" effort="12" velocity="4" />
     </joint>
     <link name="cart">
      <inertial>
       <mass value="0.6" />
       <inertia ixx="0.0005" iyy="0.0009" izz="0.00104" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <geometry>
        <box size="0.12 0.08 0.06" />
       </geometry>
       <material name="blue" />
      </visual>
     </link>
     <joint name="hinge" type="continuous">
      <parent link="cart" />
      <child link="pole" />
      <origin xyz="0 -0.05 0" />
      <axis xyz="0 1 0" />
     </joint>
     <link name="pole">
      <inertial>
       <origin xyz="0 0 0.25" />
       <mass value="0.12" />
       <inertia ixx="0.0025" iyy="0.0025" izz="0.0000015" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <origin xyz="0 0 0.25" />
       <geometry>
        <cylinder radius="0.005" length="0.5" />
       </geometry>
       <material name="orange" />
      </visual>
     </link>
    </robot>
result:
  version: 0.2.0
  engine: fused
  cost: 1534.5293593797635
  simulator_steps: 17325056
  check:
    starts: 16
    recovered: 16
    physics_step: 0.0025
    extra_delay_stable: true
    bears: {strength: 0.25, mass: 0.1, friction: 0.5, late: 1.0}
  basin: 0.2345375052614864
  cost_terms:
    integral: {slider/position: 4.71}
    change: {slider/voltage: 0.000278}
  max_period: 0.0132
  stops:
    slider/position: [-0.35, 0.35]
  units: {slider/position: m, hinge/position: rad}
  fixed_link: rail
  warnings: []
  stages:
  - discount: 0.8039477268315725
    cost: 54.44441313735838
    entry_cost: 54.5341211541867
    model_cost: 54.50287875760296
    pybullet_cost: 54.49025586538958
    diverged: 0.0
    K:
    - [14.78435506213225, -16.98187963959962, 0.4404911468768335, -3.99581022074254, 0.0, -0.6279843688278273]
    queries: {costs: 2, gradients: 2, steps: 207872}
  - discount: 0.932607031098353
    cost: 201.68131164375228
    entry_cost: 240.38724979770637
    model_cost: 154.24049829562136
    pybullet_cost: 154.19614927394753
    diverged: 0.0
    K:
    - [7.339148717558196, -25.708426178087326, -3.436907322030118, -6.442283163145757, -0.23803488472668477, 15.75931913364137]
    queries: {costs: 9, gradients: 5, steps: 1704960}
  - discount: 0.959985424714647
    cost: 387.40395345185465
    entry_cost: 1183.597015696997
    model_cost: 281.21951341745444
    pybullet_cost: 281.39439705162766
    diverged: 0.0
    K:
    - [-14.26085104445229, -80.91233313925, -27.721665262735314, -17.951077883243492, 0.10257073958846111, -13.776561375403755]
    queries: {costs: 13, gradients: 9, steps: 2657280}
  - discount: 0.9924972671339963
    cost: 1154.9581986283592
    entry_cost: 1765.3150419297708
    model_cost: 549.6604607469635
    pybullet_cost: 548.0564445428587
    diverged: 0.0
    K:
    - [-54.41352429965651, -110.3013435093792, -59.29559988970027, -31.457253708288448, -0.116246746202077, -33.05457125161929]
    queries: {costs: 54, gradients: 6, steps: 7263232}
  - discount: 1.0
    cost: 1534.5293593797635
    entry_cost: 2444.2622343600756
    model_cost: 855.8620382609661
    pybullet_cost: 859.6723624987818
    diverged: 0.0
    K:
    - [-182.73876586093834, -231.0274087868733, -100.54542758544304, -46.062138123316245, 0.3731155011464156, -129.15660437856482]
    queries: {costs: 48, gradients: 8, steps: 5491712}
