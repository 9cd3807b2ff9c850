import pytest

from opcua_rdr.errors import InputError
from opcua_rdr.model import load_model
from tests.support.equations import refusal

TEXT = '[sensors]\n"Débit" = { sigma = 0.5, unit = "m³/h" }\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_a_file_is_read_as_editors_save_it(tmp_path, encoding, line_end):
    path = tmp_path / "plant.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    [sensor] = load_model(path).sensors
    assert (sensor.name, sensor.sigma, sensor.unit) == ("Débit", 0.5, "m³/h")


def test_a_code_page_is_not_guessed(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match=r"plant\.toml: line 2: .* encoding UTF-8"):
        load_model(path)


@pytest.mark.parametrize("name", ["absent.toml", "."])
def test_what_is_not_a_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        load_model(tmp_path / name)


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("F1 = { sigma = 0,5 }", "decimals with a point"),
        ("F1 = { sigma = .5 }", "digit on each side"),
        ("F1 = { sigma = 2% }", "quotes around a value"),
        ("F1 = { sigma = 1, unit = “t/h” }", "typographic quotes"),
        ("F1 = { sigma = 1, unit = kg }", "quotes around text"),
        ("F1 = { sigma = 1, totalizer = True }", "lower case"),
        ("F1 =\u00a0{ sigma = 1 }", "Retype the spaces"),
        ("F1 = { sigma = −1 }", "plain minus"),
        ("F1 = { sigma = 1,\n floor = 1 }", "must end on the line"),
        ("feed flow = { sigma = 1 }", "quotes around the name"),
        ("Débit = { sigma = 1 }", "quotes around the name"),
        ('F1 = { node = "C:\\data" }', "single quotes"),
        ("F0 = { sigma = 1 }", "given twice"),
        ("```", "Markdown fence"),
    ],
)
def test_a_slip_of_the_pen_gets_its_line_and_remedy(line, remedy):
    message = refusal(f"[sensors]\nF0 = {{ sigma = 1 }}\n{line}\n")
    assert "line 3: " in message
    assert remedy in message


def test_endless_nesting_is_refused():
    assert "nested too deeply" in refusal("a = " + "[" * 5000)
