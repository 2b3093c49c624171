"""As much of W&B's server as its client needs, on loopback. It can be made to fail."""

import gzip
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.server.failing:
            self.send_error(503)
            return
        asked = json.loads(gzip.decompress(body) if body[:2] == b"\x1f\x8b" else body)
        variables, data = asked.get("variables") or {}, {}
        entity = {"id": "1", "name": "someone"}
        data["viewer"] = entity | {"entity": "someone", "username": "someone", "flags": "{}"}
        data["viewer"]["teams"], data["serverInfo"] = {"edges": []}, {"features": []}
        if "upsertBucket" in asked.get("query", ""):
            self.server.runs.append(variables)
            bucket = {"id": "1", "name": variables.get("name") or "a", "displayName": "a"}
            bucket["project"] = {"id": "1", "name": "cacc", "entity": entity}
            data["upsertBucket"] = {"bucket": bucket, "inserted": True}
        reply = json.dumps({"data": data}).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *_):
        pass


@contextmanager
def wandb_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.failing, server.runs = False, []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
