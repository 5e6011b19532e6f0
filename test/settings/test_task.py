"""Settings as people type them."""

import contextlib
import math
import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CARTPOLE, ROOT

from dann_ros import DannError, Gain, InputError
from dann_ros.loop.build import build_loop
from dann_ros.runtime.bringup import graph
from dann_ros.runtime.bringup.parameters import PARAMETERS
from dann_ros.runtime.bringup.tasks import node_task
from dann_ros.settings import documents
from dann_ros.settings.declarations import SETTINGS
from dann_ros.settings.task import Task, parse_assignments
from dann_ros.systems.build import load


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("radius", "1", 1.0),
        ("period", "1e-3", 0.001),
        ("period", "'2E-3'", 0.002),
        ("delay", "2.0", 2),
        ("seed", "010", 10),
        ("actuated", "slider", ["slider"]),
        ("actuated", "[no, 1]", ["no", "1"]),
        ("widen", ".inf", math.inf),
        ("effort_limit", "null", math.inf),
        ("pose", "{hinge: -90deg, slider: 1e-1}", {"hinge": -math.pi / 2, "slider": 0.1}),
        ("q", "[1, 0.5, 1e2]", [1, 0.5, 100]),
        ("radius", "auto", None),
    ],
)
def test_a_value_reads_alike_in_a_file_after_set_and_as_a_launch_argument(
    tmp_path, key, typed, value
):
    plain_file = tmp_path / "plain.yaml"
    plain_file.write_text(f"{key}: {typed}")
    assert getattr(Task.load(plain_file), key) == value

    parameter_file = tmp_path / "wrapped.yaml"
    parameter_file.write_text(f"/**:\r\n  ros__parameters:\r\n    {key}: {typed}\r\n", "utf-16")
    assert getattr(Task.load(parameter_file), key) == value

    after_set = Task().updated(parse_assignments([f"{key}={typed}"]))
    assert getattr(after_set, key) == value

    from_launch_argument = node_task("", {key: typed})
    assert getattr(from_launch_argument, key) == value


def exponential_aliases():
    """Return 41 lines of YAML, each of which holds the line before it four times."""
    lines = ["a: &a0 [1, 1]\n"]
    for i in range(40):
        lines.append(f"a{i}: &a{i + 1} [*a{i}, *a{i}, *a{i}, *a{i}]\n")
    return "".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("radius: 0,5", "decimal comma; write 0.5"),
        ("pose: {hinge: 3,14}", "decimal comma"),
        ("rollouts: 1,000", "ambiguous. Write 1000 if it separates thousands, or 1 if"),
        ("rollouts: 12,000.5", "thousands separators; write 12000.5"),
        ("q: [1,000, 1, 1]", '"1,000": a decimal comma or a thousands separator'),
        ("effort_limit:\n  -\n", "an entry is left blank"),
        ("q: {hinge: 1,000}", "thousands separator"),
        ("radius: 1\nradius: 2", 'line 2: the key "radius" is given twice'),
        ('{"radius": 1, "radius": 2}', "given twice"),
        ("pose:\n\thinge: 1", "tabs"),
        ("seed:\xa01\nradius: 1", "no-break space"),
        ("```yaml\nradius: 1\n```", "Markdown fence"),
        ("radius: true", "expected a number"),
        ("delay: 1.5", "whole number"),
        ("rollouts: 1e9", "out of range"),
        ("horizon: 1e9", "out of range"),
        ("growth_min: 9", "must be below growth_max"),
        ("radius: !!python/object/apply:os.getcwd []", "tag .* is not supported"),
        ("q: " + "[" * 100_000, "nest"),
        ("q: " + "[" * 70 + "]" * 70, "nested deeper"),
        (exponential_aliases(), "aliases are expanded"),
        ("q: &a [*a]", "no finished anchor"),
        ("#" * 2**24 + "\n", "larger than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_an_ambiguous_or_oversized_file_is_refused_by_cause(tmp_path, text, message):
    path = tmp_path / "task.yaml"
    path.write_text(text)

    with pytest.raises(InputError, match=f"task.yaml: .*{message}"):
        Task.load(path)


def test_weights_by_name_leave_the_rest_and_a_joints_name_means_both_its_states():
    task, system = load(CARTPOLE, {"q": {"hinge/velocity": 5, "hinge": 3}})

    Q = build_loop(system, task).Q
    assert Q.diagonal().tolist() == [1, 3, 1, 5]


WORDS = ["slider", "hinge", "pi/0", "1e999", "", "A", "\ud800", "\0", "auto"]
MAP_KEYS = ["A", "B", "hinge", "period", "mass", "states", "stages", "stops"]
GAIN_FIELDS = [
    "states",
    "inputs",
    "K",
    "x0",
    "u0",
    "period",
    "effort_limit",
    "wrap",
    "envelope",
    "free",
    "task",
    "result",
]
YAML_CHARACTERS = " \n\t-:[]{},&*!|>'\"#%?<a1.\\u\0\x85"


def lists_and_maps_of(entries):
    lists = st.lists(entries, max_size=4)
    maps = st.dictionaries(st.sampled_from(MAP_KEYS), entries, max_size=3)
    return lists | maps


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(WORDS)
VALUES = st.recursive(SCALARS, lists_and_maps_of, max_leaves=8)
FUZZ = settings(max_examples=500, derandomize=True, deadline=None, database=None)


@FUZZ
@given(st.dictionaries(st.sampled_from(list(SETTINGS)), VALUES, max_size=2))
def test_only_the_packages_own_errors_come_out_of_any_settings(changes):
    with contextlib.suppress(DannError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        task, system = load("cartpole", changes)
        loop = build_loop(system, task)

        assert loop.shape == (len(system.inputs), len(system.states))


@FUZZ
@given(st.sampled_from(GAIN_FIELDS), VALUES)
def test_only_the_packages_own_errors_come_out_of_any_gain(key, value):
    fields = {"states": ["hinge"], "inputs": ["slider"], "K": [[1]], "period": 1}
    assert Gain(**fields).K.tolist() == [[1]]
    fields[key] = value

    try:
        gain = Gain(**fields)
        read_back = Gain.loads(gain.dumps())
    except DannError:
        return
    assert read_back.fingerprint == gain.fingerprint


@FUZZ
@given(st.text(YAML_CHARACTERS, max_size=30))
def test_only_the_packages_own_errors_come_out_of_any_text(text):
    with contextlib.suppress(DannError):
        documents.parse(text)


@FUZZ
@given(st.text(YAML_CHARACTERS, max_size=30))
def test_any_text_is_written_back_as_text(text):
    in_a_document = documents.to_yaml({"key": [text]})
    assert documents.parse(in_a_document) == {"key": [text]}

    on_one_line = documents.to_yaml(text, flow=True)
    assert documents.parse(on_one_line) == text


def test_the_docs_list_every_setting():
    lines = (ROOT / "docs/settings.md").read_text().splitlines()
    rows = [line for line in lines if line.startswith("| `")]

    expected_rows = [
        f"| `{setting.name}` | {setting.shown_default} | {setting.kind.description} "
        f"| {setting.unit} | {setting.help} |"
        for setting in SETTINGS.values()
    ]
    assert rows == expected_rows


def test_the_docs_mention_every_parameter_and_launch_argument():
    page = (ROOT / "docs/integration.md").read_text()
    mentioned = set(re.findall(r"`(\w+)", page))

    declared = [*graph.arguments("anneal"), *graph.arguments("deploy")]
    for node_parameters in PARAMETERS.values():
        declared.extend(node_parameters)
    names = {item.name for item in declared}

    assert names - set(SETTINGS) <= mentioned


@pytest.mark.parametrize(
    ("line", "limit", "warns"),
    [
        ("effort_limit:", 20, True),
        ("effort_limit:  # to do", 20, True),
        ("effort_limit:\n  slider:", 20, True),
        ("effort_limit: null", math.inf, False),
        ("effort_limit: {slider: ~}", math.inf, False),
    ],
)
def test_a_blank_effort_limit_keeps_the_robots_own_and_only_null_lifts_it(
    tmp_path, recwarn, line, limit, warns
):
    path = tmp_path / "task.yaml"
    path.write_text(f"urdf: {CARTPOLE}\n{line}\nradius:\n")

    task, system = load(path, {})

    assert system.effort_limit[0] == limit
    assert task.radius is None
    warned = any("left blank" in str(warning.message) for warning in recwarn)
    assert warned == warns
