"""Robot files in other encodings than UTF-8, declared rightly or wrongly."""

import pytest
from support import CARTPOLE, XACRO
from test_urdf import held

from dann_ros import DannWarning, InputError
from dann_ros.robot import urdf


def cartpole_declaring(encoding, after_declaration=""):
    return CARTPOLE.read_text().replace("?>", f' encoding="{encoding}"?>{after_declaration}', 1)


@pytest.mark.parametrize(
    ("declared", "saved", "name"),
    [
        ("Shift_JIS", "shift_jis", "振り子"),
        ("GBK", "gbk", "摆杆"),
        ("windows-1251", "cp1251", "шарнир"),
        ("Shift_JIS", "cp932", "振り子①"),
        ("gb2312", "gbk", "摆杆堃"),
        ("ISO-8859-1", "cp1252", "pole’s"),
        ("Shift_JIS", "utf-8", "振り子"),
        ("ISO-8859-1", "utf-8", "gelenkä"),
        ("UTF-8", "cp1252", "gelenkä"),
        ("UTF-8", "utf-16", "摆杆"),
        ("no-such-encoding", "cp1252", "gelenkä"),
    ],
)
@pytest.mark.parametrize("file", ["robot.urdf", "robot.xml", "included"])
def test_the_declared_encoding_is_followed_and_a_wrong_one_does_no_harm(
    tmp_path, declared, saved, name, file
):
    text = cartpole_declaring(declared, f"<!-- {name} -->").replace("hinge", name)
    if file != "included":  # xacro itself refuses a prefix that is not declared.
        text = text.replace("</robot>", "<drake:x/></robot>")

    path = tmp_path / file
    path.write_bytes(text.encode(saved))
    if file == "included":
        path = tmp_path / "top.xacro"
        path.write_text(f'{XACRO}<xacro:include filename="included"/></robot>')

    assert held(path).tree.joints == ["slider", name]


def test_a_blank_line_before_the_declaration_is_harmless(tmp_path):
    text = cartpole_declaring("windows-1251").replace("hinge", "шарнир")
    path = tmp_path / "robot.urdf"
    path.write_bytes(b"\r\n" + text.encode("cp1251"))

    assert held(path).tree.joints[1] == "шарнир"


def test_an_encoding_that_does_not_fit_gets_a_warning(tmp_path):
    text = cartpole_declaring("US-ASCII").replace("hinge", "шарнир")
    path = tmp_path / "robot.urdf"
    path.write_bytes(text.encode("cp1251"))

    with pytest.warns(DannWarning, match="not in the encoding that it declares"):
        held(path)


def test_a_truncated_file_in_another_encoding_is_called_malformed(tmp_path):
    text = cartpole_declaring("Shift_JIS", "<!-- 台車、振り子 -->")
    path = tmp_path / "robot.urdf"
    path.write_bytes(text[:-700].encode("shift_jis"))

    with pytest.raises(InputError, match=r"robot\.urdf: line \d+: malformed XML"):
        urdf.read(path)
