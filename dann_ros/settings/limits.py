"""Sizes past which input is refused rather than read."""

# Files and documents.
FILE_BYTES = 16 * 2**20  # Also bounds what an archive, an alias or a macro expands to.
NESTING = 64  # Levels of YAML, JSON or XML.
YAML_VALUES = 1_000_000  # With aliases expanded.
XML_ELEMENTS = 200_000
XACRO_CALLS = 20_000  # Macro calls and includes.
XACRO_NODES = 100_000  # Elements and attributes that xacro expands to.
MJCF_ELEMENTS = 50_000  # With includes and <replicate> expanded.
MESH_BYTES = 256 * 2**20

# Robots and systems.
LINKS = 2_000  # Also bounds the joints, fixed ones included.
MOVING_JOINTS = 40
STATES = 200  # Also bounds the inputs.
MATRIX_ENTRIES = 1_000_000

# Settings.
ROLLOUTS = 1_000_000
HORIZON = 1_000_000  # Control periods.
DEADLINE = 1e12  # Seconds.
SUBSTEPS = 1_000  # Physics steps in a control period.
DELAY = 100  # Control periods.
