"""A gain is data, and no small file may expand without bound."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import xacro
from support import CARTPOLE, XACRO, edited

import dann_ros
from dann_ros import DannWarning, Gain, InputError
from dann_ros.robot import urdf
from dann_ros.robot.urdf import macros, markup
from dann_ros.settings.task import Task

ROBOT_TAG = '<robot name="cartpole">'


@pytest.fixture
def evaluated(monkeypatch):
    """A list that collects every expression that xacro evaluates."""
    expressions = []
    safe_eval = xacro.safe_eval

    def recording_eval(text, *rest):
        expressions.append(text)
        return safe_eval(text, *rest)

    monkeypatch.setattr(xacro, "safe_eval", recording_eval)
    return expressions


@pytest.fixture
def macro_robot(tmp_path):
    return edited(tmp_path, (ROBOT_TAG, XACRO), ('mass value="0.2"', 'mass value="${0.1 + 0.1}"'))


def with_settings(gain, **settings):
    return replace(gain, task=gain.task | settings)


@pytest.mark.parametrize("inline", [True, False])
@pytest.mark.parametrize(
    "command", [["check"], ["inspect"], ["anneal"], ["demo", "--gain"]], ids=" ".join
)
def test_no_command_allows_xacro_that_a_gain_holds_or_names(
    dann, cartpole_gain, macro_robot, evaluated, inline, command
):
    robot = macro_robot.read_text() if inline else str(macro_robot)
    path = macro_robot.with_name("gain.yaml")
    with_settings(cartpole_gain, urdf=robot).save(path)

    status, _, errors = dann(*command, path)

    assert status == 2
    assert evaluated == []
    assert "is xacro, which can run code" in errors[-1]


def test_the_library_allows_xacro_only_if_the_user_names_the_file(
    cartpole_gain, macro_robot, evaluated
):
    gain = with_settings(cartpole_gain, urdf=macro_robot.read_text())

    with pytest.raises(InputError, match="is xacro"):
        dann_ros.basin(gain)
    with pytest.raises(InputError, match="is xacro"):
        dann_ros.anneal(gain.task.copy() | {"seed": 1})
    assert evaluated == []

    basin = dann_ros.basin(gain, urdf=macro_robot)
    assert basin == pytest.approx(cartpole_gain.result["basin"], rel=0.02)
    assert evaluated


def test_a_task_that_is_written_from_a_gain_holds_no_xacro(
    dann, cartpole_gain, evaluated, tmp_path
):
    robot = CARTPOLE.read_text().replace(ROBOT_TAG, XACRO + "<gazebo>${1 + 1}</gazebo>")
    gain_path = tmp_path / "gain.yaml"
    task_path = tmp_path / "task.yaml"
    with_settings(cartpole_gain, urdf=robot).save(gain_path)

    status, _, _ = dann("inspect", gain_path, "--write-task", task_path)
    assert status == 0

    status, _, _ = dann("inspect", task_path)
    assert status == 0
    assert evaluated == []


def test_a_urdf_that_was_expanded_from_xacro_is_plain_data():
    text = CARTPOLE.read_text().replace(ROBOT_TAG, XACRO + "<gazebo>$(eval 1/0)</gazebo>")

    description = urdf.read(text, run_xacro=False)

    assert list(description.joints) == ["slider", "hinge"]


def test_a_gain_cannot_choose_a_scheduler(cartpole_gain, tmp_path):
    path = tmp_path / "gain.yaml"
    with_settings(cartpole_gain, scheduler="tcp://127.0.0.1:1").save(path)

    with pytest.warns(DannWarning, match="names a scheduler"):
        task = Task.load(path)

    assert task.scheduler is None


@pytest.mark.parametrize("template", ["{}", "{{{}: 1}}"], ids=["a value", "a key"])
def test_a_long_string_that_is_aliased_many_times_is_refused(cartpole_gain, template):
    anchored = template.format("x" * 1000)
    aliases = "*a," * 40_000
    text = f"{cartpole_gain.dumps()}  note: &a {anchored}\n  notes: [{aliases}]"

    with pytest.raises(InputError, match="16 MiB once its aliases are expanded"):
        Gain.loads(text)


def repeated_macro(body, calls):
    return f'<xacro:macro name="m">{body}</xacro:macro>' + "<xacro:m/>" * calls


def doubling_blocks(levels):
    macro = (
        '<xacro:macro name="m" params="**b">'
        '<xacro:insert_block name="b"/><xacro:insert_block name="b"/>'
        "</xacro:macro>"
    )
    return macro + "<xacro:m><b>" * levels + "<a/>" + "</b></xacro:m>" * levels


def doubling_properties(levels):
    text = '<xacro:property name="p0" value="xx"/>'
    for i in range(levels):
        previous = f"${{p{i}}}"
        text += f'<xacro:property name="p{i + 1}" value="{previous}{previous}"/>'
    return text + f'<a b="${{p{levels}}}"/>'


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (repeated_macro("<a/>" * 1000, calls=1000), "elements and attributes"),
        (repeated_macro("", calls=20_001), "20000 macros"),
        (repeated_macro(f"<!-- {'x' * 10**5} -->", calls=1000), "MiB of text"),
        (doubling_blocks(25), "elements and attributes"),
        (doubling_properties(40), "MiB of text"),
    ],
    ids=["elements", "calls", "comments", "blocks", "properties"],
)
def test_a_xacro_file_that_expands_too_far_is_refused(body, message):
    with pytest.raises(InputError, match=f"limit of .*{message}"):
        urdf.read(f"{XACRO}{body}</robot>")


def test_calls_that_hang_on_a_condition_count_only_if_they_are_made(monkeypatch):
    monkeypatch.setattr("dann_ros.settings.limits.XACRO_CALLS", 10)
    calls = f'<xacro:if value="$(arg on)">{"<xacro:m/>" * 11}</xacro:if>'
    text = f'{XACRO}<link name="a"/><xacro:macro name="m"/>{calls}</robot>'

    assert list(urdf.read(text, {"on": "false"}).links) == ["a"]
    with pytest.raises(InputError, match="limit of 10 macros"):
        urdf.read(text, {"on": "true"})


def outline(text):
    """Return the tag, attributes, number of children and text of each element, in order."""
    rows = []
    for element in markup.parse(text).iter():
        content = (element.text or "").strip()
        rows.append((element.tag, element.attrib, len(element), content))
    return rows


def test_the_bounded_expansion_is_xacros_own(tmp_path):
    part = f'{XACRO}<link name="included"/><xacro:property name="k" value="3"/></robot>'
    (tmp_path / "part.xacro").write_text(part)

    # Some nodes have no space between them, so that they are direct siblings.
    body = """<a/><xacro:include filename="part.xacro"/>
        <xacro:macro name="m" params="n *one **many">
          <xacro:if value="${n > 0}"><b
              n="${n * k}" cost="$$5" empty=""><xacro:insert_block name="one"/></b>
            <xacro:m n="${n - 1}"><xacro:insert_block name="one"/>
              <x><xacro:insert_block name="many"/><e/></x></xacro:m>
          </xacro:if><xacro:unless value="${n}">text<xacro:insert_block name="many"/></xacro:unless>
        </xacro:macro><!-- note --><xacro:m n="3"><c/><x><d/><d/></x></xacro:m><z/>"""
    path = tmp_path / "top.xacro"
    path.write_text(f"{XACRO}{body}</robot>")

    bounded = macros.expand(path.read_text(), path, {})
    reference = xacro.process_file(str(path)).toxml()

    assert outline(bounded) == outline(reference)


def test_archives_that_unpack_to_too_much_are_refused(tmp_path):
    large_matrix = tmp_path / "bytes.npz"
    np.savez_compressed(large_matrix, A=np.zeros((4000, 4000), np.int8), B=np.ones(4000))
    with pytest.raises(InputError, match="A: is 4000 x 4000"):
        dann_ros.anneal(large_matrix)

    many_names = tmp_path / "names.npz"
    np.savez_compressed(many_names, A=1, B=1, states=np.zeros(10**6, "U1"))
    with pytest.raises(InputError, match="1000000 names"):
        dann_ros.anneal(many_names)

    large_cell = tmp_path / "cell.mat"
    cell = np.empty(1, object)
    cell[0] = np.zeros((2000, 2000))
    scipy.io.savemat(large_cell, {"A": 1, "B": 1, "states": cell}, do_compression=True)
    with pytest.raises(InputError, match="unpacks"):
        dann_ros.anneal(large_cell)
