import pytest
from serial.tools import list_ports


@pytest.fixture(autouse=True)
def usb_ports(monkeypatch):
    """The driver sees only the ports that a test puts here, never this computer's own."""
    ports = []
    monkeypatch.setattr(list_ports, "comports", lambda: list(ports))
    return ports
