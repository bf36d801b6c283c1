"""A loopback server that answers like S3, a web server or a proxy, by the rules in its folder.

rules.json may hold:
    need      a regular expression for each header, and for "target", the request's URL
    forbid    an expression for the paths that are refused
    expired   an expression for the Authorization that has run out
    hide      true to refuse listings and absent files alike
    redirect  where /moved/NAME leads
    page      true to answer with a login form
It prints three ports: for HTTP, for HTTPS, and for HTTPS that wants a client's certificate.
"""

import json
import re
import ssl
import sys
import threading
from http.server import ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

from server import Handler

ROOT = Path(sys.argv[1])


class Gatekeeper(Handler):
    def answer(self, status, body, kind="application/xml", location=""):
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Location", location)
        self.end_headers()
        self.wfile.write(body.encode() * (self.command == "GET"))

    def refuse(self, status, code):
        # As some gateways do, it quotes what it was sent.
        said = f"{code} for {self.headers.get('X-Amz-Security-Token')}"
        self.answer(status, f"<Error><Code>{code}</Code><Message>{said}</Message></Error>")

    def list(self, bucket, prefix):
        folder = ROOT / bucket / prefix
        entries = "".join(
            f"<Contents><Key>{prefix}{each.name}</Key><Size>{each.stat().st_size}</Size></Contents>"
            if each.is_file()
            else f"<CommonPrefixes><Prefix>{prefix}{each.name}/</Prefix></CommonPrefixes>"
            for each in (folder.iterdir() if folder.is_dir() else ())
        )
        self.answer(200, f"<ListBucketResult>{entries}</ListBucketResult>")

    def do_GET(self):
        rules, url = json.loads((ROOT / "rules.json").read_text()), urlsplit(self.path)
        path, query = unquote(url.path)[1:], parse_qs(url.query)
        given = {name.lower(): value for name, value in self.headers.items()}
        given["target"] = self.path
        if self.headers["Host"].startswith("localhost"):
            # The far end of a redirect, which must not learn the token.
            return self.refuse(400, "Told") if "authorization" in given else super().do_GET()
        if "expired" in rules and re.search(rules["expired"], given.get("authorization", "")):
            return self.refuse(400, "ExpiredToken")
        if not all(re.search(e, given.get(name, "")) for name, e in rules.get("need", {}).items()):
            return self.refuse(403, "AccessDenied")
        if rules.get("page"):
            return self.answer(200, "<html>Log in</html>", "text/html")
        if path.startswith("moved/"):
            return self.answer(303, "", location=rules["redirect"] + path.removeprefix("moved"))
        hidden = rules.get("hide") and not (ROOT / path).is_file()
        if hidden or re.search(rules.get("forbid", "(?!)"), path):
            return self.refuse(403, "AccessDenied")
        if "list-type" in query:
            return self.list(path, query.get("prefix", [""])[0])
        return super().do_GET() if (ROOT / path).is_file() else self.refuse(404, "NoSuchKey")


if __name__ == "__main__":
    servers = [ThreadingHTTPServer(("127.0.0.1", 0), Gatekeeper) for _ in range(3)]
    for server, mode in zip(servers[1:], (ssl.CERT_NONE, ssl.CERT_REQUIRED), strict=True):
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=ROOT / "ca.pem")
        context.load_cert_chain(ROOT / "server.pem")
        context.verify_mode = mode
        server.socket = context.wrap_socket(server.socket, server_side=True)
    for server in servers:
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever).start()
    print(*(server.server_port for server in servers), flush=True)
