"""Addresses of the form host:port."""

from ipaddress import ip_address


def split(address: str) -> tuple[str, int]:
    """Return the host and port, with "localhost" as 127.0.0.1, since ZeroMQ cannot bind a name."""
    host, _, port = address.rpartition(":")
    return "127.0.0.1" if host.lower() == "localhost" else host, int(port)


def is_loopback(address: str) -> bool:
    try:
        return ip_address(split(address)[0]).is_loopback
    except ValueError:
        return False


def plus(address: str, ports: int) -> str:
    host, port = split(address)
    return f"{host}:{port + ports}"
