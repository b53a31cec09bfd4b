"""Against a server on the loopback interface."""

import http.server
import threading

import pytest

from noah_jax.io.download import DATASETS

FILES = {"hyperedge.txt": b"0,1\n" * 788, "attribute.txt": b"1,0,0,0,0\n" * 92}


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        body, fault = FILES[self.path.rsplit("/", 1)[1]], self.server.fault
        body = body[:400] if fault == "short" else body
        self.send_response(404 if fault == "absent" else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:100] if fault == "cut" and "attribute" in self.path else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("NOAH_CACHE", str(tmp_path))
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.fault, server.flag = (
            [],
            None,
            f"--base_url=http://127.0.0.1:{server.server_port}",
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_fetches_the_pinned_commit_once(noah, server, tmp_path):
    folder = tmp_path / "datasets/contact_workspace"
    for _ in range(2):
        assert noah("download", "contact_workspace", server.flag) == (0, f"{folder}\n", "")
    assert server.paths == [
        f"/{DATASETS['contact_workspace'].commit}/dataset/contact_workspace/{name}" for name in FILES
    ]
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == FILES
    (tmp_path / "plain").touch()
    assert {path.stat().st_mode for path in folder.iterdir()} == {(tmp_path / "plain").stat().st_mode}


@pytest.mark.parametrize(
    ("fault", "words"),
    [("cut", "broke off"), ("short", "not (92, 788, 5)"), ("absent", "404"), ("offline", "online")],
)
def test_a_failed_transfer_leaves_nothing(noah, server, tmp_path, fault, words):
    server.fault = fault
    if fault == "offline":
        server.shutdown()
        server.server_close()
    status, _, errors = noah("download", "contact_workspace", server.flag)
    assert status == 2 and words in errors and errors.count("\n") == 1
    assert list((tmp_path / "datasets").iterdir()) == []


def test_commits_are_those_of_the_source_list(shared):
    sources = (shared / "data/SOURCES.md").read_text()
    assert len(DATASETS) == 9
    for name, (commit, counts) in DATASETS.items():
        assert commit in sources
        assert " | ".join([f"`{name}`", *(f"{count:,}" for count in counts)]) in sources
