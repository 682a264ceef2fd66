"""Wine 8 drops an empty message on a pipe, and joblib wakes its workers' manager with one."""

from multiprocessing import connection

_send_bytes = connection.PipeConnection._send_bytes


def _send_some_bytes(pipe, message):
    _send_bytes(pipe, message if len(message) else b"wake")


connection.PipeConnection._send_bytes = _send_some_bytes
