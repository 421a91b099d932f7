"""The one set of TLS settings, since Python's own differ between its versions and its builds."""

import ssl

_SUITES = "ECDHE+AESGCM:HIGH:!aNULL:!eNULL:!PSK:!SRP:!MD5:@SECLEVEL=2"
"""For TLS 1.2, the best first. OCPP requires two with RSA key exchange, which Python leaves out."""


def server_context(certificate: str | None, key: str | None) -> ssl.SSLContext:
    """May raise OSError."""
    return _context(ssl.PROTOCOL_TLS_SERVER, certificate, key)


def client_context(
    authority: str | None = None, certificate: str | None = None, key: str | None = None
) -> ssl.SSLContext:
    """Trust `authority`, or with none the computer's own authorities. May raise OSError."""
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
    # The other end's own certificate, or an intermediate one, can be the authority. There is no
    # strict check, which an authority from a plain `openssl req` would fail.
    context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST | ssl.VERIFY_X509_PARTIAL_CHAIN
    if certificate:
        context.load_cert_chain(certificate, key, password="")
    return context
