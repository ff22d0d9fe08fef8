"""The cost of a block in three processes, against a bare gRPC echo over both hops."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from queue import SimpleQueue

import grpc
from common import block_ms, medians

BLOCKS = 2000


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


def echo_ms() -> float:
    context, address, processes = multiprocessing.get_context("spawn"), None, []
    for _ in range(2):
        ours, theirs = context.Pipe()
        processes.append(context.Process(target=serve_echo, args=(address, theirs), daemon=True))
        processes[-1].start()
        address = ours.recv()
    exchange = echo_stream(address)
    exchange(b"warm")
    began = time.perf_counter()
    for _ in range(BLOCKS):
        exchange(bytes(16))
    elapsed_s = time.perf_counter() - began
    for process in reversed(processes):
        process.kill()
    return 1000 * elapsed_s / BLOCKS


def one_lane(scheme: str, size: int) -> Callable[[], float]:
    return lambda: block_ms(scheme=scheme, size=size, lanes=1, episodes=BLOCKS // 30)


def main() -> None:
    ms = medians(
        {
            "echo": echo_ms,
            "RA, M = 8": one_lane("ra", 8),
            "MDPIC, M = 8": one_lane("mdpic", 8),
            "RA, M = 8, one long episode": lambda: block_ms(size=8, episodes=1, blocks=BLOCKS),
            "track, M = 3": one_lane("track", 3),
            "RA, M = 4": one_lane("ra", 4),
            "lanes": lambda: block_ms(scheme="ra", size=4, episodes=2000),
        }
    )
    lanes_ms = ms.pop("lanes")
    for name, value in ms.items():
        print(f"one lane, {name}: {value:.3f} ms a block, {value / ms['echo']:.2f}× the echo")
    speed_up = ms["RA, M = 4"] / lanes_ms
    print(f"2,000 episodes, RA, M = 4: {1000 / lanes_ms:.0f} blocks/s, {speed_up:.1f}× one lane")


if __name__ == "__main__":
    main()
