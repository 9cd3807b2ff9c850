import pytest
from structlog.testing import capture_logs


@pytest.fixture(autouse=True)
def logged(monkeypatch):
    """The log's entries. Commands run in this process, and must not take its logging over."""
    monkeypatch.setattr("opcua_rdr.service.logs.configure_logging", lambda *_: None)
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    with capture_logs() as entries:
        yield entries


@pytest.fixture
def short_pieces(monkeypatch):
    """With a window of 20: lead-ins of 50 samples, and pieces of 100."""
    monkeypatch.setattr("opcua_rdr.service.backfill.pieces._EVIDENCE", 30)
    monkeypatch.setattr("opcua_rdr.service.backfill.pieces._LEAD_INS_PER_PIECE", 2)
