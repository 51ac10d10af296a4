"""Starts memcached, sends it a fixed load over loopback, and stops it. The arguments go before its command."""
import concurrent.futures
import os
import socket
import subprocess
import sys
import time

CLIENTS, BATCHES, BATCH = 4, 300, 100


def connect(port: int) -> socket.socket:
    for _ in range(500):
        try:
            return socket.create_connection(("127.0.0.1", port))
        except ConnectionRefusedError:
            time.sleep(0.01)
    raise SystemExit("memcached did not start")


def load(port: int, client: int) -> None:
    with connect(port) as connection:
        for batch in range(BATCHES):
            keys = [b"k%d-%d-%d" % (client, batch, i) for i in range(BATCH)]
            connection.sendall(b"".join(b"set %s 0 0 5 noreply\r\nvalue\r\n" % key for key in keys) + b"get " + b" ".join(keys) + b"\r\n")
            answer = b""
            while not answer.endswith(b"END\r\n"):
                answer += connection.recv(1 << 16) or sys.exit("memcached hung up")
            assert answer.count(b"VALUE") == BATCH


def main() -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    user = ["-u", "root"] if os.geteuid() == 0 else []
    with subprocess.Popen([*sys.argv[1:], "memcached", "-l", "127.0.0.1", "-p", str(port), "-t", "4", *user], stdout=subprocess.DEVNULL) as server:
        try:
            connect(port).close()
            start = time.perf_counter()
            with concurrent.futures.ThreadPoolExecutor(CLIENTS) as clients:
                list(clients.map(load, [port] * CLIENTS, range(CLIENTS)))
            print(2 * CLIENTS * BATCHES * BATCH / (time.perf_counter() - start))
        finally:
            server.kill()


if __name__ == "__main__":
    main()
