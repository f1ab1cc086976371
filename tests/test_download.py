"""The loader against a server on loopback, which hands out a made-up file of the right shape."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

from cplit import datasets

CONTENT = "".join(f"Town{i},{('NY', 'TX')[i % 2]}{',1' * 145}\r\n" for i in range(2215)).encode()


@pytest.fixture
def server(tmp_path, monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            self.send_response(200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(self.server.reply)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.reply, server.requests = CONTENT, 0
        monkeypatch.setattr(datasets, "_URL", f"http://127.0.0.1:{server.server_port}/crime.txt")
        monkeypatch.setattr(datasets, "_SHA256", hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("CPLIT_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_it_downloads_once(server):
    for _ in range(2):
        assert datasets.load_communities_and_crime().region.iloc[[0, -1]].tolist() == ["South", "Northeast"]
    assert server.requests == 1


@pytest.mark.parametrize("reply", [CONTENT[:5000], CONTENT.replace(b"TX", b"CA")], ids=["cut off", "corrupt"])
def test_a_bad_reply_leaves_nothing_behind(server, reply, tmp_path):
    server.reply = reply
    with pytest.raises(OSError, match="Could not download"):
        datasets.load_communities_and_crime()
    assert not list((tmp_path / "cache").iterdir())
    server.reply = CONTENT
    assert len(datasets.load_communities_and_crime().target) == 2215


def test_offline_it_says_what_to_put_where(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match=rf"{datasets.CRIME_FILE}.*cache.*CPLIT_DATA"):
        datasets.load_communities_and_crime()


def test_a_path_or_the_environment_comes_first(server, tmp_path, monkeypatch):
    (file := tmp_path / datasets.CRIME_FILE).write_bytes(CONTENT)
    datasets.load_communities_and_crime(file)
    monkeypatch.setenv("CPLIT_DATA", str(tmp_path))
    datasets.load_communities_and_crime()
    with pytest.raises(FileNotFoundError, match="no file"):
        datasets.load_communities_and_crime(tmp_path / "other.txt")
    file.write_bytes(CONTENT[:5000])
    with pytest.raises(ValueError, match="not the whole"):
        datasets.load_communities_and_crime(tmp_path)
    assert server.requests == 0
