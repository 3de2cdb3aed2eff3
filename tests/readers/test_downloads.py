"""A download is tried again, and a failure is named by its cause. The server is the test's own."""

import hashlib
import http.server
import threading

import pytest

import mmodels_pymc as mm
from mmodels_pymc.readers import downloads

CONTENT = b"counts" * 1000
SOURCE = downloads.Download(
    "owner/name", "commit", "data.RData", hashlib.sha256(CONTENT).hexdigest()
)


@pytest.fixture
def answers(tmp_path, monkeypatch):
    """What the server does with each request in turn."""
    waiting = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            answer = waiting.pop(0)
            self.send_response(503 if answer == "busy" else 200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write({"cut": CONTENT[:99], "wrong": CONTENT[::-1]}.get(answer, CONTENT))

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.delenv("MMODELS_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(downloads, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(downloads.pooch, "os_cache", lambda _: tmp_path / "home" / "cache")
        monkeypatch.setattr("time.sleep", lambda _: None)
        yield waiting
        server.shutdown()


def test_a_download_is_tried_again_and_then_kept(answers):
    answers += ["busy", "cut", "whole"]
    for _ in range(2):
        assert SOURCE.fetch().read_bytes() == CONTENT
    assert not answers


@pytest.mark.parametrize(("answer", "cause"), [("busy", "download failed"), ("wrong", "checksum")])
def test_the_third_failure_is_the_last(answer, cause, answers):
    answers += [answer] * 4
    with pytest.raises(mm.InputError, match=cause):
        SOURCE.fetch()
    assert len(answers) == 1


def test_a_cache_that_cannot_be_written_is_named_and_the_advice_works(
    answers, tmp_path, monkeypatch
):
    answers.append("whole")
    (tmp_path / "home").touch()
    with pytest.raises(mm.InputError, match=r"the cache .* cannot be written to.*MMODELS_DATA"):
        SOURCE.fetch()
    (tmp_path / "data.RData").write_bytes(CONTENT)
    monkeypatch.setenv("MMODELS_DATA", str(tmp_path))
    assert SOURCE.fetch() == tmp_path / "data.RData"
