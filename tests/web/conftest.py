import pytest
import pytest_asyncio

from opcua_rdr import load_model
from tests.support.browser import chromium_tab


@pytest_asyncio.fixture(scope="session", loop_scope="session")
async def tab():
    async with chromium_tab() as launched:
        yield launched


@pytest.fixture
def model_of(tmp_path):
    def load(text):
        path = tmp_path / "model.toml"
        path.write_text(text, encoding="utf-8")
        return load_model(path)

    return load
