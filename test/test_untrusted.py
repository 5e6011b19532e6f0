"""A gain is data, and no small file may expand without bound."""

import io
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


@pytest.fixture
def reads(monkeypatch):
    """The arguments of every expression that xacro evaluates."""
    evaluated, original = [], xacro.safe_eval
    monkeypatch.setattr(
        xacro, "safe_eval", lambda text, *rest: (evaluated.append(text), original(text, *rest))[1]
    )
    return evaluated


@pytest.fixture
def macro_robot(tmp_path):
    return edited(
        tmp_path,
        ('<robot name="cartpole">', XACRO),
        ('mass value="0.2"', 'mass value="${0.1 + 0.1}"'),
    )


@pytest.mark.parametrize("inline", [True, False])
@pytest.mark.parametrize(
    "command", [["check"], ["inspect"], ["anneal"], ["demo", "--gain"]], ids=" ".join
)
def test_no_command_runs_xacro_that_a_gain_holds_or_names(
    dann, cartpole_gain, macro_robot, reads, inline, command
):
    robot = macro_robot.read_text() if inline else str(macro_robot)
    replace(cartpole_gain, task=cartpole_gain.task | {"urdf": robot}).save(
        path := macro_robot.with_name("gain.yaml")
    )
    status, _, err = dann(*command, path)
    assert (status, reads) == (2, [])
    assert "is xacro, which can run code" in err[-1]


def test_nor_does_the_library_unless_the_user_names_the_file(cartpole_gain, macro_robot, reads):
    gain = replace(cartpole_gain, task=cartpole_gain.task | {"urdf": macro_robot.read_text()})
    for use in (
        lambda: dann_ros.basin(gain),
        lambda: dann_ros.anneal(gain.task.copy() | {"seed": 1}),
    ):
        with pytest.raises(InputError, match="is xacro"):
            use()
    assert reads == []
    assert dann_ros.basin(gain, urdf=macro_robot) == pytest.approx(
        cartpole_gain.result["basin"], rel=0.02
    )
    assert reads


def test_a_task_that_is_written_from_a_gain_holds_no_xacro(dann, cartpole_gain, reads, tmp_path):
    robot = CARTPOLE.read_text().replace(
        '<robot name="cartpole">', XACRO + "<gazebo>${1 + 1}</gazebo>"
    )
    replace(cartpole_gain, task=cartpole_gain.task | {"urdf": robot}).save(tmp_path / "gain.yaml")
    assert dann("inspect", tmp_path / "gain.yaml", "--write-task", tmp_path / "task.yaml")[0] == 0
    assert (dann("inspect", tmp_path / "task.yaml")[0], reads) == (0, [])


def test_a_urdf_that_was_expanded_from_xacro_is_plain_data():
    text = CARTPOLE.read_text().replace(
        '<robot name="cartpole">', XACRO + "<gazebo>$(eval 1/0)</gazebo>"
    )
    assert list(urdf.read(text, run_xacro=False).joints) == ["slider", "hinge"]


def test_a_gain_cannot_choose_a_scheduler(cartpole_gain, tmp_path):
    replace(cartpole_gain, task=cartpole_gain.task | {"scheduler": "tcp://127.0.0.1:1"}).save(
        tmp_path / "gain.yaml"
    )
    with pytest.warns(DannWarning, match="names a scheduler"):
        assert Task.load(tmp_path / "gain.yaml").scheduler is None


@pytest.mark.parametrize("alias", ["{}", "{{{}: 1}}"], ids=["a value", "a key"])
def test_a_long_string_that_is_aliased_many_times_is_refused(cartpole_gain, alias):
    long = alias.format("x" * 1000)
    with pytest.raises(InputError, match="16 MiB once its aliases are expanded"):
        Gain.loads(f"{cartpole_gain.dumps()}  note: &a {long}\n  notes: [{'*a,' * 40_000}]")


def doubling(first, step):
    return first + "".join(step.format(i=i, next=i + 1) for i in range(40))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            f'<xacro:macro name="m">{"<a/>" * 1000}</xacro:macro>{"<xacro:m/>" * 1000}',
            "elements and attributes",
        ),
        ('<xacro:macro name="m"/>' + "<xacro:m/>" * 20_001, "20000 macros"),
        (
            f'<xacro:macro name="m"><!-- {"x" * 10**5} --></xacro:macro>{"<xacro:m/>" * 1000}',
            "MiB of text",
        ),
        (
            '<xacro:macro name="m" params="**b"><xacro:insert_block name="b"/><xacro:insert_block name="b"/>'
            f"</xacro:macro>{'<xacro:m><b>' * 25}<a/>{'</b></xacro:m>' * 25}",
            "elements and attributes",
        ),
        (
            doubling(
                '<xacro:property name="p0" value="xx"/>',
                '<xacro:property name="p{next}" value="${{p{i}}}${{p{i}}}"/>',
            )
            + '<a b="${p40}"/>',
            "MiB of text",
        ),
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


def test_the_bounded_expansion_is_xacros_own(tmp_path):
    (tmp_path / "part.xacro").write_text(
        f'{XACRO}<link name="included"/><xacro:property name="k" value="3"/></robot>'
    )
    (path := tmp_path / "top.xacro").write_text(
        f"""{XACRO}<a/><xacro:include filename="part.xacro"/>
        <xacro:macro name="m" params="n *one **many">
          <xacro:if value="${{n > 0}}"><b n="${{n * k}}" cost="$$5" empty=""><xacro:insert_block name="one"/></b>
            <xacro:m n="${{n - 1}}"><xacro:insert_block name="one"/>
              <x><xacro:insert_block name="many"/><e/></x></xacro:m>
          </xacro:if><xacro:unless value="${{n}}">text<xacro:insert_block name="many"/></xacro:unless>
        </xacro:macro><!-- note --><xacro:m n="3"><c/><x><d/><d/></x></xacro:m><z/></robot>"""
    )

    def shape(text):
        return [
            (each.tag, each.attrib, len(each), (each.text or "").strip())
            for each in markup.parse(text).iter()
        ]

    assert shape(macros.expand(path.read_text(), path, {})) == shape(
        xacro.process_file(str(path)).toxml()
    )


def test_archives_that_unpack_to_too_much_are_refused(tmp_path):
    np.savez_compressed(tmp_path / "bytes.npz", A=np.zeros((4000, 4000), np.int8), B=np.ones(4000))
    np.savez_compressed(tmp_path / "names.npz", A=1, B=1, states=np.zeros(10**6, "U1"))
    cell = np.empty(1, object)
    cell[0] = np.zeros((2000, 2000))
    scipy.io.savemat(buffer := io.BytesIO(), {"A": 1, "B": 1, "states": cell}, do_compression=True)
    (tmp_path / "cell.mat").write_bytes(buffer.getvalue())
    for name, message in (
        ("bytes.npz", "A: is 4000 x 4000"),
        ("names.npz", "1000000 names"),
        ("cell.mat", "unpacks"),
    ):
        with pytest.raises(InputError, match=message):
            dann_ros.anneal(tmp_path / name)
