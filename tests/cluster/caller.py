"""An app: sends labelled queries at set rates and prints a line for each answer, until its input closes.

Usage: python -m tests.cluster.caller HOST:PORT RATES_JSON plain|triton|grpc HEADERS_JSON QUERY_BYTES
"""

import json
import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import urllib3

from tierwise import samples

LONGEST_SECONDS = 900
QUERIES = samples.queries()
POOL = urllib3.PoolManager(maxsize=32, retries=False, timeout=60)
threads = threading.local()


def plain(address, task, index, headers, size):
    # Some callers keep their connection and some do not. A Service can fail either kind without the other.
    headers = headers | ({"Connection": "close"} if index % 2 else {})
    url = f"http://{address}/v2/models/{task}/infer"
    response = POOL.request("POST", url, body=QUERIES.request(index).ljust(size), headers=headers)
    return response.status, response.headers.get, None


def triton(address, task, index, headers):
    from tritonclient import http

    class Client(http.InferenceServerClient):
        def _post(self, *arguments, **options):
            self.response = super()._post(*arguments, **options)  # its own result hides the headers
            return self.response

    if not hasattr(threads, "client"):
        threads.client = Client(address)
    image = http.InferInput(samples.INPUT, [1, 64], "FP32").set_data_from_numpy(QUERIES.images[index : index + 1])
    scores = threads.client.infer(task, [image], headers=headers).as_numpy(task)
    return 200, threads.client.response.get, bool(scores.argmax() == QUERIES.labels[task][index])


def grpc(address, task, index, headers):
    from tritonclient import grpc

    if not hasattr(threads, "client"):
        threads.client = grpc.InferenceServerClient(address)
    image = grpc.InferInput(samples.INPUT, [1, 64], "FP32").set_data_from_numpy(QUERIES.images[index : index + 1])
    scores = threads.client.infer(task, [image], headers=headers).as_numpy(task)
    return 200, {}.get, bool(scores.argmax() == QUERIES.labels[task][index])


def main(address, rates, send, headers):
    closed, lock, rng = threading.Event(), threading.Lock(), random.Random()
    threading.Thread(target=lambda: (sys.stdin.read(), closed.set()), daemon=True).start()

    def ask(task, index):
        answer = {"time": time.time(), "task": task, "device": None, "model": None, "escalated": None}
        try:
            status, header, correct = send(address, task, index, headers)
            answer |= {"status": status, "correct": correct, "retryAfter": header("retry-after")}
            answer |= {"device": header("x-tierwise-device"), "model": header("x-tierwise-model")}
            answer["escalated"] = header("x-tierwise-escalated")
        except Exception as error:
            answer["status"] = f"{type(error).__name__}: {error}"
        answer["seconds"] = time.time() - answer["time"]
        with lock:
            print(json.dumps(answer), flush=True)

    # Evenly spaced, so that what Prometheus measures is the rate asked for.
    due = dict.fromkeys(rates, began := time.monotonic())
    with ThreadPoolExecutor(8 if send in (triton, grpc) else 200) as pool:
        while time.monotonic() - began < LONGEST_SECONDS:
            task = min(due, key=due.get)
            if closed.wait(max(0, due[task] - time.monotonic())):
                break
            due[task] += 1 / rates[task]
            pool.submit(ask, task, rng.randrange(len(QUERIES)))


if __name__ == "__main__":
    clients = {"plain": partial(plain, size=int(sys.argv[5])), "triton": triton, "grpc": grpc}
    main(sys.argv[1], json.loads(sys.argv[2]), clients[sys.argv[3]], json.loads(sys.argv[4]))
