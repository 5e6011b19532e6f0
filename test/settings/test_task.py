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
from dann_ros.loop.problem import Problem
from dann_ros.runtime import graph
from dann_ros.runtime.parameters import PARAMETERS
from dann_ros.runtime.tasks import node_task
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
    (tmp_path / "plain.yaml").write_text(f"{key}: {typed}")
    (tmp_path / "wrapped.yaml").write_text(
        f"/**:\r\n  ros__parameters:\r\n    {key}: {typed}\r\n", "utf-16"
    )
    tasks = [Task.load(tmp_path / "plain.yaml"), Task.load(tmp_path / "wrapped.yaml")]
    tasks += [Task().updated(parse_assignments([f"{key}={typed}"])), node_task("", {key: typed})]
    assert [getattr(task, key) for task in tasks] == [value] * 4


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
        (
            "a: &a0 [1, 1]\n"
            + "".join(f"a{i}: &a{i + 1} [*a{i}, *a{i}, *a{i}, *a{i}]\n" for i in range(40)),
            "aliases are expanded",
        ),
        ("q: &a [*a]", "no finished anchor"),
        ("#" * 2**24 + "\n", "larger than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_an_ambiguous_or_oversized_file_is_refused_by_cause(tmp_path, text, message):
    (tmp_path / "task.yaml").write_text(text)
    with pytest.raises(InputError, match=f"task.yaml: .*{message}"):
        Task.load(tmp_path / "task.yaml")


def test_weights_by_name_leave_the_rest_and_a_joints_name_means_both_its_states():
    task, system = load(CARTPOLE, {"q": {"hinge/velocity": 5, "hinge": 3}})
    assert Problem.of(system, task).Q.diagonal().tolist() == [1, 3, 1, 5]


SCALARS = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["slider", "hinge", "pi/0", "1e999", "", "A", "\ud800", "\0", "auto"])
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(
            st.sampled_from(["A", "B", "hinge", "period", "mass", "states", "stages", "stops"]),
            inner,
            max_size=3,
        )
    ),
    max_leaves=8,
)
FUZZ = settings(max_examples=500, derandomize=True, deadline=None, database=None)


@FUZZ
@given(st.dictionaries(st.sampled_from(list(SETTINGS)), VALUES, max_size=2))
def test_only_the_packages_own_errors_come_out_of_any_settings(changes):
    with contextlib.suppress(DannError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        task, system = load("cartpole", changes)
        assert Problem.of(system, task).shape == (len(system.inputs), len(system.states))


@FUZZ
@given(
    st.sampled_from(
        [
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
    ),
    VALUES,
)
def test_only_the_packages_own_errors_come_out_of_any_gain(key, value):
    with contextlib.suppress(DannError):
        gain = Gain(
            **{"states": ["hinge"], "inputs": ["slider"], "K": [[1]], "period": 1, key: value}
        )
        assert (
            gain.max_period > 0,
            isinstance(gain.stops, dict),
            isinstance(gain.history, list),
        ) == (True, True, True)


@FUZZ
@given(st.text(" \n\t-:[]{},&*!|>'\"#%?<a1.\\u\0\x85", max_size=30))
def test_only_the_packages_own_errors_come_out_of_any_text_and_any_text_is_written_back_as_text(
    text,
):
    with contextlib.suppress(DannError):
        documents.parse(text)
    assert documents.parse(documents.to_yaml({"key": [text]})) == {"key": [text]}
    assert documents.parse(documents.to_yaml(text, flow=True)) == text


def test_the_docs_list_every_setting_parameter_and_launch_argument():
    assert [
        line
        for line in (ROOT / "docs/settings.md").read_text().splitlines()
        if line.startswith("| `")
    ] == [
        f"| `{item.name}` | {item.shown_default} | {item.kind.description} | {item.unit} | {item.help} |"
        for item in SETTINGS.values()
    ]
    mentioned = set(re.findall(r"`(\w+)", (ROOT / "docs/integration.md").read_text()))
    names = {
        item.name
        for items in (*PARAMETERS.values(), graph.arguments("anneal"), graph.arguments("deploy"))
        for item in items
    }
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
    (tmp_path / "task.yaml").write_text(f"urdf: {CARTPOLE}\n{line}\nradius:\n")
    task, system = load(tmp_path / "task.yaml", {})
    assert (system.effort_limit[0], task.radius) == (limit, None)
    assert any("left blank" in str(each.message) for each in recwarn) == warns
