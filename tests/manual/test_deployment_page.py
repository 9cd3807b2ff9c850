from opcua_rdr.model import parse_model
from opcua_rdr.service.preflight import check_settings
from opcua_rdr.service.settings import ServiceSettings, WebSettings, service_settings, web_settings
from tests.support.manual import DOCS, blocks


def test_the_examples_load_and_show_the_defaults(tmp_path, monkeypatch):
    (tmp_path / "secret_database").write_text("password")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    examples = blocks(DOCS / "deployment.md", "toml")
    model = parse_model("\n".join(["[sensors]\nF1 = { sigma = 1 }", *examples]))
    check_settings(model)
    assert service_settings(model) == ServiceSettings()
    assert web_settings(model) == WebSettings()
