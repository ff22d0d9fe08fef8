"""The link's baseline: a bare gRPC echo through three processes."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection
from queue import SimpleQueue

import grpc


def echo_stream(address: str) -> Callable[[bytes], bytes]:
    channel = grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
    requests: SimpleQueue[bytes] = SimpleQueue()
    responses = channel.stream_stream("/echo/Echo")(iter(requests.get, None))

    def exchange(message: bytes, _keep: grpc.Channel = channel) -> bytes:
        requests.put(message)
        return next(responses)

    return exchange


def serve_echo(onward: str | None, parent: Connection) -> None:
    def echo(requests: Iterator[bytes], _: object) -> Iterator[bytes]:
        yield from map(echo_stream(onward) if onward else bytes, requests)

    server = grpc.server(ThreadPoolExecutor(2))
    handlers = {"Echo": grpc.stream_stream_rpc_method_handler(echo)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("echo", handlers)])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    parent.send(f"127.0.0.1:{port}")
    server.wait_for_termination()


@contextmanager
def two_hops() -> Iterator[Callable[[bytes], bytes]]:
    context, address, processes = multiprocessing.get_context("spawn"), None, []
    try:
        for _ in range(2):
            ours, theirs = context.Pipe()
            process = context.Process(target=serve_echo, args=(address, theirs), daemon=True)
            process.start()
            processes.append(process)
            address = ours.recv()
        exchange = echo_stream(address)
        exchange(b"warm")
        yield exchange
    finally:
        for process in reversed(processes):
            process.kill()


def echo_ms(messages: int = 2000) -> float:
    """Return the mean round trip, back to back."""
    with two_hops() as exchange:
        began = time.perf_counter()
        for _ in range(messages):
            exchange(bytes(16))
        return 1000 * (time.perf_counter() - began) / messages


def paced_lateness_ms(blocks: int, block_ms: float) -> list[float]:
    """Send a message at each block's start, and return how long after that each came back."""
    lateness_ms = []
    with two_hops() as exchange:
        began = time.perf_counter()
        for block in range(blocks):
            due = began + block * block_ms / 1000
            time.sleep(max(0, due - time.perf_counter()))
            exchange(bytes(16))
            lateness_ms.append(1000 * (time.perf_counter() - due))
    return lateness_ms
