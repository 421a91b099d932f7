"""Authenticates the peer at the other end of an operator link, by IP allow-list and by TLS."""

import os
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address, ip_network
from typing import Any

from gridring.core import tls
from gridring.links.settings import LinkTable

_RENEW_S = 30 * 86_400
_NOT_YET_VALID, _EXPIRED = 9, 10
"""OpenSSL's certificate verification codes."""


def is_allowed(table: LinkTable, host: str) -> bool:
    """Return whether an IP address may connect. Without an allow-list, only loopback may, unless a
    CA is configured to check certificates instead."""
    if table.allow:
        return any(ip_address(host) in ip_network(it) for it in table.allow)
    return bool(table.authority) or ip_address(host).is_loopback


def context_of(table: LinkTable, *, is_server: bool) -> ssl.SSLContext | None:
    """Return the link's TLS context, if it uses TLS. May raise OSError.

    The files are read each time, so a renewed certificate needs no restart.
    """
    if not (table.certificate or table.authority):
        return None
    if not is_server:
        context = tls.client_context(table.authority, table.certificate, table.key)
        context.check_hostname = not table.names
        return context
    context = tls.server_context(table.certificate, table.key)
    if table.authority:
        context.load_verify_locations(table.authority)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def check_peer(table: LinkTable, host: str, certificate: dict[str, Any] | None) -> None:
    if not is_allowed(table, host):
        raise PermissionError(f"{host} is not in its allow list")
    if table.names and not any(name in table.names for name in _names(certificate or {})):
        raise PermissionError("its certificate has none of the link's names")


def _names(certificate: dict[str, Any]) -> Iterator[str]:
    for part in certificate.get("subject", ()):
        yield from (value for key, value in part if key == "commonName")
    yield from (value for _, value in certificate.get("subjectAltName", ()))


def why_not(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return str(error.verify_message)
    if isinstance(error, ssl.SSLError):
        return str(error.reason or "TLS failed").lower().replace("_", " ")
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "it hung up"


def expiry_warning(certificate: str, key: str | None) -> str | None:
    """Return a warning if our certificate expires soon. Raise ValueError if it is invalid now."""
    ends_utc_s = _ends_utc_s(certificate, key)
    if ends_utc_s is None or ends_utc_s - time.time() > _RENEW_S:
        return None
    day = time.strftime("%Y-%m-%d", time.gmtime(ends_utc_s))
    return f"its certificate runs out on {day}. Renew it"


def _ends_utc_s(certificate: str, key: str | None) -> float | None:
    """Return when our certificate expires, or None if that cannot be found out.

    The standard library decodes a certificate only in a handshake, so one is run in memory. Both
    roles are tried, as the certificate may be valid only for a server or only for a client.
    """
    for judge in (ssl.PROTOCOL_TLS_CLIENT, ssl.PROTOCOL_TLS_SERVER):
        up, down, ends = ssl.MemoryBIO(), ssl.MemoryBIO(), {}
        for role, pipes in (
            (ssl.PROTOCOL_TLS_CLIENT, (down, up)),
            (ssl.PROTOCOL_TLS_SERVER, (up, down)),
        ):
            context = ssl.SSLContext(role)
            context.check_hostname = False
            context.verify_mode = ssl.CERT_REQUIRED if role == judge else ssl.CERT_NONE
            context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
            context.load_cert_chain(certificate, key, password="")
            context.load_verify_locations(certificate)
            ends[role] = context.wrap_bio(*pipes, server_side=role == ssl.PROTOCOL_TLS_SERVER)
        try:
            for end in [*ends.values()] * 3:
                with suppress(ssl.SSLWantReadError):
                    end.do_handshake()
        except ssl.SSLCertVerificationError as error:
            if error.verify_code in (_NOT_YET_VALID, _EXPIRED):
                raise ValueError(error.verify_message) from None
        else:
            return ssl.cert_time_to_seconds(str((ends[judge].getpeercert() or {})["notAfter"]))
    return None
