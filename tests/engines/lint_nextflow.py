"""Fail on any error or warning from Nextflow's language server, which has the strict parser.

Usage: lint_nextflow.py SERVER.jar FOLDER
"""

import json
import subprocess
import sys
from pathlib import Path

jar, folder = sys.argv[1], Path(sys.argv[2]).resolve()
command = ["java", "-XX:TieredStopAtLevel=1", "-jar", jar]
server = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
diagnostics = {}


def send(**message):
    body = json.dumps({"jsonrpc": "2.0", **message}).encode()
    server.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
    server.stdin.flush()


def receive():
    length = int(server.stdout.readline().split(b":")[1])
    while server.stdout.readline().strip():
        pass
    message = json.loads(server.stdout.read(length))
    if message.get("method") == "textDocument/publishDiagnostics":
        diagnostics[message["params"]["uri"]] = message["params"]["diagnostics"]
    elif "method" in message and "id" in message:
        send(id=message["id"], result=None)


workspace = [{"uri": folder.as_uri(), "name": "pipeline"}]
send(id=1, method="initialize", params={"capabilities": {}, "workspaceFolders": workspace})
receive()
send(method="initialized", params={})
settings = {"nextflow": {"errorReportingMode": "paranoid", "files": {"exclude": ["work"]}}}
send(method="workspace/didChangeConfiguration", params={"settings": settings})
files = sorted([*folder.rglob("*.nf"), *folder.rglob("*.config")])
for path in files:
    document = {"uri": path.as_uri(), "languageId": "", "version": 1, "text": path.read_text()}
    send(method="textDocument/didOpen", params={"textDocument": document})
while not {path.as_uri() for path in files} <= set(diagnostics):
    receive()
server.kill()

faults = [
    f"{uri}:{fault['range']['start']['line'] + 1}: {fault['message']}"
    for uri, found in sorted(diagnostics.items())
    for fault in found
]
print(*faults, f"{len(files)} files, {len(faults)} faults", sep="\n")
sys.exit(bool(faults))
