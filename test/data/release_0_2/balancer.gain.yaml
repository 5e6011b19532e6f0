format: dann-gain/2
readings: [left_wheel/position, right_wheel/position, imu/angular_velocity, imu/orientation]
columns: [base/distance, base/pitch, base/heading, base/distance_rate, base/pitch_rate, base/heading_rate, left_wheel/effort/past_1,
  right_wheel/effort/past_1, base/distance/integral, base/heading/integral]
states: [base/distance, base/pitch, base/heading, base/distance_rate, base/pitch_rate, base/heading_rate]
inputs: [left_wheel/effort, right_wheel/effort]
K:
- [-0.34939268082529257, -0.5035960798601976, -0.16160903194647896, -0.18756205790212602, -0.06503199425332279, -0.027903145445682336,
  -0.18898239766770228, 0.0013891009295970498, -0.19045776015867782, -0.11936614190073792]
- [-0.3442590798120386, -0.4910580897299247, 0.16083657703756846, -0.1814956140086554, -0.06280175632943141, 0.027856232426982583,
  0.03333206257340092, -0.24067188362684186, -0.18095850188862442, 0.14517979257666058]
x0: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
u0: [0.0, 0.0]
period: 0.01
effort_limit: [0.15821568000000003, 0.15821568000000003]
wrap: []
envelope: {base/pitch: 1.2}
free: [base/distance, base/heading]
law:
  compensator:
    readings: [base/distance, base/pitch, base/heading, base/pitch_rate]
    estimates: [base/distance, base/pitch, base/heading, base/distance_rate, base/pitch_rate, base/heading_rate]
    integrated: [base/distance, base/heading]
    delay: 0
    past: 1
    A:
    - [1.0, -0.0005489766458, 0.0, 0.01, -1.714738957e-06, 0.0]
    - [0.0, 1.006520716, 0.0, 0.0, 0.01002036758, 0.0]
    - [0.0, 0.0, 1.0, 0.0, 0.0, 0.01]
    - [0.0, -0.1034357393, 0.0, 1.0, -0.0004843293088, 0.0]
    - [0.0, 1.228604297, 0.0, 0.0, 1.005752838, 0.0]
    - [0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
    B:
    - [0.002586801416, 0.002586801416]
    - [-0.01898241845, -0.01898241845]
    - [-0.0313500061, 0.0313500061]
    - [0.487215404, 0.487215404]
    - [-3.576582903, -3.576582903]
    - [-5.90117762, 5.90117762]
    C:
    - [1.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 1.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0, 0.0, 1.0, 0.0]
    observer_gain:
    - [0.752322153, -9.231411736e-05, 0.0, 2.318019801e-07]
    - [-0.1241730102, 0.2694494646, 0.0, 0.003908631527]
    - [0.0, 0.0, 0.7539072734, 0.0]
    - [50.46659879, -0.02423647052, 0.0, -2.79418255e-05]
    - [0.3655322743, 4.582201994, 0.0, 0.8796917005]
    - [0.0, 0.0, 50.78644484, 0.0]
    quiet_gain:
    - [0.752322153, -9.231411736e-05, 0.0, 2.318019801e-07]
    - [-0.1241730102, 0.2694494646, 0.0, 0.003908631527]
    - [0.0, 0.0, 0.7539072734, 0.0]
    - [50.46659879, -0.02423647052, 0.0, -2.79418255e-05]
    - [0.3655322743, 4.582201994, 0.0, 0.8796917005]
    - [0.0, 0.0, 50.78644484, 0.0]
    quiet_zone: [0.0, 0.0, 0.0, 0.0]
    servo:
    - [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    windup:
    - [152.0, 152.0]
    - [152.0, 152.0]
    friction: [0.0, 0.0]
    speeds:
    - [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    friction_lead: [2.0, 2.0]
    friction_width: [0.5, 0.5]
    friction_rate: [0.0342, 0.0342]
    slew: [0.0, 0.0]
    traction: [0.0, 0.0]
    back_emf:
    - [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    - [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    deadband: [0.0, 0.0]
    holding: [0.0, 0.0]
  wheels:
    joints: [left_wheel, right_wheel]
    radius: 0.045
    track: 0.19
    gravity: 9.81
    reading_signs: [1.0, 1.0]
    command_signs: [1.0, 1.0]
    lowest: [-0.15821568000000003, -0.15821568000000003]
    highest: [0.15821568000000003, 0.15821568000000003]
    has_orientation: true
    imu_rotation:
    - [0.999714980444, 0.0, 0.023873790578]
    - [0.0, 1.0, 0.0]
    - [-0.023873790578, 0.0, 0.999714980444]
    imu_position: [0.012384528862, 0.0, 0.099732760139]
    root_link: base_link
    root_position: [0.0, 0.0, 0.0]
    root_orientation: [0.0, 0.011937745942, 0.0, 0.999928742572]
    max_speeds: [0.787, 2.0]
    max_accelerations: [0.959, 4.0]
    engage: [0.6, 0.56, 0.3, 1.0]
    grip: 4.2
    runaway_speed: 3.6
    brake: 0.000375
    stall_time: 0.73
task:
  base: wheels
  gravity: 9.81
  period: 0.01
  substeps: 2
  effort_limit: [0.5, 0.5]
  delay: 0
  drives:
    left_wheel: {command: effort}
    right_wheel: {command: effort}
  wheels: [left_wheel, right_wheel]
  wheel_radius: 0.045
  imu: imu_link
  q: {base/distance: 53.8, base/pitch: 1.0, base/heading: 16.0, base/distance_rate: 1.15, base/pitch_rate: 0.0213, base/heading_rate: 0.341}
  r: {left_wheel/effort: 232.0, right_wheel/effort: 232.0}
  radius: 0.3
  seed: 0
  start: {pitch: 0.1}
  band: 0.0031
  deadline: 9.0
  precision: float32
  recipe: fast
  costs: sampled
  rollouts: 516
  horizon: 293
  descent: quasi_newton
  search: aimed
  growth_min: 2.5
  growth_max: 8.0
  max_stages: 500
  urdf: |
    <robot name="balancer">
     <material name="blue">
      <color rgba="0.16 0.42 0.75 1" />
     </material>
     <material name="orange">
      <color rgba="0.93 0.52 0.13 1" />
     </material>
     <material name="rubber">
      <color rgba="0.15 0.15 0.17 1" />
     </material>
     <link name="base_link">
      <inertial>
       <origin xyz="0 0 0.06" />
       <mass value="0.7" />
       <inertia ixx="0.0034" iyy="0.0025" izz="0.0014" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <origin xyz="0 0 0.08" />
       <geometry>
        <box size="0.06 0.15 0.2" />
       </geometry>
       <material name="blue" />
      </visual>
      <collision>
       <origin xyz="0 0 0.08" />
       <geometry>
        <box size="0.06 0.15 0.2" />
       </geometry>
      </collision>
     </link>
     <link name="battery">
      <inertial>
       <mass value="0.3" />
       <inertia ixx="0.00033" iyy="0.00006" izz="0.00034" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <geometry>
        <box size="0.04 0.11 0.03" />
       </geometry>
       <material name="orange" />
      </visual>
      <collision>
       <geometry>
        <box size="0.04 0.11 0.03" />
       </geometry>
      </collision>
     </link>
     <joint name="battery_mount" type="fixed">
      <parent link="base_link" />
      <child link="battery" />
      <origin xyz="-0.008 0 0.195" />
     </joint>
     <link name="imu_link" />
     <joint name="imu_mount" type="fixed">
      <parent link="base_link" />
      <child link="imu_link" />
      <origin xyz="0.01 0 0.1" />
     </joint>
     <link name="left_tyre">
      <inertial>
       <mass value="0.06" />
       <inertia ixx="0.00004" iyy="0.000075" izz="0.00004" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <origin rpy="1.5707963 0 0" />
       <geometry>
        <cylinder radius="0.045" length="0.02" />
       </geometry>
       <material name="rubber" />
      </visual>
      <collision>
       <origin rpy="1.5707963 0 0" />
       <geometry>
        <cylinder radius="0.045" length="0.02" />
       </geometry>
      </collision>
     </link>
     <joint name="left_wheel" type="continuous">
      <parent link="base_link" />
      <child link="left_tyre" />
      <origin xyz="0 0.095 0" />
      <axis xyz="0 1 0" />
      <limit effort="0.5" velocity="35" />
     </joint>
     <link name="right_tyre">
      <inertial>
       <mass value="0.06" />
       <inertia ixx="0.00004" iyy="0.000075" izz="0.00004" ixy="0" ixz="0" iyz="0" />
      </inertial>
      <visual>
       <origin rpy="1.5707963 0 0" />
       <geometry>
        <cylinder radius="0.045" length="0.02" />
       </geometry>
       <material name="rubber" />
      </visual>
      <collision>
       <origin rpy="1.5707963 0 0" />
       <geometry>
        <cylinder radius="0.045" length="0.02" />
       </geometry>
      </collision>
     </link>
     <joint name="right_wheel" type="continuous">
      <parent link="base_link" />
      <child link="right_tyre" />
      <origin xyz="0 -0.095 0" />
      <axis xyz="0 1 0" />
      <limit effort="0.5" velocity="35" />
     </joint>
    </robot>
result:
  version: 0.2.0
  engine: fused
  cost: 10598.935193710191
  simulator_steps: 29378460
  check:
    starts: 18
    recovered: 18
    physics_step: 0.0025
    extra_delay_stable: true
    bears: {strength: 0.25, mass: 0.1, late: 1.0}
  basin: 0.5604737631286936
  cost_terms:
    integral: {base/distance: 39.4, base/heading: 11.7}
    change: {left_wheel/effort: 232.0, right_wheel/effort: 232.0}
  max_period: 0.0175
  stops: {}
  units: {base/distance: m, base/pitch: rad, base/heading: rad}
  fixed_link: ""
  warnings: []
  stages:
  - discount: 0.7212339792235464
    cost: 270.064426820495
    entry_cost: 271.45003399567696
    diverged: 0.0
    K:
    - [0.0033768337811045514, -0.0045546882684307545, -0.009783112028302756, 0.002625275281266718, -0.00043816728085505454,
      -0.008119050337630192, 0.0, 0.0, 1.6310509773027198e-05, -0.005065559349289743]
    - [0.0033307527041513537, -0.00470711006519304, 0.010009756190738994, 0.0034181594720181295, -0.00028686790445051356,
      0.00800207144179227, 0.0, 0.0, -0.0011875975798867299, 0.0029218160036059903]
    queries: {costs: 2, gradients: 2, steps: 229104}
  - discount: 0.8061705011788722
    cost: 420.01548814676227
    entry_cost: 1246.7234371109375
    diverged: 0.0
    K:
    - [0.004300858280541018, -0.01598048091446364, -0.019699591470455125, -0.0030761399732433504, -0.002863366171471267, -0.012261335578196019,
      -0.3137806864465167, -0.14630103833924074, 0.0016153996447292266, -0.029905972122883703]
    - [0.005094126240572379, -0.022052624598910237, 0.019198375408499415, -0.006513405255447734, -0.004511699270820865, 0.00930781402822949,
      -0.09378010211151774, -0.3012381555129441, -0.002989523767314684, -0.021052257139004722]
    queries: {costs: 16, gradients: 6, steps: 1657908}
  - discount: 0.8462992646066838
    cost: 577.797503601017
    entry_cost: 2186.9273523016022
    diverged: 0.0
    K:
    - [0.006804951131198195, -0.03395990068777045, -0.023799466462600446, -0.0019759248984503987, -0.005708131371669038, -0.021007568021200573,
      -0.5843559985305194, -0.06543184046961821, 0.013243068102166689, -0.18304879147379402]
    - [0.007653235779759107, -0.034371490510284694, 0.01993975519214342, 0.005953566066878624, -0.005941557221378403, 0.006227284879081924,
      -0.06312344612108704, -0.5741934587507664, 0.01590660829157886, -0.02813046126550619]
    queries: {costs: 24, gradients: 12, steps: 2709000}
  - discount: 0.8928297606730198
    cost: 905.3517188719843
    entry_cost: 3534.3445914432255
    diverged: 0.0
    K:
    - [0.013213553870329782, -0.1266517973294749, -0.048541642972843135, -7.672532451487215e-05, -0.014715733275822524, -0.027078949717815198,
      -0.0875784874116568, -0.11625704184511304, 0.015009030221365259, -0.1558721993097708]
    - [0.0134893940836581, -0.12655825029754555, 0.050875557865334965, 0.026432932257433647, -0.017750769822064517, 0.05049142751091808,
      0.4852525709022978, -0.6595099398311294, 0.04363560730527794, 0.5116063844966593]
    queries: {costs: 44, gradients: 27, steps: 5651748}
  - discount: 0.9305067979364112
    cost: 1477.6016466816795
    entry_cost: 3986.675568999409
    diverged: 0.0
    K:
    - [0.009199489771618448, -0.15084673869852464, -0.08928471041170484, 0.013700799714425907, 0.01277723217858152, -0.049318878753949504,
      0.2802776942040196, -0.4882740352221332, -0.06292918738389522, -0.3469741745615096]
    - [0.0020000009547001614, -0.1553443561438258, 0.03703444414531827, -0.018716402410505456, -0.025273439732556673, 0.024496553459819534,
      0.04121109874069173, -0.43325593778057464, -0.041252967813973786, 0.22550255213865308]
    queries: {costs: 35, gradients: 19, steps: 4314276}
  - discount: 0.9739400492261543
    cost: 3906.0052591840936
    entry_cost: 7986.830995314206
    diverged: 0.0
    K:
    - [-0.06384621460485125, -0.24073925487984413, -0.0398461828117357, -0.05226634513897045, -0.026495389714136567, -0.017837200551806442,
      -0.5893004996188098, 0.19897070598715355, -0.04484388699384971, -0.11515077595475376]
    - [-0.05888914231860177, -0.18584413538704367, 0.1693955334383704, -0.026635300904213316, -0.02406316621314212, 0.07560375878735168,
      -0.692311817765126, 0.26401198368525075, 0.06292744377939172, 0.49305109877625075]
    queries: {costs: 19, gradients: 15, steps: 3023760}
  - discount: 1.0
    cost: 10598.935193710191
    entry_cost: 18749.35154904604
    diverged: 0.0
    K:
    - [-0.34939268082529257, -0.5035960798601976, -0.16160903194647896, -0.18756205790212602, -0.06503199425332279, -0.027903145445682336,
      -0.18898239766770228, 0.0013891009295970498, -0.19045776015867782, -0.11936614190073792]
    - [-0.3442590798120386, -0.4910580897299247, 0.16083657703756846, -0.1814956140086554, -0.06280175632943141, 0.027856232426982583,
      0.03333206257340092, -0.24067188362684186, -0.18095850188862442, 0.14517979257666058]
    queries: {costs: 48, gradients: 50, steps: 11792664}
