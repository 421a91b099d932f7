"""The TLS settings for all connections, as Python's defaults vary by version and build."""

import ssl

_SUITES = "ECDHE+AESGCM:HIGH:!aNULL:!eNULL:!PSK:!SRP:!MD5:@SECLEVEL=2"
"""The TLS 1.2 cipher suites, best first. OCPP needs two RSA suites that Python leaves out."""


def server_context(certificate: str | None, key: str | None) -> ssl.SSLContext:
    """Return a TLS context for a server. May raise OSError."""
    return _context(ssl.PROTOCOL_TLS_SERVER, certificate, key)


def client_context(
    authority: str | None = None, certificate: str | None = None, key: str | None = None
) -> ssl.SSLContext:
    """Return a client context that trusts `authority`, or the system's CAs. May raise OSError."""
    context = _context(ssl.PROTOCOL_TLS_CLIENT, certificate, key)
    if authority:
        context.load_verify_locations(authority)
    else:
        context.load_default_certs()
    return context


def _context(role: int, certificate: str | None, key: str | None) -> ssl.SSLContext:
    context = ssl.SSLContext(role)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(_SUITES)
    # The peer's own certificate, or an intermediate one, may be the trust anchor. Strict checking
    # is off, because a CA made by a plain `openssl req` would fail it.
    context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST | ssl.VERIFY_X509_PARTIAL_CHAIN
    if certificate:
        context.load_cert_chain(certificate, key, password="")
    return context
