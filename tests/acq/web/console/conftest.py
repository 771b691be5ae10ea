import pytest
from support.campaigns import write_campaign

from nullpoint.acq.web.console.routes import application
from nullpoint.acq.web.console.service import Service


class Client:
    """The page's own requests."""

    token = "the-token"

    def __init__(self, folder):
        self.service = Service(folder)
        self.app = application(self.service, self.token)
        self.raw = self.app.test_client()

    def get(self, path, **query):
        return self.raw.get(path, query_string=query | {"token": self.token})

    def post(self, path, **body):
        return self.raw.post(path, query_string={"token": self.token}, json=body)

    def ask(self, path, **body):
        reply = self.post(path, **body)
        assert reply.status_code == 200, reply.text
        return reply.json["answer"]


@pytest.fixture
def folder(tmp_path):
    return write_campaign(tmp_path / "bench").parent


@pytest.fixture
def open_console():
    opened = []
    yield lambda folder: opened.append(Client(folder)) or opened[-1]
    for each in opened:
        each.service.queue.close()
