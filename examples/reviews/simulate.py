"""Run a command beside a server of simulated language models, which repeat answers.csv.

python examples/reviews/simulate.py crowdgain ask ...
"""

import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
TABLE = pd.read_csv(HERE / "answers.csv").merge(pd.read_csv(HERE / "items.csv"))
ANSWERS = TABLE.groupby(["model", "text"])["answer"].first().to_dict()


class Models(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        item = json.loads(request["messages"][-1]["content"].partition("\n")[0])
        answer = ANSWERS.get((request["model"], item.get("text")), "I cannot say.")
        n_in, n_out = (len(str(text)) // 4 for text in (request["messages"], answer))
        usage = {"prompt_tokens": n_in, "completion_tokens": n_out, "total_tokens": n_in + n_out}
        choice = {"message": {"content": answer}, "finish_reason": "stop"}
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps({"choices": [choice], "usage": usage}).encode())

    def log_message(self, *_: object) -> None:
        pass


def main() -> int:
    with ThreadingHTTPServer(("127.0.0.1", 0), Models) as server:
        server.socket.listen(64)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        own = {"OPENAI_BASE_URL": f"http://127.0.0.1:{server.server_port}/v1", "OPENAI_API_KEY": ""}
        return subprocess.call(sys.argv[1:], env=os.environ | own)


if __name__ == "__main__":
    sys.exit(main())
