"""A board as a gRPC service."""

from collections.abc import Callable

from irs_link.rpc.server import Service
from irs_link.v1 import board_pb2
from irs_node.core import Board, BoardCore


def board_service(board_for_session: Callable[[], Board]) -> Service:
    """Serve boards. One that takes a single session may be the same object every time."""
    board = board_for_session()
    description = board.describe()
    return Service(
        name="irsemu.v1.BoardService",
        request_type=board_pb2.BoardRequest,
        describe=lambda: description,
        open_session=lambda _: BoardCore(board_for_session()),
        max_sessions=description.max_sessions,
        queries={"ReadBack": board.read_back} if description.reads_back else {},
    )
