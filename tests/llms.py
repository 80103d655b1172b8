"""A real small language model on llama.cpp, and a stand-in for faults and recorded answers."""

import http.server
import json
import math
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

from helpers import free_port, running, serving, wait_for_url

SMOL = "HuggingFaceTB/SmolLM2-135M-Instruct"
KEY = "sk-a-secret-of-the-tests"


def write_gguf(path):
    """The model's makers publish it only as safetensors, which llama.cpp does not read."""
    import gguf
    from huggingface_hub import snapshot_download
    from safetensors.torch import load_file

    folder = Path(snapshot_download(SMOL, allow_patterns=["*.json", "model.safetensors"]))
    config = json.loads((folder / "config.json").read_text())
    writer = gguf.GGUFWriter(path, "llama")
    writer.add_context_length(config["max_position_embeddings"])
    writer.add_embedding_length(config["hidden_size"])
    writer.add_block_count(config["num_hidden_layers"])
    writer.add_feed_forward_length(config["intermediate_size"])
    writer.add_head_count(config["num_attention_heads"])
    writer.add_head_count_kv(config["num_key_value_heads"])
    writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
    writer.add_rope_freq_base(config["rope_theta"])

    tokenizer = json.loads((folder / "tokenizer.json").read_text())
    tokens = sorted(tokenizer["model"]["vocab"], key=tokenizer["model"]["vocab"].get)
    control = {added["content"] for added in tokenizer["added_tokens"]}
    types = {True: gguf.TokenType.CONTROL, False: gguf.TokenType.NORMAL}
    writer.add_tokenizer_model("gpt2")
    writer.add_tokenizer_pre("smollm")
    writer.add_token_list(tokens)
    writer.add_token_types([types[token in control] for token in tokens])
    gguf.SpecialVocab(folder, load_merges=True).add_to_gguf(writer)

    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config["num_hidden_layers"])
    head_size = config["hidden_size"] // config["num_attention_heads"]
    for name, tensor in load_file(folder / "model.safetensors").items():
        if "q_proj" in name or "k_proj" in name:  # llama.cpp rotates neighbours, and not halves
            tensor = tensor.unflatten(0, (-1, 2, head_size // 2)).transpose(1, 2).flatten(0, 2)
        values = (tensor.half() if tensor.ndim == 2 else tensor.float()).numpy()
        writer.add_tensor(names.get_name(name, [".weight"]), values)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


@contextmanager
def llama_cpp(folder):
    """The address of a server whose model is `smol`, with room for 512 tokens and with `KEY`."""
    write_gguf(folder / "smol.gguf")
    port = free_port()
    flags = f"--alias smol --host 127.0.0.1 --port {port} --threads 1 --parallel 2 --ctx-size 1024"
    with running(
        [shutil.which("llama-server"), "--model", folder / "smol.gguf", *flags.split()],
        env=os.environ | {"LLAMA_API_KEY": KEY},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ):
        wait_for_url(f"http://127.0.0.1:{port}/health")
        yield f"http://127.0.0.1:{port}/v1"


def completion(content, finish_reason="stop", refusal=None, n_tokens=1):
    choice = {"message": {"content": content, "refusal": refusal}, "finish_reason": finish_reason}
    usage = {"prompt_tokens": 10, "completion_tokens": n_tokens, "total_tokens": 10 + n_tokens}
    return 200, {"choices": [choice], "usage": usage}


def forecast(probabilities):
    """A completion of one token, the first of these."""
    top = [{"token": token, "logprob": math.log(p)} for token, p in probabilities.items()]
    status, body = completion(top[0]["token"])
    body["choices"][0]["logprobs"] = {"content": [top[0] | {"top_logprobs": top}]}
    return status, body


def fault(status, message="it broke", headers=None, **more):
    return status, {"error": {"message": message, **more}}, headers or {}


@contextmanager
def stand_in(answer):
    """`answer` gets a request, with its item's `text`, and gives a text, a `completion`
    or a `fault`. Yields the address, and the list of the requests.
    """
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            request["item"] = json.loads(request["messages"][1]["content"].split("\n")[0])
            request["text"] = request["item"].get("text")
            request["key"] = self.headers["Authorization"].removeprefix("Bearer ")
            requests.append(request)
            reply = answer(request)
            status, body, *headers = completion(reply) if isinstance(reply, str) else reply
            self.send_response(status)
            for name, value in {"Content-Type": "application/json", **dict(*headers)}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with serving(Handler) as url:
        yield f"{url}/v1", requests
